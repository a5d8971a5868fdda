#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// The periodic update of classic UNIX: every max-age, everything dirty is queued.
class PeriodicUpdate : public Policy {
 public:
  PeriodicUpdate(Duration period, TimePoint now) : updates_(now, period) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    queue_aged(backlog, updates_.take(now));
    return updates_.next();
  }

  std::string activity(TimePoint now, const Backlog& backlog) const override {
    return describe_activity(
        backlog, "the next update is in " + format_duration(std::max(updates_.next() - now, 0ns)));
  }

 private:
  Ticker updates_;
};

// With read priority. Writes starve for as long as reads keep coming.
class ReadPriority final : public PeriodicUpdate {
 public:
  using PeriodicUpdate::PeriodicUpdate;

  bool reads_first() const override { return true; }
};

// With asynchronous writes: a full block goes at once, and only partial ones wait for the update.
class AsynchronousWrites final : public PeriodicUpdate {
 public:
  using PeriodicUpdate::PeriodicUpdate;

  void on_dirty(const DirtyRange& range, Backlog& backlog) override {
    const uint64_t page = backlog.load().page_bytes;
    if (range.fills_page && range.bytes.length < page)
      backlog.queue_region({round_down(range.bytes.offset, page), page});
    if (range.fills_page || range.kind == DirtyRange::Kind::kZero) backlog.queue(range.id);
  }
};

}  // namespace

std::unique_ptr<Policy> make_pu(const Settings& settings, TimePoint now) {
  return std::make_unique<PeriodicUpdate>(settings.max_age, now);
}

std::unique_ptr<Policy> make_purp(const Settings& settings, TimePoint now) {
  return std::make_unique<ReadPriority>(settings.max_age, now);
}

std::unique_ptr<Policy> make_async(const Settings& settings, TimePoint now) {
  return std::make_unique<AsynchronousWrites>(settings.max_age, now);
}

}  // namespace lull
