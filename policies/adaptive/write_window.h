#pragma once

#include <array>
#include <bit>

#include "policies/adaptive/estimators.h"
#include "policies/policy.h"

namespace lull::adaptive {

// How many requests may be in flight for a write to start in a lull. Once the storage has all that
// it can work on, more only lengthen its queue, in which the next read waits too. So the window
// grows while writes take about as long as they do alone, and shrinks when they take longer.
class WriteWindow {
 public:
  uint32_t depth() const { return static_cast<uint32_t>(depth_); }
  // The time of a small write that has the storage to itself, or 0.
  double lone_write_seconds() const { return lone_seconds_[0].value_or(0); }

  void set_limits(uint32_t most_depth, bool reads_about) {
    depth_ = std::min<double>(depth_, most_depth);
    reads_about_ = reads_about;
  }
  // A write has to wait for a place.
  void on_full() { full_for_writes_ = depth(); }

  // A write is `alone` if no other request ended while it was in flight.
  void learn(const Completion& write, bool alone) {
    const double seconds = std::max(seconds_between(write.started, write.finished), kTinySeconds);
    Mean<>& lone = lone_seconds_[std::bit_width(write.bytes.length / kSmallRequestBytes)];
    const double lone_seconds = lone.value_or(seconds);
    // Where writes share a link, even the first to end has been slowed by the others.
    if (seconds <= lone_seconds || (alone && depth() == 1))
      lone.add(std::min(seconds, kMostSlowdownFactor * lone_seconds));

    const bool was_full = full_for_writes_ > 0;
    full_for_writes_ -= was_full;
    if (depth() == 1) {
      // On storage that serves one at a time, each try of a second place may delay a read.
      second_place_.step();
      if (was_full && !(reads_about_ && second_place_.rests())) depth_ = 2.5;  // Well into two.
      return;
    }
    const double allowed = std::clamp(reads_about_ ? 0 : kBearableSeconds / lone_seconds,
                                      kLeastSlowdownFactor, kMostSlowdownFactor);
    depth_ += std::clamp(allowed - seconds / lone_seconds, -1.0, was_full ? 1.0 : 0.0);
    if (depth() > 2) second_place_ = {};
    if (depth() == 1) second_place_.fail();
  }

 private:
  double depth_ = 1;
  bool reads_about_ = false;
  uint32_t full_for_writes_ = 0;  // Of those that were in flight when one had to wait.
  Backoff second_place_;
  std::array<Mean<>, 64> lone_seconds_;  // By the power of two of the length.
};

}  // namespace lull::adaptive
