#include <fmt/core.h>

#include "policies/adaptive/admission.h"
#include "policies/adaptive/batches.h"
#include "policies/adaptive/flush_timing.h"
#include "policies/adaptive/sweep.h"
#include "policies/makers.h"
#include "text/units.h"

namespace lull::adaptive {
namespace {

// Keeps the time for which clients wait short, with max-age as a deadline. docs/adaptive.md derives
// each rule from that.
class Adaptive final : public DispatchingPolicy {
 public:
  Adaptive(const Settings& settings, TimePoint now)
      : terms_{.max_age_seconds = to_seconds(settings.max_age),
               .flush_stalls_reads = settings.flush_stalls_reads},
        clients_(terms_.max_age_seconds),
        share_(terms_.max_age_seconds),
        flush_timing_(now) {}

  void attach(QueueView& view) override { view_ = &view; }

  void learn_from(const DispatchingPolicy& earlier) override {
    if (const auto* other = dynamic_cast<const Adaptive*>(&earlier)) costs_ = other->costs_;
  }

  void on_dirty(const DirtyRange& range, Backlog& backlog) override {
    const uint64_t zero_bytes =
        range.kind == DirtyRange::Kind::kZero && !range.discards ? range.bytes.length : 0;
    pace_.take(static_cast<double>(std::min(zero_bytes, summary().owed.zero_bytes)) /
               backlog.load().page_bytes);
  }

  void on_completion(const Completion& completion) override {
    const Summary::Storage& storage = summary().storage;
    const bool mixed = storage.reads > 0 && storage.writes > 0;
    const double seconds = costs_.learn(completion, mixed ? storage.reads + storage.writes : 0);
    flush_timing_.on_completion(completion);
    if (completion.kind == Completion::Kind::kRead && !completion.for_patch) {
      clients_.on_read_end(completion.finished);
      share_.on_read(seconds);
    } else {
      share_.on_write(seconds);
      if (!completion.failed) pace_.on_progress(seconds);
    }
  }

  Dispatch next(TimePoint now, Backlog& backlog) override {
    using When = FlushTiming::When;
    clients_.observe(now, summary());
    const Outlook outlook = look(now, backlog);
    bound_window(outlook);
    batches_.start(outlook, *view_, backlog);
    share_.update(demand(outlook, backlog));
    flush_ = flush_timing_.plan(outlook);

    const auto& [owed, deadlines, waiters, storage] = summary();
    const uint32_t writing = storage.writes + storage.flushing;
    if (storage.reads + writing >= most_in_flight()) return {};
    const bool flushes = flush_.when == When::kNow;
    if (flushes || (flush_.when == When::kLater && storage.write_ready)) {
      const uint64_t most_bytes = std::min(outlook.write_bytes(false), outlook.load.cluster_bytes);
      const double each = outlook.seconds_for({std::min(owed.due.run_bytes(), most_bytes), 1});
      const bool has_place = costs_.wide() || writing < costs_.window().depth();
      const bool turn = (has_place && share_.writes_turn(writing * each)) ||
                        (flushes && overdue(outlook, deadlines.unflushed_since));
      if (turn || (waiters.reads == 0 && has_place_in_lull(writing))) {
        if (flushes) return {Dispatch::Kind::kFlush};
        const DirtyRange range = pick(outlook);
        return {Dispatch::Kind::kWrite, range.id,
                outlook.write_bytes(range.kind == DirtyRange::Kind::kZero)};
      }
    }
    // Writes that go one after the other can get their share only by having the storage alone.
    const bool reads_wait = writing > 0 && share_.holds_reads_back() && !costs_.wide();
    return waiters.reads > 0 && !reads_wait ? Dispatch{Dispatch::Kind::kRead} : Dispatch{};
  }

  TimePoint run(TimePoint now, Backlog& backlog) override {
    // While the storage works, its completions bring the next turn.
    TimePoint wake = flush_.look_again > now ? flush_.look_again : kNever;
    if (const auto oldest = backlog.oldest_waiting()) {
      const Outlook outlook = look(now, backlog);
      const double seconds = Batches::seconds_until_due(outlook, oldest->since);
      wake = std::min(wake, outlook.in(seconds > 0 ? seconds : kBearableSeconds));
    }
    if (summary().waiters.writers && !summary().storage.backing_off)
      wake = std::min(wake, pace_.next_step());
    return wake;
  }

  Allowance allowance(TimePoint now, const Backlog& backlog) override {
    const Outlook outlook = look(now, backlog);
    bound_window(outlook);
    const auto oldest = backlog.oldest_waiting();
    return admit(outlook, oldest ? oldest->since : now, pace_);
  }

  std::string activity(TimePoint now, const Backlog& backlog) const override {
    const Outlook outlook = look(now, backlog);
    const std::string work = format_duration(from_seconds(outlook.backlog_seconds()));
    if (summary().storage.backing_off) return "backing off: a write has failed";
    if (flush_.when == FlushTiming::When::kAfterPause)
      return "pausing: the storage empties its own cache before a flush";
    if (summary().waiters.since != kNever)
      return fmt::format("flushing between reads: a client waits, with {} of writing left", work);
    if (summary().waiters.writers && outlook.keeps_flushes_short())
      return "slowing writers to keep flushes short: reads would wait behind them";
    if (summary().waiters.writers)
      return fmt::format("slowing writers: the storage is {} of writing behind", work);
    if (share_.share() > 0)
      return fmt::format("claiming {:.0f}% of the storage for writes: {} of them must meet max-age",
                         100 * share_.share(), work);
    if (backlog.load().queued_ranges + summary().storage.writes > 0)
      return fmt::format("writing in the lulls: {} of writing left, ahead of max-age", work);
    if (const auto oldest = backlog.oldest_waiting()) {
      return fmt::format(
          "holding {} to absorb rewrites: the next batch starts within {}",
          format_size(backlog.load().waiting_bytes),
          format_duration(from_seconds(Batches::seconds_until_due(outlook, oldest->since))));
    }
    return "idle: nothing waits to be written";
  }

 private:
  const Summary& summary() const { return view_->summary(); }
  uint32_t most_in_flight() const {
    return summary().storage.depth.value_or(kMostRequestsInFlight);
  }
  Outlook look(TimePoint now, const Backlog& backlog) const {
    return {now, terms_, summary(), backlog.load(), costs_, clients_, share_};
  }
  // Past its deadline, and still worth hurrying.
  bool overdue(const Outlook& outlook, TimePoint since) const {
    return outlook.seconds_left(since) < 0 &&
           (!share_.hopeless() || outlook.seconds_since(since) < terms_.max_age_seconds);
  }

  // More writes in flight would only fill the storage's own cache sooner, and reads would wait.
  void bound_window(const Outlook& outlook) {
    const bool reads = outlook.reads_per_second() > 0;
    const bool behind = reads && costs_.deferred().seconds() > kBearableSeconds;
    costs_.window().set_limits(behind ? 1 : most_in_flight(), reads);
  }
  // A depth of two may only hide the time between writes, and leave no place beside a read.
  bool has_place_in_lull(uint32_t writing) {
    const uint32_t depth = costs_.window().depth();
    const uint32_t reads = summary().storage.reads;
    if (writing + reads >= depth && (writing > 0 || depth > 2)) costs_.window().on_full();
    return writing + reads < depth && (reads == 0 || depth > 2);
  }

  WriteShare::Demand demand(const Outlook& outlook, const Backlog& backlog) const {
    const auto& [owed, deadlines, waiters, storage] = summary();
    WriteShare::Demand demand{.lulls_share = clients_.lulls_share(),
                              .due_seconds = outlook.due_seconds()};
    if (waiters.for_work) {
      demand.rival_reads = (waiters.reads + storage.reads) *
                           std::min(1.0, costs_.read_seconds() / costs_.lone_read_seconds());
    }
    if (deadlines.due_since == kNever) return demand;
    // A max-age of a few requests could be kept only by starving the reads for good.
    demand.hopeless = terms_.max_age_seconds < 4 * (costs_.read_seconds() + costs_.write_seconds());
    const auto must_fit = [&](double seconds, TimePoint since) {
      const double left_seconds = std::max(outlook.seconds_left(since), kTinySeconds);
      demand.needed_share = std::max(demand.needed_share, seconds / left_seconds);
      demand.hopeless |=
          seconds > kHopelessFromShare * (terms_.max_age_seconds - outlook.seconds_since(since));
    };
    must_fit(demand.due_seconds, deadlines.due_since);
    if (const auto oldest = backlog.oldest_waiting())
      must_fit(outlook.backlog_seconds(), oldest->since);
    return demand;
  }

  DirtyRange pick(const Outlook& outlook) {
    // While the deadline presses, awaited writes that are not urgent get only every other turn.
    take_awaited_ = !take_awaited_ || share_.needed_share() < kClaimFromShare;
    if (const auto awaited = view_->awaited();
        awaited && (take_awaited_ || awaited->bytes.length == 0))
      return *awaited;
    // What has failed is tried when its turn comes, however old or near it is.
    if (const DirtyRange first = *view_->first_queued(); first.failed) return first;
    const bool late = outlook.seconds_left(summary().deadlines.due_since) < 0;
    const auto oldest = late ? view_->oldest_unwritten() : std::nullopt;
    if (oldest && !oldest->failed && overdue(outlook, oldest->since)) return *oldest;
    return sweep_.next(outlook.now, *view_, costs_);
  }

  const Terms terms_;
  QueueView* view_ = nullptr;
  StorageCosts costs_;  // It outlives a change of settings.
  Clients clients_;
  WriteShare share_;
  WriterPace pace_;
  Batches batches_;
  Sweep sweep_;
  FlushTiming flush_timing_;
  FlushTiming::Plan flush_;
  bool take_awaited_ = false;
};

}  // namespace
}  // namespace lull::adaptive

std::unique_ptr<lull::Policy> lull::make_adaptive(const Settings& settings, TimePoint now) {
  return std::make_unique<adaptive::Adaptive>(settings, now);
}
