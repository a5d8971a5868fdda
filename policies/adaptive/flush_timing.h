#pragma once

#include "policies/adaptive/outlook.h"

namespace lull::adaptive {

// Decides when the storage is flushed. One flush should serve as many writes as it can.
class FlushTiming {
 public:
  // Until a later one, writes go on. In a pause they stop, so that the storage can do its deferred
  // work between reads.
  enum class When : uint8_t { kLater, kAfterPause, kNow };
  struct Plan {
    When when = When::kLater;
    TimePoint look_again = kNever;
  };

  explicit FlushTiming(TimePoint now) : flushed_at_(now) {}

  void on_completion(const Completion& completion) {
    if (completion.kind == Completion::Kind::kRead) return;
    (completion.kind == Completion::Kind::kFlush ? flushed_at_ : written_at_) = completion.finished;
  }

  Plan plan(const Outlook& outlook) const {
    const auto& [owed, deadlines, waiters, storage] = outlook.summary;
    if (!storage.flush_ready) return {};
    const DeferredWork& deferred = outlook.costs.deferred();
    // While the deadline presses, nothing is done for the reads' sake.
    const bool reads =
        outlook.reads_per_second() > 0 && outlook.share.needed_share() < kClaimFromShare;
    const double linger_seconds = kLingerFractionOfMaxAge * outlook.terms.max_age_seconds;
    // A flush may have to wait for a write in flight and one more. But where all is late, a flush
    // after each write would only make it later.
    const double left_seconds =
        outlook.share.hopeless()
            ? linger_seconds - outlook.seconds_since(flushed_at_)
            : outlook.seconds_left(deadlines.unflushed_since) - 2 * outlook.costs.write_seconds();
    if (left_seconds <= 0 || (reads && deferred.holds_up_reads())) return {When::kNow};

    const bool idle = outlook.load.queued_ranges + storage.writes == 0;
    const double linger_left_seconds =
        idle ? linger_seconds - outlook.seconds_since(written_at_) : HUGE_VAL;
    const double deferred_seconds = storage.reads + storage.writes > 0
                                        ? deferred.seconds()
                                        : deferred.seconds_left(outlook.now);
    const bool wanted = waiters.lack_flush || linger_left_seconds <= 0 ||
                        (idle && (storage.backing_off || waiters.writers)) ||
                        left_seconds <= 2 * deferred_seconds;
    if (!wanted) return {When::kLater, outlook.in(std::min(left_seconds, linger_left_seconds))};

    // The storage does its deferred work as quickly in a pause as in a flush. The pause ends while
    // some is left, since an idle drive would be pure loss. Reads may leave it no idle time, so
    // they get only as long again as the work takes.
    const double pause_seconds =
        std::min({deferred_seconds - kBearableSeconds, left_seconds,
                  2 * deferred.peak_seconds() - outlook.seconds_since(written_at_)});
    if (pause_seconds <= 0 || !reads || outlook.terms.flush_stalls_reads || !deferred.pause_helps())
      return {When::kNow};
    return {When::kAfterPause, outlook.in(pause_seconds)};
  }

 private:
  TimePoint flushed_at_;
  TimePoint written_at_;
};

}  // namespace lull::adaptive
