#pragma once

#include "policies/adaptive/estimators.h"
#include "policies/dispatching_policy.h"

namespace lull::adaptive {

// What the clients have lately done, and for how much of the time they have waited.
class Clients {
 public:
  explicit Clients(double max_age_seconds) : max_age_seconds_(max_age_seconds) {}

  void on_read_end(TimePoint now) { reads_.add(now, kReadsAboutSeconds); }

  void observe(TimePoint now, const Summary& summary) {
    const bool reads = summary.storage.reads + summary.waiters.reads > 0;
    const bool flush_waits = summary.waiters.since != kNever;
    if (reads && now >= reading_until_) reading_since_ = now;
    if (reads) steady_ = seconds_between(reading_since_, now) >= kSteadyReadingFromSeconds;
    // Reads may be held back on their way by a flush, so their absence is then no break.
    if (reads || (flush_waits && now < reading_until_))
      reading_until_ = now + from_seconds(2 * kSteadyReadingFromSeconds);
    if (flush_waits && !summary.deadlines.soft && summary.waiters.since > flush_seen_) {
      flush_seen_ = summary.waiters.since;
      flushes_.add(flush_seen_, max_age_seconds_);
    }
    reading_.update(now, reads);
    slowed_.update(now, summary.waiters.writers);
  }

  // Zero if no reads are about.
  double reads_per_second(TimePoint now) const {
    if (reads_.seconds_since(now) >= kReadsAboutSeconds) return 0;
    return 1 / std::clamp(reads_.interval_seconds(now), kTinySeconds, kReadsAboutSeconds);
  }
  // For longer than a mount or a probe of the disk takes.
  bool reads_keep_coming(TimePoint now) const { return steady_ && now < reading_until_; }
  // Only of those that have to wait for write-back.
  double seconds_between_flushes(TimePoint now) const { return flushes_.interval_seconds(now); }
  // The part of the time in which no read was with the storage or waited for it.
  double lulls_share() const { return 1 - reading_.share(); }
  // The part in which writers were slowed. Its long memory tells a steady writer from a burst.
  double slowed_share() const { return slowed_.share(); }

 private:
  const double max_age_seconds_;
  EventRate reads_, flushes_;
  TimeShare reading_{kReadsAboutSeconds};
  TimeShare slowed_{max_age_seconds_ / 2};
  TimePoint flush_seen_ = TimePoint::min();
  TimePoint reading_since_;
  TimePoint reading_until_ = TimePoint::min();
  bool steady_ = false;
};

}  // namespace lull::adaptive
