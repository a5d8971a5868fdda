#include <algorithm>
#include <deque>
#include <vector>

#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// Local declustering: aipu, but the blocks that one scan would queue beyond a threshold move to
// earlier scans. Each scan plans the blocks that have come within the declustering range.
class Declustering : public Policy {
 public:
  Declustering(const Settings& settings, TimePoint now)
      : max_age_(settings.max_age),
        threshold_(settings.decluster_threshold),
        scans_(now, settings.scan_interval),
        plan_(1 + std::min<int64_t>(
                      std::min(settings.decluster_range, max_age_ - 1ns) / scans_.period(), 1000)) {
  }

  TimePoint run(TimePoint now, Backlog& backlog) override {
    const auto tick = scans_.take(now);
    if (tick) {
      plan(*tick, backlog);
      for (const DirtyRange& range : plan_.front()) {
        if (backlog.still_waits(range)) release(range, backlog);
      }
      plan_.pop_front();
      plan_.emplace_back();
    }
    release_aged(backlog, aged_at(tick, max_age_),
                 [&](const DirtyRange& range) { release(range, backlog); });
    return scans_.next();
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(
        backlog, "bursts are spread over the scans before an age of " + format_duration(max_age_));
  }

 protected:
  virtual void release(const DirtyRange& range, Backlog& backlog) { backlog.queue(range.id); }

 private:
  void plan(TimePoint tick, const Backlog& backlog) {
    const Duration period = scans_.period();
    const auto last = static_cast<int64_t>(plan_.size()) - 1;
    const TimePoint horizon = tick + last * period - max_age_ + kSameMoment;
    for (auto& scan : plan_)
      std::erase_if(scan, [&](const DirtyRange& r) { return !backlog.still_waits(r); });
    // `auto` follows the load: the rate at which all that waits would be written in time.
    const uint64_t threshold = threshold_.value_or(
        1 + static_cast<uint64_t>(static_cast<double>(backlog.load().waiting_ranges) *
                                  to_seconds(period) / to_seconds(max_age_)));

    for (auto range = backlog.oldest_waiting(); range && range->since <= horizon;
         range = backlog.next_younger(range->id)) {
      if (range->since <= planned_through_) continue;
      const int64_t due = std::clamp<int64_t>(
          (range->since - kSameMoment + max_age_ - tick + period - 1ns) / period, 0, last);
      int64_t chosen = due;
      for (int64_t scan = due; scan >= 0 && plan_[chosen].size() >= threshold; --scan) {
        if (plan_[scan].size() < plan_[chosen].size()) chosen = scan;
      }
      plan_[chosen].push_back(*range);
    }
    planned_through_ = horizon;
  }

  const Duration max_age_;
  const std::optional<uint64_t> threshold_;
  Ticker scans_;
  std::deque<std::vector<DirtyRange>> plan_;  // For this scan and each that follows.
  TimePoint planned_through_ = TimePoint::min();
};

// SAPRO's probe: every 10 s it publishes the mean queue length of those 10 s, with a floor.
class QueueProbe {
 public:
  explicit QueueProbe(TimePoint now) : reports_(now, 10s), reported_at_(now) {}

  void sample(TimePoint now, const Load& load) {
    if (!length_seconds_) length_seconds_ = load.queue_length_seconds;
    if (!reports_.take(now)) return;
    threshold_ = std::max(
        kFloor, (load.queue_length_seconds - *length_seconds_) / to_seconds(now - reported_at_));
    length_seconds_ = load.queue_length_seconds;
    reported_at_ = now;
  }
  bool is_short(const Load& load) const {
    return static_cast<double>(load.queue_length) <= threshold_;
  }

 private:
  static constexpr double kFloor = 16;

  Ticker reports_;
  TimePoint reported_at_;
  std::optional<double> length_seconds_;
  double threshold_ = kFloor;
};

// With opportunistic asynchronous writes: a background write enters only a short queue.
class OpportunisticWrites final : public Declustering {
 public:
  OpportunisticWrites(const Settings& settings, TimePoint now)
      : Declustering(settings, now),
        longest_wait_(settings.max_age + std::min<Duration>(settings.max_age, 30s)),
        probe_(now),
        probes_(now, 1s) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    probe_.sample(now, backlog.load());
    // A storage that has run dry need not wait for the probe.
    const bool draining = probes_.take(now) || backlog.load().queue_length == 0;
    while (const auto held = backlog.first_held()) {
      const bool overdue = now - held->since >= longest_wait_;
      if (!overdue && !(draining && probe_.is_short(backlog.load()))) break;
      backlog.queue(held->id);
    }
    return std::min(Declustering::run(now, backlog), probes_.next());
  }

 private:
  void release(const DirtyRange& range, Backlog& backlog) override {
    if (backlog.load().held_ranges == 0 && probe_.is_short(backlog.load()))
      return backlog.queue(range.id);
    backlog.hold(range.id);
  }

  const Duration longest_wait_;  // As an age.
  QueueProbe probe_;
  Ticker probes_;
};

}  // namespace

std::unique_ptr<Policy> make_ldcl(const Settings& settings, TimePoint now) {
  return std::make_unique<Declustering>(settings, now);
}

std::unique_ptr<Policy> make_ldcl_oaw(const Settings& settings, TimePoint now) {
  return std::make_unique<OpportunisticWrites>(settings, now);
}

}  // namespace lull
