#pragma once

#include <vector>

#include "policies/policy.h"

namespace lull {

// Finds how many requests the storage works on at once: beyond that number, more writes in flight
// add nothing but waiting for the next read. It compares the throughput of short rounds at two
// depths, and tries less and less often while the answer stays the same.
class DepthFinder {
 public:
  uint32_t depth() const { return trial_ != 0 ? trial_ : settled_; }

  // A write starts, as one of `in_flight` requests. `most` bounds the depth.
  void on_start(uint64_t offset, uint32_t in_flight, uint32_t most);
  void on_completion(const Completion& completion);

 private:
  void end_round(double throughput);

  uint32_t most_ = 1;
  uint32_t settled_ = 1;
  uint32_t trial_ = 0;
  double settled_throughput_ = 0;
  bool try_deeper_ = true;
  uint32_t rounds_to_rest_ = 0;
  uint32_t rest_ = 16;

  std::vector<uint64_t> timed_;  // Offsets of the writes that started with the depth in full use.
  uint32_t samples_ = 0;
  double work_ = 0;
  double seconds_ = 0;
};

}  // namespace lull
