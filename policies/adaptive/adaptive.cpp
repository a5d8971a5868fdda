#include <fmt/core.h>

#include "policies/adaptive/admission.h"
#include "policies/adaptive/batches.h"
#include "policies/adaptive/depth_finder.h"
#include "policies/adaptive/flush_timing.h"
#include "policies/adaptive/read_width.h"
#include "policies/adaptive/sweep.h"
#include "policies/makers.h"
#include "text/units.h"

namespace lull::adaptive {
namespace {

// What has been found out about the storage. It outlives a change of settings.
struct Knowledge {
  StorageCosts costs{};
  DepthFinder depth{};
  ReadWidth read_width{};
  Sweep sweep{};
};

bool is_urgent(const std::optional<DirtyRange>& write) {
  return write && write->bytes.length == 0;
}

// Keeps the time for which clients wait short, with max-age as a deadline. docs/adaptive.md derives
// each rule from that.
class Adaptive final : public DispatchingPolicy {
 public:
  Adaptive(const Settings& settings, TimePoint now)
      : terms_{.max_age_seconds = to_seconds(settings.max_age),
               .flush_stalls_reads = settings.flush_stalls_reads},
        clients_(terms_.max_age_seconds),
        share_(terms_.max_age_seconds, now),
        flushed_at_(now) {}

  void attach(QueueView& view) override { view_ = &view; }

  void learn_from(const DispatchingPolicy& earlier) override {
    if (const auto* other = dynamic_cast<const Adaptive*>(&earlier)) known_ = other->known_;
  }

  void on_dirty(const DirtyRange& range, Backlog& backlog) override {
    const uint64_t zero_bytes =
        range.kind == DirtyRange::Kind::kZero && !range.discards ? range.bytes.length : 0;
    pace_.take(static_cast<double>(std::min(zero_bytes, summary().owed.zero_bytes)) /
               backlog.load().page_bytes);
  }

  void on_completion(const Completion& completion) override {
    const double seconds = known_.costs.learn(completion);
    known_.depth.on_completion(completion);
    known_.read_width.learn(completion);
    known_.sweep.learn(completion, seconds);
    if (completion.kind == Completion::Kind::kFlush) flushed_at_ = completion.finished;
    if (completion.kind == Completion::Kind::kRead && !completion.for_patch) {
      clients_.on_read_end(completion.finished);
    } else {
      const double work_seconds = seconds / known_.costs.width();
      share_.pay(work_seconds, clients_.reading().holds() && !share_.can_be_met());
      if (!completion.failed) pace_.on_progress(work_seconds);
    }
    // Writes get just over half of the places that reads have shown.
    if (const double width = known_.read_width.width(); width > 1)
      known_.depth.raise_to(static_cast<uint32_t>(width + 1) / 2 + 1);
  }

  Dispatch next(TimePoint now, Backlog& backlog) override {
    clients_.observe(now, summary());
    known_.depth.set_reads_about(clients_.forecast().reads_within(now, kReadsAboutFor));
    update_costs();
    const Outlook outlook = look(now, backlog);
    batches_.start(outlook, *view_, backlog);
    share_.update(now, demand(outlook, backlog));
    const FlushPlan flush = plan_flush(outlook, flushed_at_);
    pausing_ = flush.when == FlushPlan::When::kAfterPause;
    wake_ = flush.look_again;

    const uint32_t writing = summary().storage.writes + summary().storage.flushing;
    const uint32_t in_flight = summary().storage.reads + writing;
    if (in_flight >= most_in_flight()) return {};
    const Dispatch read =
        summary().waiters.reads > 0 ? Dispatch{Dispatch::Kind::kRead} : Dispatch{};

    const bool flushes = flush.when == FlushPlan::When::kNow;
    if (!flushes && (pausing_ || !summary().storage.write_ready))
      return writing > 0 && order_holds_reads_back() ? Dispatch{} : read;
    // A read that came before a sampling flush might do the work that this is to measure.
    const bool writes_turn = share_.writes_turn() ||
                             (flushes && (known_.costs.deferred().wants_sample() ||
                                          overdue(outlook, summary().deadlines.unflushed_since)));
    if (summary().waiters.reads > 0 && !writes_turn) return read;
    const uint32_t depth = known_.depth.depth();
    // A depth of two may only hide the time between writes, and leave no place beside a read.
    const bool full =
        writes_turn ? writing >= depth
                    : in_flight >= depth || (depth <= kNarrowDepth && summary().storage.reads > 0);
    if (full) {
      // A wide storage has room for some reads beside the writes that are owed.
      const bool room = depth > 1 && summary().storage.reads == 0;
      return share_.holds_reads_back() && !room ? Dispatch{} : read;
    }
    if (flushes) return {Dispatch::Kind::kFlush};

    if (!writes_turn && depth == 1 && outlook.at_ease()) {
      const TimePoint read_due = clients_.forecast().expected_by(now, gap_for_a_write(outlook));
      if (read_due > now) {
        wake_ = std::min(wake_, read_due);
        return {};
      }
    }
    const DirtyRange range = pick(outlook);
    // Beside reads, a write's latency says too little about a small depth.
    if (!is_urgent(range) && (summary().storage.reads == 0 || depth > kClimbFactor))
      known_.depth.on_start(range.bytes.offset, writing + 1, most_in_flight());
    return {Dispatch::Kind::kWrite, range.id, outlook.write_bytes(range.kind)};
  }

  TimePoint run(TimePoint now, Backlog& backlog) override {
    // While the storage works, its completions bring the next turn.
    TimePoint wake = wake_ > now ? wake_ : kNever;
    if (const auto oldest = backlog.oldest_waiting())
      wake = std::min(wake, batches_.next_start(look(now, backlog), oldest->since));
    if (summary().waiters.writers && !summary().storage.backing_off)
      wake = std::min(wake, pace_.next_step());
    return wake;
  }

  Allowance allowance(TimePoint now, const Backlog& backlog) override {
    update_costs();
    const auto oldest = backlog.oldest_waiting();
    return admit(look(now, backlog), oldest ? oldest->since : now, pausing_, pace_);
  }

  std::string activity(TimePoint now, const Backlog& backlog) const override {
    const Outlook outlook = look(now, backlog);
    const std::string work = format_duration(from_seconds(outlook.work().total_seconds()));
    if (summary().storage.backing_off) return "backing off: a write has failed";
    if (pausing_) return "pausing: the storage empties its own cache before a flush";
    if (outlook.flush_waits())
      return fmt::format("flushing between reads: a client waits, with {} of writing left", work);
    if (summary().waiters.writers && outlook.keeps_flushes_short())
      return "slowing writers to keep flushes short: reads would wait behind them";
    if (summary().waiters.writers)
      return fmt::format("slowing writers: the storage is {} of writing behind", work);
    if (share_.writes_turn())
      return fmt::format("claiming {:.0f}% of the storage for writes: {} of them must meet max-age",
                         100 * share_.share(), work);
    if (backlog.load().queued_ranges + summary().storage.writes > 0)
      return fmt::format("writing in the lulls: {} of writing left, ahead of max-age", work);
    if (const auto oldest = backlog.oldest_waiting()) {
      const double wait_seconds =
          std::max(0.0, Batches::age_seconds(outlook) - outlook.seconds_since(oldest->since));
      return fmt::format("holding {} to absorb rewrites: the next batch starts within {}",
                         format_size(backlog.load().waiting_bytes),
                         format_duration(from_seconds(wait_seconds)));
    }
    return "idle: nothing waits to be written";
  }

 private:
  const Summary& summary() const { return view_->summary(); }
  uint32_t most_in_flight() const {
    return summary().storage.depth.value_or(kMostRequestsInFlight);
  }
  void update_costs() {
    known_.depth.limit_to(most_in_flight());
    known_.costs.set_width(known_.depth.settled_depth());
    known_.costs.set_hopeful(summary().deadlines.soft);
  }
  Outlook look(TimePoint now, const Backlog& backlog) const {
    return {now, terms_, *view_, backlog.load(), known_.costs, clients_, share_};
  }
  // Where flushes lie between writes, all that is owed waits for the request in flight, and on a
  // narrow storage each further read may overtake that.
  bool order_holds_reads_back() const {
    return summary().owed.flushes > 0 && share_.holds_reads_back() &&
           share_.needed_share() >= kClaimFromShare && known_.depth.depth() <= kNarrowDepth;
  }
  // Past its deadline, and still worth hurrying.
  bool overdue(const Outlook& outlook, TimePoint since) const {
    return outlook.seconds_left(since) < 0 &&
           (share_.can_be_met() || outlook.seconds_since(since) < terms_.max_age_seconds);
  }

  // The time without reads that a write needs, if it is as long as the mean queued run.
  Duration gap_for_a_write(const Outlook& outlook) const {
    const Work& due = summary().owed.due;
    const auto bytes = static_cast<double>(
        std::min(outlook.write_bytes(), due.bytes / std::max<uint64_t>(1, due.runs)));
    return from_seconds(kGapFactorOfWriteCost *
                        (known_.costs.write_seconds() + bytes * known_.costs.seconds_per_byte()));
  }

  WriteShare::Demand demand(const Outlook& outlook, const Backlog& backlog) const {
    const auto& [owed, deadlines, waiters, storage] = summary();
    const BacklogEstimate work = outlook.work();
    const double due_seconds = work.due_seconds();
    WriteShare::Demand demand{
        .lulls_share = 1 - clients_.reading().share(),
        .client_waits = outlook.flush_waits() ? 1 : clients_.waiting().share(),
        .reads = waiters.reads + storage.reads,
        .has_work = !pausing_ && (owed.due.runs > 0 || storage.writes > 0 || storage.flushing ||
                                  waiters.lack_flush),
        .may_write = !storage.blocked,
        .write_seconds = known_.costs.write_seconds(),
        .width = known_.costs.width()};
    if (outlook.flush_waits() && (due_seconds <= kPatienceSeconds || is_urgent(view_->awaited())))
      demand.last_step_seconds = waiters.lack_flush ? 0 : demand.write_seconds;
    if (deadlines.due_since == kNever) return demand;

    const auto must_fit = [&](double seconds, TimePoint since) {
      const double left_seconds = std::max(outlook.seconds_left(since), kLeastSecondsLeft);
      demand.needed_share = std::max(demand.needed_share, seconds / left_seconds);
    };
    must_fit(due_seconds, deadlines.due_since);
    if (const auto oldest = backlog.oldest_waiting()) must_fit(work.total_seconds(), oldest->since);
    return demand;
  }

  DirtyRange pick(const Outlook& outlook) {
    // While the deadline presses, awaited writes get only every other turn.
    take_awaited_ = !take_awaited_ || share_.at_ease();
    if (const auto awaited = view_->awaited(); awaited && (take_awaited_ || is_urgent(awaited)))
      return *awaited;
    // What has failed is tried when its turn comes, however old or near it is.
    if (const DirtyRange first = *view_->first_queued(); first.failed) return first;
    const auto oldest = view_->oldest_unwritten();
    if (oldest && !oldest->failed && overdue(outlook, oldest->since)) return *oldest;
    return known_.sweep.next(outlook.now, *view_, known_.costs);
  }

  const Terms terms_;
  QueueView* view_ = nullptr;
  Knowledge known_;
  Clients clients_;
  WriteShare share_;
  WriterPace pace_;
  Batches batches_;

  TimePoint flushed_at_;
  TimePoint wake_ = kNever;  // When a write or a flush stops waiting.
  bool pausing_ = false;     // Before a flush.
  bool take_awaited_ = false;
};

}  // namespace
}  // namespace lull::adaptive

namespace lull {

std::unique_ptr<Policy> make_adaptive(const Settings& settings, TimePoint now) {
  return std::make_unique<adaptive::Adaptive>(settings, now);
}

}  // namespace lull
