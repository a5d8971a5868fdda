#include "policies/makers.h"
#include "policies/papers/aging.h"
#include "text/units.h"

namespace lull {
namespace {

// Phillips's estimate of the bytes that the storage completes in one poll.
class BandwidthEstimator {
 public:
  static constexpr Duration kPoll = 100ms;

  // A period with idle time shows only a lower bound, so it may only raise the sample.
  void add_period(double bytes, bool had_idle_time) {
    sample_ = had_idle_time ? std::max(sample_, bytes) : bytes;
    estimate_ = (3 * estimate_ + sample_) / 4;
  }
  double bytes_per_poll() const { return estimate_; }

 private:
  double estimate_ = 5e6 * to_seconds(kPoll);
  double sample_ = estimate_;
};

// aipu, and early writes into an idle disk, sized by the measured bandwidth.
class EarlyFlush final : public Policy {
 public:
  EarlyFlush(const Settings& settings, TimePoint now)
      : max_age_(settings.max_age),
        fixed_(settings.bandwidth),
        scans_(now, settings.scan_interval),
        polls_(now, BandwidthEstimator::kPoll) {}

  TimePoint run(TimePoint now, Backlog& backlog) override {
    queue_aged(backlog, aged_at(scans_.take(now), max_age_));
    const TimePoint due = polls_.next();
    if (polls_.take(now)) poll(backlog, now - due < polls_.period() / 2);
    return std::min(scans_.next(), polls_.next());
  }

  void on_completion(const Completion& completion) override {
    if (!completion.failed && completion.kind != Completion::Kind::kZero)
      completed_ += completion.bytes.length;
  }

  std::optional<double> bandwidth() const override {
    return fixed_ ? static_cast<double>(*fixed_)
                  : estimator_.bytes_per_poll() / to_seconds(polls_.period());
  }

  std::string activity(TimePoint, const Backlog& backlog) const override {
    return describe_activity(backlog, "an idle disk gets early writes at " +
                                          format_size(static_cast<uint64_t>(*bandwidth())) + "/s");
  }

 private:
  // A poll that is not `on_time` ends a period of unknown length, which tells nothing.
  void poll(Backlog& backlog, bool on_time) {
    const Load& load = backlog.load();
    if (on_time)
      estimator_.add_period(static_cast<double>(completed_), load.idle_time > idle_time_);
    const double per_poll = *bandwidth() * to_seconds(polls_.period());
    const auto queued = [&] { return static_cast<double>(load.queued_bytes); };
    if (on_time && load.submitted_bytes == submitted_ && queued() < per_poll) {
      while (load.waiting_ranges > 0 && queued() < 1.5 * per_poll)
        backlog.queue(backlog.oldest_waiting()->id);
    }
    completed_ = 0;
    idle_time_ = load.idle_time;
    submitted_ = load.submitted_bytes;
  }

  const Duration max_age_;
  const std::optional<uint64_t> fixed_;
  Ticker scans_;
  Ticker polls_;
  BandwidthEstimator estimator_;
  uint64_t completed_ = 0;
  uint64_t submitted_ = 0;
  Duration idle_time_{};
};

}  // namespace

std::unique_ptr<Policy> make_early_flush(const Settings& settings, TimePoint now) {
  return std::make_unique<EarlyFlush>(settings, now);
}

}  // namespace lull
