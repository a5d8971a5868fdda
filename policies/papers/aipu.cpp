#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// Mogul's approximate individual periodic update: a frequent scan queues what has reached the age.
class ApproximateUpdate final : public Policy {
 public:
  ApproximateUpdate(const Settings& settings, TimePoint now)
      : max_age_(settings.max_age), scans_(now, settings.scan_interval) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    queue_aged(backlog, aged_at(scans_.take(now), max_age_));
    return scans_.next();
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(backlog,
                             "a scan queues what is older than " + format_duration(max_age_));
  }

 private:
  const Duration max_age_;
  Ticker scans_;
};

}  // namespace

std::unique_ptr<Policy> make_aipu(const Settings& settings, TimePoint now) {
  return std::make_unique<ApproximateUpdate>(settings, now);
}

}  // namespace lull
