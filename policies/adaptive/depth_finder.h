#pragma once

#include <vector>

#include "policies/adaptive/constants.h"
#include "policies/policy.h"

namespace lull::adaptive {

// Finds how many requests the storage works on at once: beyond that number, more writes in flight
// add nothing but waiting for the next read. It compares the throughput of short rounds at two
// depths, and tries less and less often while the answer stays the same.
class DepthFinder {
 public:
  uint32_t depth() const { return trial_depth_ != 0 ? trial_depth_ : settled_depth_; }
  uint32_t settled_depth() const { return settled_depth_; }
  // For a width that is known from elsewhere.
  void raise_to(uint32_t depth);
  void limit_to(uint32_t depth);
  // While no reads are about, it also goes deeper for a small gain. That ends with the next read.
  void set_reads_about(bool reads_about);

  // A write starts, as one of `in_flight` requests. `most` bounds the depth.
  void on_start(uint64_t offset, uint32_t in_flight, uint32_t most);
  void on_completion(const Completion& completion);

 private:
  bool round_is_quick() const { return round_seconds_ <= kQuickWriteSeconds * round_writes_; }
  bool round_is_sure() const;
  bool suits_writers_alone(uint32_t trial, double gain) const;
  void end_round(double requests_per_second);
  void forget_round();

  uint32_t most_depth_ = 1;
  uint32_t settled_depth_ = 1;
  uint32_t trial_depth_ = 0;  // Zero between trials.
  double settled_requests_per_second_ = 0;
  bool reads_about_ = true;
  uint32_t depth_for_reads_ = 0;  // Where it was before its first step for a small gain, or zero.
  bool try_deeper_ = true;
  uint32_t rounds_to_rest_ = 0;
  uint32_t rest_rounds_ = kLeastRestRounds;

  std::vector<uint64_t> timed_offsets_;  // Of the writes that started with the depth in full use.
  uint32_t untimed_writes_ = 0;          // In a row.
  uint32_t round_writes_ = 0;
  double round_requests_ = 0;  // The writes, weighted by their length.
  double round_seconds_ = 0;
  double round_squares_ = 0;  // Of the seconds for each request.
};

}  // namespace lull::adaptive
