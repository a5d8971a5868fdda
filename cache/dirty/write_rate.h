#pragma once

#include <algorithm>

#include "common/time.h"

namespace lull {

// Spaces writes out, so that they keep to a number of bytes a second.
class WriteRate {
 public:
  // 0 is no limit.
  void set(uint64_t bytes_per_second, TimePoint now) {
    if (bytes_per_second != bytes_per_second_) next_ = std::min(next_, now);
    bytes_per_second_ = bytes_per_second;
  }

  // No write should start before this.
  TimePoint next() const { return next_; }

  void started(uint64_t bytes, TimePoint now) {
    // Time that was lost to a read or a flush is made up for, but a lull earns no burst.
    constexpr Duration kMostMadeUp = 100ms;
    if (bytes_per_second_ == 0) return;
    next_ = std::max(next_, now - kMostMadeUp) +
            from_seconds(static_cast<double>(bytes) / static_cast<double>(bytes_per_second_));
  }

 private:
  uint64_t bytes_per_second_ = 0;
  TimePoint next_ = TimePoint::min();
};

}  // namespace lull
