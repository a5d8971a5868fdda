#pragma once

#include <algorithm>
#include <cstdint>

#include "common/time.h"

namespace lull {

// Tells a drain that still gets somewhere, in spite of errors, from one that is stuck.
class DrainProgress {
 public:
  // From the statistics: what is not durable, and the part of it that the storage has yet to get.
  // Returns for how long neither has reached a new low.
  Duration stuck_for(TimePoint now, uint64_t not_durable, uint64_t unwritten) {
    if (not_durable < not_durable_ || unwritten < unwritten_) moved_at_ = now;
    not_durable_ = std::min(not_durable_, not_durable);
    unwritten_ = std::min(unwritten_, unwritten);
    return now - moved_at_;
  }

 private:
  uint64_t not_durable_ = UINT64_MAX;
  uint64_t unwritten_ = UINT64_MAX;
  TimePoint moved_at_;
};

}  // namespace lull
