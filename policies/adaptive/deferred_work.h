#pragma once

#include "policies/adaptive/estimators.h"
#include "policies/policy.h"

namespace lull::adaptive {

// A storage with a cache of its own answers a write at once and does the work later: while it is
// idle, or else during the next flush, for which reads then wait. This keeps an account of that
// work. Writes add to it, idle time takes from it, and each flush shows how wrong it was.
class DeferredWork {
 public:
  struct Sample {
    double seconds;       // For how long the request kept the storage busy.
    double read_seconds;  // The same for a usual read.
    bool alone;           // No other request ended while it was in flight.
    bool seeks;           // It does not follow on from the last write.
  };

  // Returns the change in the work.
  double learn(const Completion& completion, const Sample& sample);

  // The work that the storage had when its last request ended.
  double seconds() const { return seeks_.seconds + bytes_.seconds; }
  // The work that is left, if it has been idle from then until `now`.
  double seconds_left(TimePoint now) const {
    return std::max(0.0, seconds() - seconds_between(works_from_, now));
  }
  // The work that it had right after the last write.
  double peak_seconds() const { return seeks_.peak_seconds + bytes_.peak_seconds; }
  // Whether there is more than reads should wait for, on a storage that makes them wait for it.
  bool holds_up_reads() const { return seconds() > tolerated_seconds_; }
  // Whether reads gain if the storage is left idle before a flush.
  bool pause_helps() const { return !reads_pass_flushes_ && !vain_pauses_.rests(); }

 private:
  // A cache has so many entries and so many bytes, so each has its own account. Work is counted in
  // reads, of which a seek or kBytesWorthOneRequest leaves at most one.
  struct Account {
    void add(double reads, double read_seconds);
    void correct(double factor);

    double cost_factor = 1;
    double most_seconds = kUnknownDeferredSeconds;
    double seconds = 0;
    double peak_seconds = 0;
    double offered_seconds = 0;  // What `seconds` would be if the cache had no end.
  };

  void learn_flush(double flush_seconds);

  Account seeks_{.cost_factor = kDeferredFractionOfRead};
  Account bytes_;
  Mean<> first_write_seconds_;  // After a flush, when a cache has room.
  double tolerated_seconds_ = HUGE_VAL;
  bool flushed_ = true;
  TimePoint works_from_;
  TimePoint read_started_ = TimePoint::min();  // The last that has ended.
  TimePoint flush_finished_ = TimePoint::min();
  bool reads_pass_flushes_ = false;
  Backoff vain_pauses_;
};

}  // namespace lull::adaptive
