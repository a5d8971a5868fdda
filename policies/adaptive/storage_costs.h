#pragma once

#include <array>
#include <optional>

#include "policies/adaptive/deferred_work.h"
#include "policies/adaptive/mean.h"
#include "policies/policy.h"

namespace lull::adaptive {

// How long the storage works on each kind of request, in seconds, learnt from completions alone.
// On storage that serves one at a time, that is the time since the one before it ended, or since it
// started if that is later. On wider storage it is the request's latency.
class StorageCosts {
 public:
  // How many requests the storage works on at once.
  uint32_t width() const { return width_; }
  void set_width(uint32_t width) { width_ = width; }
  // Whether a speed that is not known yet may be guessed high.
  void set_hopeful(bool hopeful) { hopeful_ = hopeful; }

  // Returns the request's time. One that failed has a time, but teaches nothing.
  double learn(const Completion& completion);

  double read_seconds() const { return small_read_seconds_.any_value_or(kUnknownRequestSeconds); }
  bool knows_writes() const { return small_write_seconds_.known(); }
  // Up to kMemorySamples.
  int small_writes_seen() const { return small_write_seconds_.count(); }
  // A small write in general, and one that lies `distance_bytes` from the last request.
  double write_seconds() const;
  double write_seconds_at(uint64_t distance_bytes) const {
    return write_seconds_by_band_[band(distance_bytes)].value_or(write_seconds());
  }
  // A larger write costs this much and then so much a byte.
  double large_write_start_seconds() const;
  double seconds_per_byte() const;
  // What large writes have really moved together. On wide storage, bandwidth or lull's buffers may
  // hold that far below the width times the speed of one.
  double busy_seconds_per_byte() const {
    return large_write_busy_seconds_.any_value_or(seconds_per_byte()) /
           large_write_bytes_.any_value_or(1);
  }
  double zero_seconds() const { return zero_seconds_.value_or(write_seconds()); }
  // Zeroes that have to be written may still be much cheaper than data, so they are learnt apart.
  double seconds_per_zero_byte() const;
  // The same with the starts of their requests, at the lengths that they have lately had.
  double seen_seconds_per_zero_byte() const {
    return written_zero_seconds_.any_value_or(0) / written_zero_bytes_.any_value_or(1);
  }
  double flush_seconds() const { return flush_seconds_.value_or(0); }
  // The same with the deferred work that a pause before it has taken over.
  double flush_work_seconds() const { return flush_work_seconds_.value_or(0); }
  int flushes_seen() const { return flush_seconds_.count(); }
  // The least time that a write and then a flush have taken, each from its start to its end.
  double least_commit_seconds() const {
    return least_write_latency_.value_or(0) + least_flush_latency_.value_or(0);
  }
  const DeferredWork& deferred() const { return deferred_; }

  // For choosing the length of a write: the time of a short one, and the best speed that a whole
  // write has had. Means of long writes would not do, since noise in them passes for transfer time,
  // and writes would get ever shorter.
  double short_write_seconds() const { return short_write_seconds_.any_value_or(read_seconds()); }
  double best_seconds_per_byte() const { return best_seconds_per_byte_; }

  // Where the last read or write ended.
  uint64_t head() const { return head_; }
  uint64_t distance_to(uint64_t offset) const { return distance(head_, offset); }

  static uint64_t distance(uint64_t a, uint64_t b) { return std::max(a, b) - std::min(a, b); }
  static size_t band(uint64_t distance_bytes);
  using MeansByBand = std::array<Mean, 64 / kDistanceBandBits + 1>;

 private:
  void learn_write(ByteRange bytes, double seconds);

  bool hopeful_ = false;
  uint32_t width_ = 1;
  TimePoint last_finished_ = TimePoint::min();
  uint64_t head_ = 0;
  Mean small_read_seconds_;
  Mean read_seconds_per_byte_;  // Of large reads.
  Mean small_write_seconds_;
  MeansByBand write_seconds_by_band_;
  Mean short_write_seconds_;
  double best_seconds_per_byte_ = kUnknownSecondsPerByte;
  Mean large_write_seconds_;
  Mean large_write_bytes_;
  Mean large_write_start_seconds_;
  Mean large_write_busy_seconds_;
  Mean zero_seconds_;
  Mean written_zero_seconds_;
  Mean written_zero_bytes_;
  Mean flush_seconds_;
  Mean flush_work_seconds_;
  std::optional<double> least_write_latency_;
  std::optional<double> least_flush_latency_;
  DeferredWork deferred_;
};

}  // namespace lull::adaptive
