#pragma once

#include <array>

#include "policies/adaptive/constants.h"
#include "policies/policy.h"

namespace lull::adaptive {

// What the storage's requests cost, in seconds, learnt from completions alone. A request is charged
// the time since the one before it ended, or since it started if that is later. The charges add up
// to the storage's busy time, so they predict throughput at any depth.
class StorageCosts {
 public:
  explicit StorageCosts(bool has_journal = false) : has_journal_(has_journal) {}

  // Returns the charge in seconds. A request that failed is charged, but teaches nothing.
  double learn(const Completion& completion);

  double read_seconds() const { return small_read_seconds_.value_or(kUnknownRequestSeconds); }
  // A small write in general, and one that lies `distance_bytes` from the last request.
  double write_seconds() const;
  double write_seconds_at(uint64_t distance_bytes) const {
    return write_seconds_by_band_[band(distance_bytes)].value_or(write_seconds());
  }
  // A larger write costs this much and then so much a byte.
  double large_write_start_seconds() const;
  double seconds_per_byte() const;
  // What the storage has been seen to write in the time of a read. A journal's short appends each
  // miss a revolution, which passes for transfer time, so by the means alone writes would get ever
  // shorter. It is 0 without a journal.
  uint64_t least_write_bytes() const;
  double zero_seconds() const { return zero_seconds_.value_or(write_seconds()); }
  // Zeroes that have to be written may still be much cheaper than data, so they are learnt apart.
  double seconds_per_zero_byte() const;
  // The same with the starts of their requests, at the lengths that they have lately had.
  double seen_seconds_per_zero_byte() const {
    return written_zero_seconds_.any_value_or(0) / written_zero_bytes_.any_value_or(1);
  }
  double flush_seconds() const { return flush_seconds_.value_or(0); }
  double shortest_flush_seconds() const { return shortest_flush_seconds_; }
  // A storage with a cache of its own does the work of a write later, and the next read or flush
  // waits for that. This is that work, for each write.
  double deferred_seconds() const {
    return streak_flush_writes_ > 0 ? streak_flush_seconds_ / streak_flush_writes_ : 0;
  }
  bool knows_deferred() const { return streak_flush_writes_ > 0; }
  uint64_t unflushed_writes() const { return unflushed_writes_; }
  // Where the last read or write ended.
  uint64_t head() const { return head_; }
  uint64_t distance_to(uint64_t offset) const {
    return std::max(head_, offset) - std::min(head_, offset);
  }

 private:
  // The plain mean of the first samples, and then a fading one.
  class Mean {
   public:
    void add(double sample) {
      value_ += (sample - value_) / (count_ = std::min(count_ + 1, kMemorySamples));
    }
    double value_or(double unknown) const { return count_ >= kLeastSamples ? value_ : unknown; }
    double any_value_or(double unknown) const { return count_ > 0 ? value_ : unknown; }

   private:
    double value_ = 0;
    int count_ = 0;
  };

  static size_t band(uint64_t distance_bytes);
  void learn_write(ByteRange bytes, double charge_seconds);
  void learn_best_speed(const Completion& write);
  void learn_flush(double charge_seconds);

  bool has_journal_;
  double best_seconds_per_byte_ = kUnknownSecondsPerByte;
  TimePoint last_finished_ = TimePoint::min();
  uint64_t head_ = 0;
  Mean small_read_seconds_;
  Mean small_write_seconds_;
  std::array<Mean, 64 / kDistanceBandBits + 1> write_seconds_by_band_;
  Mean large_write_seconds_;
  Mean large_write_bytes_;
  Mean large_write_start_seconds_;
  Mean zero_seconds_;
  Mean written_zero_seconds_;
  Mean written_zero_bytes_;
  Mean flush_seconds_;
  double shortest_flush_seconds_ = kUnknownShortestFlushSeconds;
  // Fading sums over the flushes that followed an unbroken streak of writes.
  double streak_flush_seconds_ = 0;
  double streak_flush_writes_ = 0;
  uint64_t unflushed_writes_ = 0;
  // How many of them came with no break in which the storage could do them.
  uint64_t streak_writes_ = 0;
};

}  // namespace lull::adaptive
