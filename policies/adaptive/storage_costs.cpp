#include "policies/adaptive/storage_costs.h"

#include <bit>

namespace lull {

size_t StorageCosts::band(uint64_t distance) {
  return std::bit_width(distance) / 4;
}

double StorageCosts::learn(const Completion& completion) {
  const double charge =
      to_seconds(completion.finished - std::max(completion.started, last_finished_));
  // In a pause, the storage works off its own cache unseen.
  if (completion.started > last_finished_ + from_seconds(deferred() / 2) + 200us) streak_ = 0;
  last_finished_ = completion.finished;
  if (completion.failed) return charge;
  switch (completion.kind) {
    case Completion::Kind::kRead:
      if (completion.bytes.length <= kSmall) small_read_.add(charge);
      // So it does while a read waits for it. A quicker one came from its buffer.
      if (charge > read() / 4) streak_ = 0;
      head_ = completion.bytes.end();
      break;
    case Completion::Kind::kWrite:
      learn_write(completion.bytes, charge);
      break;
    case Completion::Kind::kZero:
      zero_.add(charge);
      break;
    case Completion::Kind::kWrittenZero:
      written_zero_.add(charge);
      written_zero_bytes_.add(static_cast<double>(completion.bytes.length));
      head_ = completion.bytes.end();
      break;
    case Completion::Kind::kFlush:
      learn_flush(charge);
      break;
  }
  return charge;
}

void StorageCosts::learn_write(ByteRange bytes, double charge) {
  const uint64_t distance = distance_to(bytes.offset);
  if (bytes.length <= kSmall) {
    small_write_.add(charge);
    by_distance_[band(distance)].add(charge);
  } else {
    large_write_.add(charge);
    large_write_bytes_.add(static_cast<double>(bytes.length));
    large_write_start_.add(write_at(distance));
  }
  head_ = bytes.end();
  ++unflushed_writes_;
  ++streak_;
}

void StorageCosts::learn_flush(double charge) {
  flush_.add(charge);
  shortest_flush_ = std::min(shortest_flush_, charge);
  if (streak_ > 0 && streak_ == unflushed_writes_) {
    flush_seconds_ = 0.9 * flush_seconds_ + charge;
    flushed_writes_ = 0.9 * flushed_writes_ + static_cast<double>(streak_);
  }
  streak_ = unflushed_writes_ = 0;
}

double StorageCosts::write() const {
  return small_write_.value_or(std::min(read(), large_write_.any_value_or(read())));
}

double StorageCosts::large_write_start() const {
  return std::min(large_write_start_.any_value_or(write()), 0.75 * large_write_.any_value_or(1e9));
}

double StorageCosts::per_zero_byte() const {
  const double seconds = written_zero_.any_value_or(0);
  if (seconds == 0) return per_byte();
  return (seconds - std::min(write(), 0.75 * seconds)) / written_zero_bytes_.any_value_or(1);
}

double StorageCosts::per_byte() const {
  const double seconds = large_write_.any_value_or(0);
  if (seconds == 0) return std::min(kUnknownPerByte, write() / (16 * kKiB));
  return (seconds - large_write_start()) / large_write_bytes_.any_value_or(1);
}

}  // namespace lull
