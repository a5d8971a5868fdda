#include "policies/storage_costs.h"

#include <bit>
#include <utility>

namespace lull {

size_t StorageCosts::band(uint64_t distance) {
  return std::bit_width(distance) / 4;
}

double StorageCosts::learn(const Completion& completion) {
  const double charge =
      to_seconds(completion.finished - std::max(completion.started, last_finished_));
  last_finished_ = completion.finished;
  if (completion.failed) return charge;

  const ByteRange bytes = completion.bytes;
  const bool small = bytes.length <= 32 * kKiB;
  switch (completion.kind) {
    case Completion::Kind::kRead:
      if (small) small_read_.add(charge);
      head_ = bytes.end();
      break;
    case Completion::Kind::kWrite:
      if (small) {
        small_write_.add(charge);
        by_distance_[band(std::max(head_, bytes.offset) - std::min(head_, bytes.offset))].add(
            charge);
      } else {
        large_write_.add(charge);
        large_write_bytes_.add(static_cast<double>(bytes.length));
      }
      head_ = bytes.end();
      ++unflushed_writes_;
      break;
    case Completion::Kind::kZero:
      zero_.add(charge);
      break;
    case Completion::Kind::kFlush:
      flush_.add(charge);
      shortest_flush_ = std::min(shortest_flush_, charge);
      flush_seconds_ = 0.8 * flush_seconds_ + charge;
      flushed_writes_ =
          0.8 * flushed_writes_ + static_cast<double>(std::exchange(unflushed_writes_, 0));
      break;
  }
  return charge;
}

double StorageCosts::write() const {
  return small_write_.value_or(std::min(read(), large_write_.any_value_or(read())));
}

double StorageCosts::per_byte() const {
  const double seconds = large_write_.any_value_or(0);
  if (seconds == 0) return std::min(kUnknownPerByte, write() / (16 * kKiB));
  return std::max(seconds - write(), seconds / 4) / large_write_bytes_.any_value_or(1);
}

}  // namespace lull
