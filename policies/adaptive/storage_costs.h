#pragma once

#include <array>

#include "policies/adaptive/deferred_work.h"
#include "policies/adaptive/write_window.h"

namespace lull::adaptive {

// How much of the storage's time each kind of request takes, in seconds, learnt from completions
// alone. A request is charged the time since the one before it ended, or since it started if that
// is later. Requests that the storage works on together thus share their time. A write is also
// charged the work that it leaves behind.
class StorageCosts {
 public:
  // Returns the request's cost. One that failed has a cost, but teaches nothing. Where reads and
  // writes are in flight together, `sharing` is their number, and else 0.
  double learn(const Completion& completion, uint32_t sharing);

  double read_seconds() const { return read_seconds_.value_or(kUnknownRequestSeconds); }
  // A small read that has the storage to itself, from its start to its end.
  double lone_read_seconds() const { return lone_read_seconds_.value_or(read_seconds()); }
  double write_seconds() const;  // A small one.
  // Whether a write at `near` is now worth a try before one at `far`. On flash it never is.
  bool is_cheaper(uint64_t near, uint64_t far) const;
  // Whether it works on many requests at once. One arm gets through up to about 2.5 times as many
  // reads by choosing their order, and a second write may only hide the time between two.
  bool wide() const { return window_.depth() > 2 || 3 * read_seconds() < lone_read_seconds(); }
  uint64_t head() const { return head_; }
  // How many scattered writes of about that length it has learnt from.
  int writes_seen(uint64_t bytes) const {
    return bytes > kSmallRequestBytes ? large_seeks_ : write_seconds_.count();
  }
  // What a large write costs beyond its start. `unknown` is the guess until one has been seen.
  double seconds_per_byte(double unknown) const;
  // The same for zeroes that have to be written, which may still be much cheaper than data.
  double seconds_per_zero_byte(double unknown) const {
    return written_zeroes_.seconds_per_byte(seconds_per_byte(unknown));
  }
  double zero_seconds() const { return zero_seconds_.value_or(write_seconds()); }
  // From a flush's start to its end.
  double flush_seconds() const { return flush_seconds_.value_or(0); }
  // What a flush adds to writes that cannot pass it. The first ones may be far too quick.
  double barrier_seconds() const;
  // The length of a write, or of written zeroes, that is in flight for about so long.
  uint64_t bytes_in(double seconds, bool zeroes) const;

  const DeferredWork& deferred() const { return deferred_; }
  const WriteWindow& window() const { return window_; }
  WriteWindow& window() { return window_; }

 private:
  // What is known of large requests of one kind.
  struct Transfers {
    void add(const Completion& completion, double transfer_seconds);
    double seconds_per_byte(double unknown) const {
      return seconds.value_or(unknown) / bytes.value_or(1);
    }

    Mean<> seconds;
    Mean<> bytes;
    // The best speed that a whole one has lately had. By the mean, noise would pass for transfer
    // time, and writes would get ever shorter.
    double best_seconds_per_byte = kUnknownSecondsPerByte / 2;
  };

  uint64_t distance_to(uint64_t offset) const {
    return std::max(head_, offset) - std::min(head_, offset);
  }

  TimePoint last_finished_ = TimePoint::min();
  uint64_t head_ = 0;         // Where the last read or write ended.
  uint64_t written_end_ = 0;  // Where the last write did.
  double unpaid_seconds_ = 0;
  int large_seeks_ = 0;
  Mean<> read_seconds_;
  Mean<> lone_read_seconds_;
  Mean<kLongMemorySamples> write_seconds_;
  std::array<Mean<>, 64 / kDistanceBandBits + 1> write_seconds_by_band_;
  Transfers large_writes_;
  Transfers written_zeroes_;
  Mean<> zero_seconds_;
  Mean<> flush_seconds_;
  Mean<> flush_cost_seconds_;
  double least_flush_seconds_ = HUGE_VAL;
  DeferredWork deferred_;
  WriteWindow window_;
};

}  // namespace lull::adaptive
