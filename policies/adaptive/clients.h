#pragma once

#include "policies/adaptive/event_rate.h"
#include "policies/adaptive/read_forecast.h"
#include "policies/adaptive/time_share.h"
#include "policies/dispatching_policy.h"

namespace lull::adaptive {

// What the clients have lately done, and for how much of the time they have waited.
class Clients {
 public:
  explicit Clients(double max_age_seconds) : slowed_(max_age_seconds / 2) {}

  void on_read_end(TimePoint now) {
    forecast_.on_end(now);
    ++reads_ended_;
  }

  void observe(TimePoint now, const Summary& summary) {
    const uint64_t reads = reads_ended_ + summary.storage.reads + summary.waiters.reads;
    if (reads > reads_seen_) {
      forecast_.on_arrival(now, reads_seen_ == reads_ended_);
      reads_.add(now);
    }
    reads_seen_ = reads;
    const bool flush_waits = summary.waiters.since != kNever;
    if (flush_waits) forecast_.on_stall(now);
    if (flush_waits && !summary.deadlines.soft && summary.waiters.since > flush_seen_) {
      flush_seen_ = summary.waiters.since;
      flushes_.add(flush_seen_);
    }
    reading_.update(now, reads > reads_ended_);
    waiting_.update(now, summary.waiters.for_work);
    slowed_.update(now, summary.waiters.writers);
  }

  const ReadForecast& forecast() const { return forecast_; }
  const EventRate& reads() const { return reads_; }
  // Only those that have to wait for write-back.
  const EventRate& flushes() const { return flushes_; }
  // A read is with the storage or waits for it.
  const TimeShare& reading() const { return reading_; }
  // Any client waits for write-back.
  const TimeShare& waiting() const { return waiting_; }
  // Writers are slowed. This one has a long memory, which tells a steady writer from a burst.
  const TimeShare& slowed() const { return slowed_; }

 private:
  ReadForecast forecast_;
  EventRate reads_;
  EventRate flushes_;
  TimeShare reading_{kReadLoadMemorySeconds};
  TimeShare waiting_{kWaitingMemorySeconds};
  TimeShare slowed_;
  uint64_t reads_seen_ = 0;
  uint64_t reads_ended_ = 0;
  TimePoint flush_seen_ = TimePoint::min();
};

}  // namespace lull::adaptive
