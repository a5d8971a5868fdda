#include "cache/zero_ranges.h"

namespace lull {

void ZeroRanges::add(const Zero& zero) {
  const ByteRange bytes = zero.bytes;
  for (auto old = cover_.upper_bound(bytes.offset);
       old != cover_.end() && old->second.start < bytes.end();
       old = cover_.upper_bound(bytes.offset)) {
    const Piece piece = old->second;
    if (old->first > bytes.end()) {
      old->second.start = bytes.end();
    } else {
      cover_.erase(old);
    }
    if (piece.start < bytes.offset) cover_.emplace(bytes.offset, piece);
  }
  cover_.emplace(bytes.end(), Piece{bytes.offset, first_ + order_.size()});
  order_.push_back(zero);
}

bool ZeroRanges::must_precede(ByteRange piece, uint32_t epoch) const {
  const Zero* next = unwritten(0);
  if (next == nullptr || next->epoch != epoch) return false;
  // A newer zero may hide the one that matters, so all up to the newest have to go first.
  const Piece* newest = first_over(piece);
  return newest != nullptr && newest->serial >= first_ + written_;
}

void ZeroRanges::retire(size_t count) {
  for (; count > 0; --count, --written_, ++first_) {
    const ByteRange bytes = order_.front().bytes;
    order_.pop_front();
    auto piece = cover_.upper_bound(bytes.offset);
    while (piece != cover_.end() && piece->first <= bytes.end()) {
      piece = piece->second.serial == first_ ? cover_.erase(piece) : std::next(piece);
    }
  }
}

const ZeroRanges::Piece* ZeroRanges::first_over(ByteRange bytes) const {
  const auto piece = cover_.upper_bound(bytes.offset);
  return piece != cover_.end() && piece->second.start < bytes.end() ? &piece->second : nullptr;
}

}  // namespace lull
