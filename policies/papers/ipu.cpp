#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// Mogul's individual periodic update: each range goes at the moment it reaches the age.
class IndividualUpdate final : public Policy {
 public:
  explicit IndividualUpdate(Duration max_age) : max_age_(max_age) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    return queue_at_age(backlog, now, max_age_);
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(backlog, "each range goes at an age of " + format_duration(max_age_));
  }

 private:
  const Duration max_age_;
};

}  // namespace

std::unique_ptr<Policy> make_ipu(const Settings& settings, TimePoint) {
  return std::make_unique<IndividualUpdate>(settings.max_age);
}

}  // namespace lull
