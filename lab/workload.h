#pragma once

#include <string>
#include <vector>

#include "common/bytes.h"
#include "common/time.h"

namespace lull {

// docs/comparing.md describes these, under their TOML keys.
struct Workload {
  struct Stream {
    enum class Op : uint8_t { kRead, kWrite, kUpdate, kTrim };

    Op op = Op::kRead;
    bool sequential = false;
    uint64_t size = 4096;
    uint64_t stride = 0;  // Between the places that it uses; 0 means `size`.
    ByteRange region;
    Duration start{};
    Duration interval{};  // Between bursts. 0 makes a closed loop.
    bool poisson = false;
    uint64_t burst = 1;
    bool flush = false;  // After each burst.
    uint64_t depth = 1;
    Duration think = 10us;
    uint64_t count = 0;  // Of requests; the run ends when all streams with one are done.
  };

  std::string name;
  std::string description;
  uint64_t disk_bytes = 0;
  Duration duration{};
  std::vector<Stream> streams;
};

// A built-in name, or the path of a TOML file. Throws UsageError.
Workload load_workload(const std::string& name);
std::vector<std::string> built_in_workloads();

}  // namespace lull
