#include "policies/adaptive/flush_timing.h"

namespace lull::adaptive {
namespace {

using When = FlushPlan::When;

FlushPlan look_again_in(const Outlook& outlook, When when, double seconds) {
  return {when, outlook.now + from_seconds(seconds) + kTimerTolerance};
}

// Reads wait for this storage's deferred work anyway, so it is kept small. That makes each write
// dearer, which a pressing deadline cannot afford.
bool too_much_is_deferred(const Outlook& outlook, double deferred_seconds) {
  const DeferredWork& deferred = outlook.costs.deferred();
  return outlook.reads_about() && deferred.holds_up_reads(outlook.now) &&
         outlook.share.needed_share() < kClaimFromShare &&
         deferred_seconds >
             std::max(kMostDeferredFractionOfRead * outlook.costs.read_seconds(),
                      kLeastDeferredFactorOfEmptyFlush * deferred.shortest_flush_seconds());
}

// The storage does its deferred work as quickly in a pause as in a flush, and there reads can come
// between. Gives how much longer to pause, or 0.
double pause_seconds(const Outlook& outlook, double deferred_seconds) {
  const DeferredWork& deferred = outlook.costs.deferred();
  const double read_seconds = outlook.costs.read_seconds();
  // Writes that cannot pass the flush cannot use the pause, so all of them would wait for it.
  if (outlook.summary().owed.flushes > 0 && !outlook.share.at_ease()) return 0;
  const double excess_seconds = deferred_seconds - kMostDeferredFractionOfRead * read_seconds;
  if (!outlook.reads_about() || outlook.terms.flush_stalls_reads || !deferred.pause_helps() ||
      excess_seconds <= read_seconds / 2 ||
      deferred.expected_seconds() < kPauseFromReads * read_seconds) {
    return 0;
  }
  const double patience_seconds = kPauseFactorOfDeferred * deferred.expected_seconds() -
                                  outlook.seconds_since(deferred.written_at());
  return std::clamp(patience_seconds, 0.0, excess_seconds);
}

}  // namespace

FlushPlan plan_flush(const Outlook& outlook, TimePoint flushed_at) {
  const Summary& summary = outlook.summary();
  if (!summary.storage.flush_ready) return {};
  const DeferredWork& deferred = outlook.costs.deferred();
  const double deferred_seconds =
      deferred.seconds_left(summary.storage.reads > 0 ? TimePoint::min() : outlook.now);
  const double linger_seconds = outlook.terms.max_age_seconds / kLingersPerMaxAge;
  // Where all is late, a flush after each write would only make it later.
  const double left_seconds = outlook.share.can_be_met()
                                  ? outlook.seconds_left(summary.deadlines.unflushed_since) -
                                        kFlushLeadWrites * outlook.costs.write_seconds()
                                  : linger_seconds - outlook.seconds_since(flushed_at);
  if (left_seconds <= 0 || deferred.wants_sample() ||
      too_much_is_deferred(outlook, deferred_seconds))
    return {When::kNow};

  const bool idle = outlook.load.queued_ranges + summary.storage.writes == 0;
  const double linger_left_seconds =
      idle ? linger_seconds - outlook.seconds_since(deferred.written_at()) : HUGE_VAL;
  const bool wanted = summary.waiters.lack_flush || linger_left_seconds <= 0 ||
                      (idle && (summary.storage.backing_off || summary.waiters.writers)) ||
                      left_seconds <= kPauseFactorOfDeferred * deferred_seconds ||
                      deferred.unflushed_writes() >= kMostUnflushedWrites;
  if (!wanted)
    return look_again_in(outlook, When::kLater, std::min(left_seconds, linger_left_seconds));
  const double seconds = pause_seconds(outlook, deferred_seconds);
  if (seconds == 0) return {When::kNow};
  return look_again_in(outlook, When::kAfterPause, std::min(seconds, left_seconds));
}

}  // namespace lull::adaptive
