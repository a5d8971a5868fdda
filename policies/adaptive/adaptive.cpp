#include <fmt/core.h>

#include <utility>

#include "policies/adaptive/backlog_estimate.h"
#include "policies/adaptive/constants.h"
#include "policies/adaptive/depth_finder.h"
#include "policies/adaptive/read_forecast.h"
#include "policies/adaptive/storage_costs.h"
#include "policies/adaptive/write_share.h"
#include "policies/adaptive/writer_throttle.h"
#include "policies/dispatching_policy.h"
#include "policies/makers.h"
#include "text/units.h"

namespace lull::adaptive {
namespace {

double seconds_since(TimePoint since, TimePoint now) {
  return since < now ? to_seconds(now - since) : 0;
}

// Reads first, writes in the lulls, and max-age as a deadline. docs/adaptive.md has the reasoning.
class Adaptive final : public DispatchingPolicy {
 public:
  Adaptive(const Settings& settings, TimePoint now)
      : max_age_seconds_(to_seconds(settings.max_age)),
        flush_stalls_reads_(settings.flush_stalls_reads),
        costs_(!settings.journal.empty()),
        share_(max_age_seconds_, now),
        updated_(now) {}

  void attach(QueueView& view) override { view_ = &view; }

  void on_completion(const Completion& completion) override {
    const double charge_seconds = costs_.learn(completion);
    depth_.on_completion(completion);

    if (completion.kind == Completion::Kind::kRead) {
      forecast_.on_end(completion.finished);
      reads_share_ += charge_seconds / kReadLoadMemorySeconds;
      ++reads_ended_;
    } else {
      share_.pay(charge_seconds);
    }
  }

  Dispatch next(TimePoint now, Backlog& backlog) override {
    const Load& load = backlog.load();
    observe_reads(now);
    start_batch(now, backlog);
    update_share(now, backlog);

    const uint32_t in_flight =
        traffic().reads_in_flight + traffic().writes_in_flight + traffic().flush_in_flight;
    const uint32_t most = traffic().queue_depth.value_or(kMostRequestsInFlight);
    wake_ = kNever;
    if (in_flight >= most) return {};

    const bool flush = wants_flush(now, load);
    const bool has_work =
        traffic().log_waits || flush || (traffic().may_write && load.queued_ranges > 0);
    const bool overdue = flush && seconds_left(traffic().oldest_unflushed, now) < 0;
    const bool writes_turn = has_work && (overdue || share_.writes_turn());
    if (traffic().reads_waiting > 0 && !writes_turn) return {Dispatch::Kind::kRead};
    if (!has_work) return {};
    if ((writes_turn ? in_flight - traffic().reads_in_flight : in_flight) >= depth_.depth()) {
      // A wide storage has room for reads beside the writes that are owed.
      return traffic().reads_waiting > 0 && depth_.depth() > 1 && traffic().reads_in_flight == 0
                 ? Dispatch{Dispatch::Kind::kRead}
                 : Dispatch{};
    }
    if (traffic().log_waits)
      return {Dispatch::Kind::kLog, 0,
              write_limit_bytes(costs_, DirtyRange::Kind::kData, reads_about())};
    if (flush) return {Dispatch::Kind::kFlush};

    const DirtyRange range = pick(now);
    const uint64_t max_bytes = write_limit_bytes(costs_, range.kind, reads_about());
    if (!writes_turn && can_wait_for_a_gap()) {
      wake_ = forecast_.expected_by(now, gap_for(range, max_bytes, load));
      if (wake_ > now) return {};
    }
    depth_.on_start(range.bytes.offset, in_flight + 1, most);
    return {Dispatch::Kind::kWrite, range.id, max_bytes};
  }

  TimePoint run(TimePoint now, Backlog& backlog) override {
    // While the storage works, its completions bring the next turn.
    TimePoint wake = wake_ > now ? wake_ : kNever;
    if (const auto oldest = backlog.oldest_waiting()) {
      const TimePoint due =
          std::max(next_batch_, oldest->since + from_seconds(batch_age_seconds(backlog.load())));
      wake = std::min(wake, due > now ? due : now + between_batches());
    }
    return wake;
  }

  uint64_t allowance(TimePoint now, const Backlog& backlog) override {
    const Load& load = backlog.load();
    const BacklogEstimate work = estimate(load);
    const double work_seconds = work.total_seconds();
    double limit_seconds = throttle_.limit_seconds(now, affordable_seconds(now, backlog),
                                                   work_seconds, traffic().writers_wait);
    const double range_seconds =
        work.seconds_per_run() + (traffic().barriers > 0 ? costs_.flush_seconds() : 0);
    if (keeps_flushes_short(now)) {
      const double write_seconds =
          work.seconds_for(1, work.merged_bytes() / 8 * kShortBacklogEighthsOfWrite);
      limit_seconds = std::min(limit_seconds,
                               range_seconds + std::max(write_seconds, kShortBacklogLeastSeconds));
    }
    const double ranges_in_time =
        std::max(0.0, limit_seconds - work_seconds) / std::max(range_seconds, kLeastSecondsPerRun);
    const uint64_t most_bytes =
        load.memory_bytes / 16 * kMostUnwrittenSixteenths + traffic().spilled_bytes;
    const uint64_t pages_in_memory =
        (most_bytes - std::min(most_bytes, traffic().unwritten_bytes)) / load.page_bytes;
    // What has failed may never be written, so writers cannot be made to wait for it.
    const bool caught_up = traffic().unwritten_runs <= traffic().failed_ranges;
    return std::min(static_cast<uint64_t>(ranges_in_time), pages_in_memory) + (caught_up ? 1 : 0);
  }

  std::string activity(TimePoint now, const Backlog& backlog) const override {
    const Load& load = backlog.load();
    const std::string work = format_duration(from_seconds(estimate(load).total_seconds()));
    if (traffic().backing_off) return "backing off: a write has failed";
    if (client_waits())
      return fmt::format("flushing between reads: a client waits, with {} of writing left", work);
    if (traffic().writers_wait && keeps_flushes_short(now))
      return "slowing writers to keep flushes short: reads would wait behind them";
    if (traffic().writers_wait)
      return fmt::format("slowing writers: the storage is {} of writing behind", work);
    if (share_.claims())
      return fmt::format("claiming {:.0f}% of the storage for writes: {} of them must meet max-age",
                         100 * share_.share(), work);
    if (load.queued_ranges + traffic().writes_in_flight > 0)
      return fmt::format("writing in the lulls: {} of writing left, ahead of max-age", work);
    if (const auto oldest = backlog.oldest_waiting()) {
      const double wait_seconds =
          std::max(0.0, batch_age_seconds(load) - seconds_since(oldest->since, now));
      return fmt::format("holding {} to absorb rewrites: the next batch starts within {}",
                         format_size(load.waiting_bytes),
                         format_duration(from_seconds(wait_seconds)));
    }
    return "idle: nothing waits to be written";
  }

 private:
  const Traffic& traffic() const { return view_->traffic(); }
  bool client_waits() const { return traffic().client_waits_since != kNever; }
  bool reads_about() const { return forecast_.reads_within(updated_, kReadsAboutFor); }
  BacklogEstimate estimate(const Load& load) const {
    return {costs_, load, traffic(), reads_about()};
  }

  // The age by which data should be written, which leaves room for the flush and for error.
  double deadline_seconds() const {
    return std::max(kDeadlineFractionOfMaxAge * max_age_seconds_ -
                        kFlushesAfterDeadline * costs_.flush_seconds(),
                    kLeastDeadlineFractionOfMaxAge * max_age_seconds_);
  }

  // Until the deadline of data that has been dirty from `since`. Negative once it has passed.
  double seconds_left(TimePoint since, TimePoint now) const {
    return deadline_seconds() - seconds_since(since, now);
  }

  // The age at which a batch starts: late enough to absorb rewrites, early enough for the lulls.
  double batch_age_seconds(const Load& load) const {
    return kBatchAgeFractionOfDeadline * deadline_seconds() -
           kBatchLeadFactorOfWork * estimate(load).total_seconds();
  }

  Duration between_batches() const {
    return from_seconds(max_age_seconds_ / kMostBatchesPerMaxAge);
  }

  // The backlog that can still be written in time, in the share of the storage that reads leave.
  double affordable_seconds(TimePoint now, const Backlog& backlog) const {
    const auto oldest = backlog.oldest_waiting();
    const double left_seconds = seconds_left(oldest ? oldest->since : now, now);
    const double modest_seconds = std::min(kModestBacklogFractionOfDeadline * deadline_seconds(),
                                           kBacklogFractionOfTimeLeft * left_seconds);
    return std::max(modest_seconds, kBacklogFractionOfTimeLeft * (1 - reads_share_) * left_seconds);
  }

  bool keeps_flushes_short(TimePoint now) const {
    return flush_stalls_reads_ && traffic().client_flushes && forecast_.reads_keep_coming(now);
  }

  bool can_wait_for_a_gap() const {
    return share_.at_ease() && !client_waits() && !traffic().writers_wait && depth_.depth() == 1;
  }

  // The time without reads that a write from `range` needs, if it grows to the mean queued run.
  Duration gap_for(const DirtyRange& range, uint64_t max_bytes, const Load& load) const {
    const double bytes =
        std::min<double>(max_bytes, static_cast<double>(load.queued_bytes) /
                                        std::max<double>(1, traffic().queued_runs));
    const double seconds = costs_.write_seconds_at(costs_.distance_to(range.bytes.offset)) +
                           bytes * costs_.seconds_per_byte();
    return from_seconds(kGapFactorOfWriteCost * seconds);
  }

  void observe_reads(TimePoint now) {
    const uint64_t reads = reads_ended_ + traffic().reads_in_flight + traffic().reads_waiting;
    if (reads > reads_seen_) forecast_.on_arrival(now, reads_seen_ == reads_ended_);
    reads_seen_ = reads;
    if (client_waits()) forecast_.on_stall(now);
    const double elapsed_seconds = seconds_since(std::exchange(updated_, now), now);
    reads_share_ = std::min(1.0, reads_share_ / (1 + elapsed_seconds / kReadLoadMemorySeconds));
  }

  void update_share(TimePoint now, const Backlog& backlog) {
    const BacklogEstimate work = estimate(backlog.load());
    double needed_share = 0;
    const auto must_fit = [&](double work_seconds, TimePoint since) {
      needed_share = std::max(needed_share,
                              work_seconds / std::max(seconds_left(since, now), kLeastSecondsLeft));
    };
    if (const auto oldest = view_->oldest_unwritten())
      must_fit(work.queued_seconds(), oldest->since);
    if (const auto oldest = backlog.oldest_waiting()) must_fit(work.total_seconds(), oldest->since);
    if (traffic().due_spilled_bytes > 0)
      must_fit(work.queued_seconds(), traffic().oldest_due_spilled);
    share_.update(
        now, {.needed_share = needed_share,
              .client_waits = client_waits(),
              .writers_wait_for_short_backlog = traffic().writers_wait && keeps_flushes_short(now),
              .may_write = traffic().may_write,
              .write_seconds = costs_.write_seconds()});
  }

  void start_batch(TimePoint now, Backlog& backlog) {
    const Load& load = backlog.load();
    auto range = backlog.oldest_waiting();
    if (!range) return;
    if (const auto queued = view_->first_queued();
        queued && !queued->failed && queued->since <= batch_through_)
      return;
    const bool crowded = load.pressure || traffic().writers_wait;
    const bool due =
        seconds_since(range->since, now) >= batch_age_seconds(load) - kBatchAgeToleranceSeconds;
    if (!crowded && (now < next_batch_ || !due)) return;
    if (!due)
      queue_batch(now, backlog, [&](const DirtyRange& each) { return view_->may_stay(each.id); });
    if (!due && backlog.load().queued_ranges + traffic().writes_in_flight > 0) return;
    if (!due && traffic().oldest_unflushed != kNever) return;
    queue_batch(now, backlog, [&](const DirtyRange& each) {
      return !crowded &&
             seconds_since(each.since, now) < kHotAgeFractionOfMaxAge * max_age_seconds_ &&
             view_->take_rewritten(each.id);
    });
  }

  // Queues all that waits, except for what `stays`.
  template <typename Stays>
  void queue_batch(TimePoint now, Backlog& backlog, Stays stays) {
    for (auto range = backlog.oldest_waiting(); range;) {
      const DirtyRange each = *std::exchange(range, backlog.next_younger(range->id));
      batch_through_ = each.since;
      if (!stays(each)) backlog.queue(each.id);
    }
    next_batch_ = now + between_batches();
  }

  bool wants_flush(TimePoint now, const Load& load) const {
    if (traffic().flush_in_flight || traffic().oldest_unflushed == kNever) return false;
    if (traffic().flush_needed || load.queued_ranges + traffic().writes_in_flight == 0) return true;
    if (seconds_since(traffic().oldest_unflushed, now) >
        deadline_seconds() - kFlushLeadWrites * costs_.write_seconds())
      return true;
    if (costs_.unflushed_writes() >=
        (costs_.knows_deferred() ? kMostUnflushedWrites : kWritesBeforeFirstFlush))
      return true;
    // What the storage holds in a cache of its own, a read may have to wait behind.
    const double held_seconds =
        static_cast<double>(costs_.unflushed_writes()) * costs_.deferred_seconds();
    const double bearable_seconds = reads_about()
                                        ? kMostDeferredFractionOfRead * costs_.read_seconds()
                                        : max_age_seconds_ / kLeastDeferredLoadsPerMaxAge;
    return held_seconds > std::max(bearable_seconds, kLeastDeferredFactorOfEmptyFlush *
                                                         costs_.shortest_flush_seconds());
  }

  // The range nearest to the head, among those that were queued when the current sweep began.
  DirtyRange pick(TimePoint now) {
    // While the deadline presses, FUA writes get only every other turn.
    take_awaited_ = !take_awaited_ || !share_.claims();
    if (const auto awaited = take_awaited_ ? view_->awaited() : std::nullopt) return *awaited;
    const DirtyRange first = *view_->first_queued();
    // What has failed is tried when its turn comes, however old or near it is.
    if (first.failed) return first;
    const auto oldest = view_->oldest_unwritten();
    if (oldest && !oldest->failed && seconds_left(oldest->since, now) < 0) return *oldest;
    if (first.since > sweep_through_) sweep_through_ = std::max(now, first.since) + kSweepTolerance;

    auto range = view_->queued_from(costs_.head());
    for (uint64_t back = kFirstLookBackBytes; !range; back *= kLookBackGrowthFactor)
      range = view_->queued_from(costs_.head() - std::min(back, costs_.head()));
    for (int skipped = 0; range && skipped < kMostRangesSkipped; ++skipped) {
      if (range->since <= sweep_through_ && !range->failed) return *range;
      range = view_->queued_from(range->bytes.end());
    }
    return first;
  }

  const double max_age_seconds_;
  const bool flush_stalls_reads_;

  QueueView* view_ = nullptr;
  StorageCosts costs_;
  DepthFinder depth_;
  ReadForecast forecast_;
  WriterThrottle throttle_;
  WriteShare share_;

  TimePoint updated_;  // The time of the last next().
  uint64_t reads_seen_ = 0;
  uint64_t reads_ended_ = 0;
  double reads_share_ = 0;  // The part of the storage's time that reads have lately taken.

  // The `since` of the youngest range in the current batch, and in the current sweep.
  TimePoint batch_through_ = TimePoint::min();
  TimePoint sweep_through_ = TimePoint::min();
  TimePoint next_batch_ = TimePoint::min();
  TimePoint wake_ = kNever;  // When a write stops waiting for a foreseen read.
  bool take_awaited_ = false;
};

}  // namespace
}  // namespace lull::adaptive

namespace lull {

std::unique_ptr<Policy> make_adaptive(const Settings& settings, TimePoint now) {
  return std::make_unique<adaptive::Adaptive>(settings, now);
}

}  // namespace lull
