#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// The fsflush of SVR4/MP: each second it takes the next slice of the pool, whatever the ages there,
// and so comes round once in max-age. With an age test it is the IPU of the SAPRO paper, under
// which data waits for the first visit after max-age.
class SlicedScan final : public Policy {
 public:
  SlicedScan(const Settings& settings, TimePoint now)
      : max_age_(settings.max_age),
        tests_age_(settings.slice_age_test),
        scans_(now, std::min<Duration>(1s, max_age_)) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    const auto tick = scans_.take(now, oldest_waiting_since(backlog));
    if (tick) {
      const double end = hand_ + to_seconds(scans_.period()) / to_seconds(max_age_);
      const TimePoint youngest = tests_age_ ? *tick - max_age_ + kSameMoment : kNever;
      backlog.queue_pool_slice(hand_, end, youngest);
      if (end >= 1) backlog.queue_pool_slice(0, end - 1, youngest);
      hand_ = end >= 1 ? end - 1 : end;
    }
    // Patches and zeroed ranges are in no slice.
    queue_aged(backlog, aged_at(tick, tests_age_ ? 2 * max_age_ : max_age_));
    return scans_.next();
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(backlog, "a scan goes round the pool in " + format_duration(max_age_));
  }

 private:
  const Duration max_age_;
  const bool tests_age_;
  Ticker scans_;
  double hand_ = 0;
};

}  // namespace

std::unique_ptr<Policy> make_svr4(const Settings& settings, TimePoint now) {
  return std::make_unique<SlicedScan>(settings, now);
}

}  // namespace lull
