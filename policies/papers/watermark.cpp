#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// The rule of dm-writecache: write from 50% dirty down to 45%, and whatever reaches the age.
class Watermark final : public Policy {
 public:
  explicit Watermark(Duration max_age) : max_age_(max_age) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    const Load& load = backlog.load();
    if (load.waiting_bytes * 100 >= load.capacity_bytes * 50) {
      while (load.waiting_bytes * 100 > load.capacity_bytes * 45)
        backlog.queue(backlog.oldest_waiting()->id);
    }
    return queue_at_age(backlog, now, max_age_);
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(
        backlog, "writes start at half a cache or an age of " + format_duration(max_age_));
  }

 private:
  const Duration max_age_;
};

}  // namespace

std::unique_ptr<Policy> make_watermark(const Settings& settings, TimePoint) {
  return std::make_unique<Watermark>(settings.max_age);
}

}  // namespace lull
