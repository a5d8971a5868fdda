#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// Sprite's rule: every 5 s, all of each file whose oldest block has reached the age. A region of
// the disk stands for the file.
class Sprite final : public Policy {
 public:
  Sprite(Duration max_age, TimePoint now) : max_age_(max_age), scans_(now, 5s) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    release_aged(backlog, aged_at(scans_.take(now), max_age_), [&](const DirtyRange& oldest) {
      backlog.queue_region({round_down(oldest.bytes.offset, kRegion), kRegion});
      backlog.queue(oldest.id);
    });
    return scans_.next();
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(backlog,
                             "a region goes whole at an age of " + format_duration(max_age_));
  }

 private:
  static constexpr uint64_t kRegion = 4 * kMiB;

  const Duration max_age_;
  Ticker scans_;
};

}  // namespace

std::unique_ptr<Policy> make_sprite(const Settings& settings, TimePoint now) {
  return std::make_unique<Sprite>(settings.max_age, now);
}

}  // namespace lull
