#include "policies/adaptive/batches.h"

#include <utility>

namespace lull::adaptive {
namespace {

Duration between_batches(const Outlook& outlook) {
  return from_seconds(outlook.terms.max_age_seconds / kMostBatchesPerMaxAge);
}

// Whether writers might have to be slowed before the deadline, if they go on as they have.
bool may_fill(const Outlook& outlook, TimePoint oldest) {
  if (outlook.summary().deadlines.soft) return false;
  if (!outlook.costs.knows_writes() &&
      outlook.summary().owed.all.runs >= kRunsToLearnFrom + outlook.summary().owed.reads)
    return true;
  const double fill = static_cast<double>(outlook.load.waiting_bytes) / kFreeFractionOfMemory /
                      static_cast<double>(outlook.load.memory_bytes);
  return fill >= kForecastFromFill &&
         fill * outlook.deadline_seconds() >= outlook.seconds_since(oldest);
}

}  // namespace

double Batches::age_seconds(const Outlook& outlook) {
  const double work_seconds = outlook.work().total_seconds();
  double until_seconds = kBatchAgeFractionOfDeadline * outlook.deadline_seconds();
  if (work_seconds > kEarlyFromFractionOfFlush * outlook.costs.flush_seconds()) {
    const double between_flushes_seconds = outlook.clients.flushes().interval_seconds(outlook.now);
    until_seconds =
        std::min(until_seconds, kBatchAgeFractionOfFlushInterval * between_flushes_seconds);
  }
  const double lulls_share = std::max(1 - outlook.clients.reading().share(), kLeastFreeShare);
  return until_seconds - kBatchLeadFactorOfWork * work_seconds / lulls_share;
}

TimePoint Batches::next_start(const Outlook& outlook, TimePoint since) const {
  const TimePoint due =
      std::max(not_before_, since + from_seconds(std::max(0.0, age_seconds(outlook))));
  return due > outlook.now ? due : outlook.now + between_batches(outlook);
}

template <typename Stays>
void Batches::queue_all_but(const Outlook& outlook, Backlog& backlog, Stays stays) {
  for (auto range = backlog.oldest_waiting(); range;) {
    const DirtyRange each = *std::exchange(range, backlog.next_younger(range->id));
    through_ = each.since;
    if (!stays(each)) backlog.queue(each.id);
  }
  if (backlog.oldest_waiting()) not_before_ = outlook.now + between_batches(outlook);
}

void Batches::start(const Outlook& outlook, QueueView& view, Backlog& backlog) {
  const auto oldest = backlog.oldest_waiting();
  if (!oldest) return;
  if (const auto queued = view.first_queued();
      queued && !queued->failed && queued->since <= through_)
    return;
  const bool crowded = outlook.load.pressure || outlook.summary().waiters.writers;
  const bool due =
      outlook.seconds_since(oldest->since) >= age_seconds(outlook) - kBatchAgeToleranceSeconds ||
      may_fill(outlook, oldest->since);
  if (!crowded && (outlook.now < not_before_ || !due)) return;
  if (!due) {
    queue_all_but(outlook, backlog, [&](const DirtyRange& each) { return view.may_stay(each.id); });
    if (backlog.load().queued_ranges + outlook.summary().storage.writes > 0) return;
    if (outlook.summary().deadlines.unflushed_since != kNever) return;
  }
  const double hot_seconds =
      kHotAgeFractionOfMaxAge * std::min(outlook.terms.max_age_seconds,
                                         outlook.clients.flushes().interval_seconds(outlook.now));
  queue_all_but(outlook, backlog, [&](const DirtyRange& each) {
    return !crowded && outlook.seconds_since(each.since) < hot_seconds &&
           view.take_rewritten(each.id);
  });
}

}  // namespace lull::adaptive
