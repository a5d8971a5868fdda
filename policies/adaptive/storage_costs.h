#pragma once

#include <array>

#include "policies/policy.h"

namespace lull {

// What the storage's requests cost, in seconds, learnt from completions alone. A request is charged
// the time since the one before it ended, or since it started if that is later. The charges add up
// to the storage's busy time, so they predict throughput at any depth.
class StorageCosts {
 public:
  // Returns the charge.
  double learn(const Completion& completion);

  double read() const { return small_read_.value_or(kUnknownRequest); }
  // A small write in general, and one that lies `distance` bytes from the last request.
  double write() const;
  double write_at(uint64_t distance) const {
    return by_distance_[band(distance)].value_or(write());
  }
  // A larger write costs this much and then so much a byte.
  double large_write_start() const;
  double per_byte() const;
  double zero() const { return zero_.value_or(write()); }
  // Zeroes that have to be written may still be much cheaper than data, so they are learnt apart.
  double per_zero_byte() const;
  // The same with the starts of their requests, at the lengths that they have lately had.
  double seen_per_zero_byte() const {
    return written_zero_.any_value_or(0) / written_zero_bytes_.any_value_or(1);
  }
  double flush() const { return flush_.value_or(0); }
  double shortest_flush() const { return shortest_flush_; }
  // A storage with a cache of its own does the work of a write later, and the next read or flush
  // waits for that.
  double deferred() const { return flushed_writes_ > 0 ? flush_seconds_ / flushed_writes_ : 0; }
  bool knows_deferred() const { return flushed_writes_ > 0; }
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
    void add(double sample) { value_ += (sample - value_) / (count_ = std::min(count_ + 1, 48)); }
    double value_or(double unknown) const { return count_ >= 3 ? value_ : unknown; }
    double any_value_or(double unknown) const { return count_ > 0 ? value_ : unknown; }

   private:
    double value_ = 0;
    int count_ = 0;
  };

  // Until there are samples: a hard disk's seek, and a slow stick's bandwidth.
  static constexpr double kUnknownRequest = 0.012;
  static constexpr double kUnknownPerByte = 1 / 1e6;
  static constexpr uint64_t kSmall = 24 * kKiB;

  static size_t band(uint64_t distance);
  void learn_write(ByteRange bytes, double charge);
  void learn_flush(double charge);

  TimePoint last_finished_ = TimePoint::min();
  uint64_t head_ = 0;
  Mean small_read_;
  Mean small_write_;
  std::array<Mean, 17> by_distance_;
  Mean large_write_;
  Mean large_write_bytes_;
  Mean large_write_start_;
  Mean zero_;
  Mean written_zero_;
  Mean written_zero_bytes_;
  Mean flush_;
  double shortest_flush_ = 1;
  double flush_seconds_ = 0;
  double flushed_writes_ = 0;
  uint64_t unflushed_writes_ = 0;
  uint64_t streak_ = 0;  // How many of them came with no break in which the storage could do them.
};

}  // namespace lull
