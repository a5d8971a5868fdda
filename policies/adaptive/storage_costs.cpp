#include "policies/adaptive/storage_costs.h"

#include <bit>
#include <cmath>

namespace lull::adaptive {

size_t StorageCosts::band(uint64_t distance_bytes) {
  return std::bit_width(distance_bytes) / kDistanceBandBits;
}

double StorageCosts::learn(const Completion& completion) {
  const double charge_seconds =
      to_seconds(completion.finished - std::max(completion.started, last_finished_));
  // In a pause, the storage works off its own cache unseen.
  const Duration pause =
      from_seconds(kPauseFractionOfDeferred * deferred_seconds()) + kPauseTolerance;
  if (completion.started > last_finished_ + pause) streak_writes_ = 0;
  last_finished_ = completion.finished;
  if (completion.failed) return charge_seconds;
  switch (completion.kind) {
    case Completion::Kind::kRead:
      if (completion.bytes.length <= kSmallRequestBytes) small_read_seconds_.add(charge_seconds);
      // So it does while a read waits for it. A quicker one came from its buffer.
      if (charge_seconds > kBufferHitFractionOfRead * read_seconds()) streak_writes_ = 0;
      head_ = completion.bytes.end();
      break;
    case Completion::Kind::kWrite:
      learn_write(completion.bytes, charge_seconds);
      learn_best_speed(completion);
      break;
    case Completion::Kind::kZero:
      zero_seconds_.add(charge_seconds);
      break;
    case Completion::Kind::kWrittenZero:
      written_zero_seconds_.add(charge_seconds);
      written_zero_bytes_.add(static_cast<double>(completion.bytes.length));
      head_ = completion.bytes.end();
      break;
    case Completion::Kind::kFlush:
      // A journal's flush follows one write, so its fixed cost would pass for deferred work.
      if (completion.for_journal) streak_writes_ = 0;
      learn_flush(charge_seconds);
      break;
  }
  return charge_seconds;
}

void StorageCosts::learn_write(ByteRange bytes, double charge_seconds) {
  const uint64_t distance_bytes = distance_to(bytes.offset);
  if (bytes.length <= kSmallRequestBytes) {
    small_write_seconds_.add(charge_seconds);
    write_seconds_by_band_[band(distance_bytes)].add(charge_seconds);
  } else {
    large_write_seconds_.add(charge_seconds);
    large_write_bytes_.add(static_cast<double>(bytes.length));
    large_write_start_seconds_.add(write_seconds_at(distance_bytes));
  }
  head_ = bytes.end();
  ++unflushed_writes_;
  ++streak_writes_;
}

void StorageCosts::learn_best_speed(const Completion& write) {
  if (write.bytes.length <= kSmallRequestBytes) return;
  const double seconds = to_seconds(write.finished - write.started);
  best_seconds_per_byte_ = std::min(best_seconds_per_byte_ * kBestSpeedFadeFactor,
                                    seconds / static_cast<double>(write.bytes.length));
}

uint64_t StorageCosts::least_write_bytes() const {
  if (!has_journal_) return 0;
  return static_cast<uint64_t>(
      std::min<double>(read_seconds() / std::max(best_seconds_per_byte_, kLeastSecondsPerByte),
                       kMostWriteLimitBytes));
}

void StorageCosts::learn_flush(double charge_seconds) {
  flush_seconds_.add(charge_seconds);
  shortest_flush_seconds_ = std::min(shortest_flush_seconds_, charge_seconds);
  if (streak_writes_ > 0 && streak_writes_ == unflushed_writes_) {
    streak_flush_seconds_ = kKeptFractionPerFlush * streak_flush_seconds_ + charge_seconds;
    streak_flush_writes_ =
        kKeptFractionPerFlush * streak_flush_writes_ + static_cast<double>(streak_writes_);
  }
  streak_writes_ = unflushed_writes_ = 0;
}

double StorageCosts::write_seconds() const {
  return small_write_seconds_.value_or(
      std::min(read_seconds(), large_write_seconds_.any_value_or(read_seconds())));
}

double StorageCosts::large_write_start_seconds() const {
  return std::min(large_write_start_seconds_.any_value_or(write_seconds()),
                  kMostStartFractionOfWrite * large_write_seconds_.any_value_or(HUGE_VAL));
}

double StorageCosts::seconds_per_zero_byte() const {
  const double seconds = written_zero_seconds_.any_value_or(0);
  if (seconds == 0) return seconds_per_byte();
  return (seconds - std::min(write_seconds(), kMostStartFractionOfWrite * seconds)) /
         written_zero_bytes_.any_value_or(1);
}

double StorageCosts::seconds_per_byte() const {
  const double seconds = large_write_seconds_.any_value_or(0);
  if (seconds == 0)
    return std::min(has_journal_ ? kUnknownSecondsPerByteWithJournal : kUnknownSecondsPerByte,
                    write_seconds() / kLeastBytesPerWriteTime);
  return (seconds - large_write_start_seconds()) / large_write_bytes_.any_value_or(1);
}

}  // namespace lull::adaptive
