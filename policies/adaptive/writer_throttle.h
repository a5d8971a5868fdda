#pragma once

#include <algorithm>

#include "common/time.h"

namespace lull {

// Smooths the limit on the backlog, in seconds of the storage's time. It may fall at once. While
// writers are being slowed it rises only gently, so that they move at a steady pace.
class WriterThrottle {
 public:
  double limit(TimePoint now, double wanted, double backlog, bool writers_wait) {
    if (writers_wait && backlog > limit_ / 2) gentle_until_ = now + 1s;
    limit_ = now < gentle_until_ ? std::min(wanted, limit_ + 0.1 * to_seconds(now - limited_at_))
                                 : wanted;
    limited_at_ = now;
    return limit_;
  }

 private:
  double limit_ = 0;
  TimePoint limited_at_;
  TimePoint gentle_until_ = TimePoint::min();
};

}  // namespace lull
