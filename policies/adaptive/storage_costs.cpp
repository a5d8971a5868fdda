#include "policies/adaptive/storage_costs.h"

#include <bit>
#include <cmath>

namespace lull::adaptive {

size_t StorageCosts::band(uint64_t distance_bytes) {
  return std::bit_width(distance_bytes) / kDistanceBandBits;
}

double StorageCosts::learn(const Completion& completion) {
  const double busy_seconds =
      to_seconds(completion.finished - std::max(completion.started, last_finished_));
  const double latency = to_seconds(completion.finished - completion.started);
  const double seconds = width_ > 1 ? latency : busy_seconds;
  last_finished_ = completion.finished;
  if (completion.failed) return seconds;
  if (completion.kind == Completion::Kind::kFlush) {
    const double done_in_pause =
        deferred_.expected_seconds() - deferred_.seconds_left(completion.started);
    flush_work_seconds_.add(std::max(seconds, done_in_pause));
  }
  deferred_.learn(completion, busy_seconds, read_seconds());
  const auto bytes = static_cast<double>(completion.bytes.length);
  switch (completion.kind) {
    case Completion::Kind::kRead:
      // After writes, a slow read may have waited for their deferred work.
      if (completion.bytes.length <= kSmallRequestBytes)
        small_read_seconds_.add(
            deferred_.unflushed_writes() > 0 ? std::min(seconds, 2 * read_seconds()) : seconds);
      if (completion.bytes.length > kShortWriteBytes) read_seconds_per_byte_.add(seconds / bytes);
      head_ = completion.bytes.end();
      break;
    case Completion::Kind::kWrite:
      learn_write(completion.bytes, seconds);
      if (completion.bytes.length > kSmallRequestBytes) large_write_busy_seconds_.add(busy_seconds);
      // Of the latency, since one that ends just after another seems to have taken no time.
      best_seconds_per_byte_ =
          std::min(best_seconds_per_byte_ *
                       (completion.bytes.length > kSmallRequestBytes ? kBestSpeedFadeFactor : 1),
                   latency / bytes);
      least_write_latency_ = std::min(least_write_latency_.value_or(latency), latency);
      break;
    case Completion::Kind::kZero:
      zero_seconds_.add(seconds);
      break;
    case Completion::Kind::kWrittenZero:
      written_zero_seconds_.add(seconds);
      written_zero_bytes_.add(bytes);
      head_ = completion.bytes.end();
      break;
    case Completion::Kind::kFlush:
      flush_seconds_.add(seconds);
      least_flush_latency_ = std::min(least_flush_latency_.value_or(latency), latency);
      break;
  }
  return seconds;
}

void StorageCosts::learn_write(ByteRange bytes, double seconds) {
  const uint64_t distance_bytes = distance_to(bytes.offset);
  if (bytes.length <= kShortWriteBytes) short_write_seconds_.add(seconds);
  if (bytes.length <= kSmallRequestBytes) {
    small_write_seconds_.add(seconds);
    write_seconds_by_band_[band(distance_bytes)].add(seconds);
  } else {
    large_write_seconds_.add(seconds);
    large_write_bytes_.add(static_cast<double>(bytes.length));
    large_write_start_seconds_.add(write_seconds_at(distance_bytes));
  }
  head_ = bytes.end();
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
  // The first few are too little to tell the start from the transfer.
  if (seconds > 0)
    return (seconds - (large_write_seconds_.known() ? large_write_start_seconds() : 0)) /
           large_write_bytes_.any_value_or(1);
  return std::min({hopeful_ ? kHopedSecondsPerByte : kUnknownSecondsPerByte,
                   write_seconds() / kLeastBytesPerWriteTime,
                   kWriteFactorOfReadTransfer * read_seconds_per_byte_.value_or(HUGE_VAL)});
}

}  // namespace lull::adaptive
