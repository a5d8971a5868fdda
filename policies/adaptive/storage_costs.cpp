#include "policies/adaptive/storage_costs.h"

#include <bit>

namespace lull::adaptive {
namespace {

size_t band_of(uint64_t distance_bytes) {
  return std::bit_width(distance_bytes) / kDistanceBandBits;
}

}  // namespace

void StorageCosts::Transfers::add(const Completion& completion, double transfer_seconds) {
  const auto length = static_cast<double>(completion.bytes.length);
  seconds.add(transfer_seconds);
  bytes.add(length);
  best_seconds_per_byte =
      std::min(best_seconds_per_byte * (1 + 1.0 / kMemorySamples),
               (seconds_between(completion.started, completion.finished) + kTinySeconds) / length);
}

double StorageCosts::learn(const Completion& completion, uint32_t sharing) {
  using Kind = Completion::Kind;
  const auto [offset, length] = completion.bytes;
  const bool alone = completion.started >= last_finished_;
  const double latency = seconds_between(completion.started, completion.finished);
  const double elapsed = alone ? latency : seconds_between(last_finished_, completion.finished);
  const double busy = wide() && sharing > 0 ? latency / sharing : elapsed;
  last_finished_ = completion.finished;
  if (completion.failed) return busy;

  const bool seeks = offset != written_end_;
  const bool held_up = deferred_.seconds_left(completion.started) > 0;
  const double left_behind =
      deferred_.learn(completion, {wide() ? latency : elapsed, lone_read_seconds(), alone, seeks});
  double seconds = std::max(0.0, busy + left_behind);
  // A read that had to wait for deferred work passes the cost on to the next write.
  if (completion.kind == Kind::kWrite) seconds += std::exchange(unpaid_seconds_, 0);
  if (completion.kind == Kind::kRead && held_up && length <= kSmallRequestBytes) {
    unpaid_seconds_ += std::max(0.0, seconds - 2 * lone_read_seconds());
    seconds = std::min(seconds, 2 * lone_read_seconds());
  }
  const size_t band = band_of(distance_to(offset));
  const double start_seconds = seeks ? std::min(write_seconds(), seconds / 2) : 0;
  if (completion.kind == Kind::kFlush) {
    flush_seconds_.add(latency);
    flush_cost_seconds_.add(seconds);
    least_flush_seconds_ = std::min(least_flush_seconds_, latency);
    return seconds;
  }
  head_ = offset + length;
  if (completion.kind == Kind::kRead) {
    read_seconds_.add(seconds);
    // A stall counts for little. But the first reads, as of a mount, may have been far too quick,
    // and beside a busy writer none has the storage to itself.
    const double twice = 2 * lone_read_seconds_.value_or(0);
    const double most = std::max(twice, kUnknownRequestSeconds);
    if (length <= kSmallRequestBytes &&
        ((alone && !held_up) ||
         (twice < kUnknownRequestSeconds && elapsed > twice && elapsed < kBearableSeconds)))
      lone_read_seconds_.add(twice > 0 ? std::min(elapsed, most) : elapsed);
    return seconds;
  }
  written_end_ = head_;
  if (completion.kind == Kind::kZero) {
    zero_seconds_.add(seconds);
    return seconds;
  }
  window_.learn(completion, alone);
  if (completion.kind == Kind::kWrittenZero) {
    written_zeroes_.add(completion, seconds - start_seconds);
  } else if (length > kSmallRequestBytes) {
    large_writes_.add(completion, seconds - start_seconds);
    large_seeks_ += seeks && large_seeks_ < kMemorySamples;
  } else {
    write_seconds_.add(seconds);
    write_seconds_by_band_[band].add(seconds);
  }
  return seconds;
}

// What was learnt with many in flight does not hold for fewer.
double StorageCosts::write_seconds() const {
  const double guess = std::min(read_seconds(), large_writes_.seconds.value_or(HUGE_VAL));
  return std::max(write_seconds_.value_or(guess), window_.lone_write_seconds() / window_.depth());
}

bool StorageCosts::is_cheaper(uint64_t near, uint64_t far) const {
  return kClearGainFactor * write_seconds_by_band_[band_of(distance_to(near))].value_or(0) <
             write_seconds_by_band_[band_of(distance_to(far))].value_or(0) &&
         lone_read_seconds() > kFlashReadSeconds;
}

double StorageCosts::seconds_per_byte(double unknown) const {
  // Storage whose small writes are quick cannot be slow at moving what they hold.
  return large_writes_.seconds_per_byte(std::min(
      unknown, 2 * std::max(write_seconds(), window_.lone_write_seconds()) / kSmallRequestBytes));
}

// A write and its flush go one after the other, however cheap others beside them make them seem.
double StorageCosts::barrier_seconds() const {
  const double chain_seconds =
      flush_seconds_.count() < kMemorySamples
          ? std::max(kUnknownRequestSeconds, window_.lone_write_seconds() + flush_seconds())
          : window_.lone_write_seconds() + least_flush_seconds_;
  return std::max(flush_cost_seconds_.value_or(0), chain_seconds - write_seconds());
}

uint64_t StorageCosts::bytes_in(double seconds, bool zeroes) const {
  const double bytes = seconds / (zeroes ? written_zeroes_ : large_writes_).best_seconds_per_byte;
  // Longer than a small one, or the cost of a byte would never be learnt.
  return std::max(static_cast<uint64_t>(bytes), 2 * kSmallRequestBytes);
}

}  // namespace lull::adaptive
