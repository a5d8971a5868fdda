#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "policies/adaptive/constants.h"

namespace lull::adaptive {

inline double seconds_between(TimePoint from, TimePoint to) {
  return from < to ? to_seconds(to - from) : 0;
}

// The plain mean of the first samples, and then a fading one.
template <int kSamples = kMemorySamples>
class Mean {
 public:
  void add(double sample) {
    count_ = std::min(count_ + 1, kSamples);
    value_ += (sample - value_) / count_;
  }
  int count() const { return count_; }
  double value_or(double unknown) const { return count_ > 0 ? value_ : unknown; }

 private:
  double value_ = 0;
  int count_ = 0;
};

// How often something has lately happened.
class EventRate {
 public:
  // After a gap of `forget_seconds`, it starts afresh.
  void add(TimePoint now, double forget_seconds) {
    gap_seconds_.add(seconds_since(now));
    if (seconds_since(now) >= forget_seconds) gap_seconds_ = {};
    last_ = now;
  }
  double seconds_since(TimePoint now) const {
    return last_ == kNever ? HUGE_VAL : seconds_between(last_, now);
  }
  // The time from one to the next. It grows while none comes, and is infinite before the second.
  double interval_seconds(TimePoint now) const {
    return std::max(gap_seconds_.value_or(HUGE_VAL), seconds_since(now) / 2);
  }

 private:
  TimePoint last_ = kNever;
  Mean<> gap_seconds_;
};

// The part of the recent time in which something has held.
class TimeShare {
 public:
  explicit TimeShare(double memory_seconds) : memory_seconds_(memory_seconds) {}

  // Whether it holds from now on.
  void update(TimePoint now, bool holds) {
    const double seconds = seconds_between(std::exchange(updated_, now), now);
    share_ += (std::exchange(holds_, holds) - share_) * seconds / (seconds + memory_seconds_);
  }
  double share() const { return share_; }

 private:
  const double memory_seconds_;
  TimePoint updated_;
  bool holds_ = false;
  double share_ = 0;
};

// Spaces out the tries of something that keeps failing, by a count of steps.
class Backoff {
 public:
  void fail() {
    left_ = next_;
    next_ = std::clamp<uint32_t>(kBackoffFactor * next_, 1, kLongMemorySamples);
  }
  void step() { left_ -= left_ > 0; }
  bool rests() const { return left_ > 0; }

 private:
  uint32_t left_ = 0;
  uint32_t next_ = 0;
};

}  // namespace lull::adaptive
