#include "cache/dirty/zero_ranges.h"

namespace lull {

void ZeroRanges::add(RangeId id) {
  const ByteRange bytes = ranges_[id].bytes();
  cut_at(bytes.offset);
  cut_at(bytes.end());
  for (uint64_t at = bytes.offset; at < bytes.end();) {
    auto piece = cover_.upper_bound(at);
    if (piece == cover_.end() || piece->second.start > at) {
      const uint64_t end = starts_in(piece, bytes) ? piece->second.start : bytes.end();
      piece = cover_.emplace(end, Piece{at, {}}).first;
    }
    piece->second.zeroes.push_back(id);
    at = piece->first;
  }
}

void ZeroRanges::remove(RangeId id) {
  const ByteRange bytes = ranges_[id].bytes();
  for (auto piece = cover_.upper_bound(bytes.offset); starts_in(piece, bytes);) {
    auto& zeroes = piece->second.zeroes;
    zeroes.erase(std::ranges::find(zeroes, id));
    piece = zeroes.empty() ? cover_.erase(piece) : std::next(piece);
  }
}

void ZeroRanges::split(RangeId head, RangeId tail) {
  const ByteRange bytes = ranges_[tail].bytes();
  cut_at(bytes.offset);
  for (auto piece = cover_.upper_bound(bytes.offset); starts_in(piece, bytes); ++piece)
    *std::ranges::find(piece->second.zeroes, head) = tail;
}

RangeId ZeroRanges::first_before(RangeId id) const {
  if (cover_.empty()) return kNoId;
  const Range& range = ranges_[id];
  for (auto piece = cover_.upper_bound(range.offset); starts_in(piece, range.bytes()); ++piece) {
    for (const RangeId other : piece->second.zeroes) {
      if (other == id) break;
      const Range& zero = ranges_[other];
      if (zero.epoch == range.epoch && zero.state <= RangeState::kWriting) return other;
    }
  }
  return kNoId;
}

std::vector<RangeId> ZeroRanges::replaced_by(RangeId id) const {
  const Range& heir = ranges_[id];
  std::vector<RangeId> found;
  for (auto piece = cover_.upper_bound(heir.offset); starts_in(piece, heir.bytes()); ++piece) {
    // From the newest back, since those of earlier epochs may be many.
    for (auto other = piece->second.zeroes.rbegin();
         other != piece->second.zeroes.rend() && ranges_[*other].epoch == heir.epoch; ++other) {
      const Range& zero = ranges_[*other];
      if (*other != id && zero.unwritten() && zero.offset == piece->second.start &&
          zero.bytes().end() <= heir.bytes().end()) {
        found.push_back(*other);
      }
    }
  }
  return found;
}

void ZeroRanges::cut_at(uint64_t offset) {
  const auto piece = cover_.upper_bound(offset);
  if (piece == cover_.end() || piece->second.start >= offset) return;
  Piece before = piece->second;
  piece->second.start = offset;
  cover_.emplace(offset, std::move(before));
}

}  // namespace lull
