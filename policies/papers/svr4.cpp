#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// The fsflush of SVR4/MP: each second it takes the next slice of the pool, whatever the ages there,
// and so comes round once in max-age.
class SlicedScan final : public Policy {
 public:
  SlicedScan(Duration max_age, TimePoint now)
      : max_age_(max_age), scans_(now, std::min<Duration>(1s, max_age)) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    const auto tick = scans_.take(now, oldest_waiting_since(backlog));
    if (tick) {
      const double end = hand_ + to_seconds(scans_.period()) / to_seconds(max_age_);
      backlog.queue_pool_slice(hand_, end);
      if (end >= 1) backlog.queue_pool_slice(0, end - 1);
      hand_ = end >= 1 ? end - 1 : end;
    }
    // Patches and zeroed ranges are in no slice.
    queue_aged(backlog, aged_at(tick, max_age_));
    return scans_.next();
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(backlog, "a scan goes round the pool in " + format_duration(max_age_));
  }

 private:
  const Duration max_age_;
  Ticker scans_;
  double hand_ = 0;
};

}  // namespace

std::unique_ptr<Policy> make_svr4(const Settings& settings, TimePoint now) {
  return std::make_unique<SlicedScan>(settings.max_age, now);
}

}  // namespace lull
