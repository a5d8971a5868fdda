#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace lull {

inline constexpr uint64_t kKiB = 1024;
inline constexpr uint64_t kMiB = 1024 * kKiB;
inline constexpr uint64_t kGiB = 1024 * kMiB;
inline constexpr uint64_t kPiB = kGiB * kMiB;
inline constexpr uint32_t kSectorBytes = 512;

constexpr uint64_t round_down(uint64_t value, uint64_t unit) {
  return value / unit * unit;
}
constexpr uint64_t round_up(uint64_t value, uint64_t unit) {
  return round_down(value + unit - 1, unit);
}

// Spreads neighbouring numbers over the slots of a table.
constexpr uint64_t scatter(uint64_t value) {
  return value * 0x9e3779b97f4a7c15 >> 32;
}

// The bytes [offset, offset + length) of a disk.
struct ByteRange {
  uint64_t offset = 0;
  uint64_t length = 0;

  constexpr uint64_t end() const { return offset + length; }
  constexpr bool overlaps(ByteRange other) const {
    return offset < other.end() && other.offset < end();
  }
  bool operator==(const ByteRange&) const = default;
};

inline ByteRange intersection(ByteRange a, ByteRange b) {
  const uint64_t start = std::max(a.offset, b.offset);
  return {start, std::max(start, std::min(a.end(), b.end())) - start};
}

// In address order, with those that touch or overlap as one.
inline std::vector<ByteRange> joined(std::vector<ByteRange> ranges) {
  std::ranges::sort(ranges, {}, &ByteRange::offset);
  std::vector<ByteRange> all;
  for (const ByteRange& range : ranges) {
    if (all.empty() || range.offset > all.back().end()) all.push_back(range);
    all.back().length = std::max(all.back().end(), range.end()) - all.back().offset;
  }
  return all;
}

}  // namespace lull
