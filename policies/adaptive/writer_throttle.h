#pragma once

#include <algorithm>

#include "policies/adaptive/constants.h"

namespace lull::adaptive {

// Smooths the limit on the backlog, in seconds of the storage's time. It may fall at once. While
// writers are being slowed it rises only gently, so that they move at a steady pace.
class WriterThrottle {
 public:
  double limit_seconds(TimePoint now, double wanted_seconds, double backlog_seconds,
                       bool writers_wait) {
    if (writers_wait && backlog_seconds > kThrottledFromFractionOfLimit * limit_seconds_)
      gentle_until_ = now + kGentleRiseFor;
    const double risen_seconds =
        limit_seconds_ + kGentleRiseSecondsPerSecond * to_seconds(now - limited_at_);
    limit_seconds_ = now < gentle_until_ ? std::min(wanted_seconds, risen_seconds) : wanted_seconds;
    limited_at_ = now;
    return limit_seconds_;
  }

 private:
  double limit_seconds_ = 0;
  TimePoint limited_at_;
  TimePoint gentle_until_ = TimePoint::min();
};

}  // namespace lull::adaptive
