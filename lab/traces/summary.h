#pragma once

#include <string>
#include <vector>

#include "lab/traces/trace_event.h"

namespace lull {

struct TraceCounts {
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t flushes = 0;  // With those that ride on a write.
  uint64_t trims = 0;
  uint64_t zeroes = 0;
  uint64_t fua = 0;
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;

  uint64_t requests() const { return reads + writes + flushes + trims + zeroes; }
  void add(const TraceRow& row);
  TraceCounts& operator+=(const TraceCounts& other);
  // Stops at zero.
  TraceCounts& operator-=(const TraceCounts& other);
};

// What lull has read in a trace, and what it has not.
struct TraceSummary {
  struct Device {
    std::string id;  // Empty if the format names none.
    Stage stage = Stage::kQueued;
    bool replayed = true;
    TraceCounts counts;
  };
  struct Skipped {
    std::string what;  // A plural.
    uint64_t count = 0;
    std::string first;  // Its place, where that helps.
  };

  std::string format;
  std::vector<Device> devices;
  // These three are of the devices that are replayed.
  TraceCounts total;
  Duration duration{};
  uint64_t end_bytes = 0;
  std::vector<Skipped> skipped;
  std::vector<std::string> notes;  // What was assumed, and how to say otherwise.

  std::string line() const;
  std::string skipped_text() const;
  std::string text() const;
  std::string json() const;
};

}  // namespace lull
