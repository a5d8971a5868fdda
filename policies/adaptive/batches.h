#pragma once

#include "policies/adaptive/outlook.h"

namespace lull::adaptive {

// Decides when waiting data enters the disk queue. All that waits goes at once, as a *batch*, so
// that it can be sorted and merged.
class Batches {
 public:
  // Starts one if it is time, and if the last has left the queue.
  void start(const Outlook& outlook, QueueView& view, Backlog& backlog) {
    const auto oldest = backlog.oldest_waiting();
    const auto queued = oldest ? view.first_queued() : std::nullopt;
    if (!oldest || (queued && !queued->failed && queued->since <= through_)) return;
    const auto queue = [&](bool all) {
      for (auto range = backlog.oldest_waiting(); range;) {
        const DirtyRange each = *std::exchange(range, backlog.next_younger(range->id));
        through_ = each.since;
        if (all || !view.may_stay(each.id)) backlog.queue(each.id);
      }
    };
    if (seconds_until_due(outlook, oldest->since) == 0 || may_fill(outlook, oldest->since))
      return queue(true);
    if (!outlook.load.pressure && !outlook.summary.waiters.writers) return;
    queue(false);
    if (backlog.load().queued_ranges + view.summary().storage.writes == 0 &&
        view.summary().deadlines.unflushed_since == kNever)
      queue(true);
  }

  // The time until one is due for data that has waited from `since`. That is late enough to absorb
  // rewrites, and early enough to be written in the lulls, before the deadline and before a
  // client's next flush has to wait for it.
  static double seconds_until_due(const Outlook& outlook, TimePoint since) {
    double age_seconds = std::min(
        kBatchAgeFractionOfDeadline * outlook.deadline_seconds(),
        kBatchAgeFractionOfFlushInterval * outlook.clients.seconds_between_flushes(outlook.now));
    const double lulls_share = std::max(outlook.clients.lulls_share(), 1 - kSaturatingFromShare);
    age_seconds -= kBatchLeadFactorOfWork * outlook.backlog_seconds() / lulls_share;
    // The rest of a write may be just behind its first page, and would cost a disk another turn.
    return std::max(0.0, std::max(age_seconds, kTimerStepSeconds) - outlook.seconds_since(since));
  }

 private:
  // Whether writers might have to be slowed before the deadline, if they go on as they have.
  static bool may_fill(const Outlook& outlook, TimePoint oldest) {
    const auto& [owed, deadlines, waiters, storage] = outlook.summary;
    if (deadlines.soft) return false;
    if (outlook.writes_seen() + owed.reads == 0 && owed.all.runs >= kRunsToLearnFrom) return true;
    const double fill = static_cast<double>(outlook.load.waiting_bytes) / kFreeFractionOfMemory /
                        static_cast<double>(outlook.load.memory_bytes);
    return fill >= kForecastFromFractionOfMemory &&
           fill * outlook.deadline_seconds() >= outlook.seconds_since(oldest);
  }

  TimePoint through_ = TimePoint::min();  // The `since` of the youngest range in the last one.
};

}  // namespace lull::adaptive
