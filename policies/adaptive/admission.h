#pragma once

#include "policies/adaptive/outlook.h"

namespace lull::adaptive {

// Slows writers a little at each write. They earn the right to add work as time passes, at a rate
// that falls as the backlog grows. *Excess* says where that is: at 0 they are still free, at one
// half they add work as fast as the storage does it, and at 1 they would stand still.
class WriterPace {
 public:
  // `range_seconds` is the work that one more range is thought to be.
  void update(TimePoint now, double excess, double range_seconds) {
    earned_seconds_ += rate_ * seconds_between(std::exchange(updated_, now), now);
    range_seconds_ = std::max(range_seconds, kTinySeconds);
    slowed_ = excess > 0;
    excess = std::clamp(excess, kLeastExcess, 1.0);
    rate_ = (1 - excess) / excess;
    earned_seconds_ =
        std::min(earned_seconds_, range_seconds_ + std::max(rate_, 1.0) * kSavedPaceSeconds);
  }

  // A range has become dirty. If it was more work than was allowed for, as a long zero is, slowed
  // writers pay for the rest afterwards.
  void take(double more_ranges = 0) {
    earned_seconds_ -= std::clamp(earned_seconds_, 0.0, range_seconds_);
    if (slowed_) earned_seconds_ -= more_ranges * range_seconds_;
  }
  // The storage has done this much work. However large the backlog, writers get a part of that.
  void on_progress(double seconds) {
    earned_seconds_ += std::max(0.0, kLeastPaceFractionOfStorage - rate_) * seconds;
  }

  uint64_t ranges() const {
    return static_cast<uint64_t>(std::max(earned_seconds_, 0.0) / range_seconds_);
  }
  // When writers that wait should next go on, unless the storage's progress comes first.
  TimePoint next_step() const {
    if (rate_ <= 0 || !slowed_) return kNever;
    const double seconds = (range_seconds_ - earned_seconds_) / rate_;
    return updated_ + from_seconds(std::clamp(seconds, kTimerStepSeconds, 1.0));
  }

 private:
  TimePoint updated_;
  bool slowed_ = false;
  double rate_ = 0;  // In seconds of work each second.
  double range_seconds_ = 1;
  double earned_seconds_ = 0;
};

// How much more may become dirty. Writers are free while the backlog fits both the time that is
// left and the memory, and beyond that they go at `pace`, which this brings up to date. `oldest` is
// the `since` of the oldest waiting range, or the present.
Allowance admit(const Outlook& outlook, TimePoint oldest, WriterPace& pace);

}  // namespace lull::adaptive
