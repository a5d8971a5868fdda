#pragma once

#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <optional>

#include "lab/traces/spool.h"
#include "lab/traces/summary.h"

namespace lull {

// Takes what a format finds in a trace. It checks the limits, counts, and passes the requests of
// the wanted device to a spool, if there is one. Throws Error.
class TraceSink {
 public:
  // Without a `device`, all are wanted.
  TraceSink(std::optional<std::string> device, Spool* spool)
      : wanted_(std::move(device)), spool_(spool) {}

  // Before each file. `place` tells where in it the format is.
  void begin(std::string_view format, const std::string& name, std::function<std::string()> place);
  void add(const TraceRow& row);
  // For the kernel's events, where a write may really be a request to write zeroes.
  void add_from_kernel(TraceRow row);
  // `what` is a plural, and a literal.
  void skip(std::string_view what);
  // The same for something that is not at the present place.
  void skip(std::string_view what, uint64_t count, std::string_view first = {});
  void note(const std::string& text);
  // `offset` and `length` count units of these sizes.
  ByteRange bytes(uint64_t offset, uint64_t offset_unit, uint64_t length,
                  uint64_t length_unit) const;

  bool begun() const { return !summary_.format.empty(); }
  // The devices are in the order of the spool's numbers. `name` is for messages.
  TraceSummary finish(const std::string& name);

 private:
  struct Span {
    long double first_ns = INFINITY;
    long double last_ns = -INFINITY;

    void add(Span other) {
      first_ns = std::min(first_ns, other.first_ns);
      last_ns = std::max(last_ns, other.last_ns);
    }
  };
  struct Tally {
    TraceCounts counts;
    TraceCounts requeued;
    uint64_t rows = 0;
    uint64_t empty_rows = 0;
    uint64_t requeued_rows = 0;
    uint64_t late_rows = 0;  // Much earlier than one above them.
    uint64_t end_bytes = 0;
    Span span;
  };
  struct Device {
    std::string id;
    bool wanted = true;
    std::array<Tally, kStages> stages;

    Stage best_stage() const;
  };

  uint32_t number_of(std::string_view id);
  void keep(const TraceRow& row, uint32_t device);
  TraceSummary::Skipped& skipped(std::string_view what);
  void sum_up(const Device& device, Span& span);
  [[noreturn]] void fail(const std::string& cause) const;

  const std::optional<std::string> wanted_;
  Spool* const spool_;
  std::function<std::string()> place_;
  TraceSummary summary_;
  std::vector<Device> devices_;
  std::map<std::string, uint32_t, std::less<>> numbers_;
  uint32_t last_number_ = 0;
  std::optional<long double> origin_ns_;
  Span span_;  // Of the wanted devices, at all stages.
};

}  // namespace lull
