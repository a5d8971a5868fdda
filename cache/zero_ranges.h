#pragma once

#include <absl/container/btree_map.h>

#include <deque>

#include "cache/range.h"

namespace lull {

// The trims and zeroes that are not yet durable, in whole pages. They read as zero wherever no page
// has valid data. They are written strictly in the order in which they were made, each before any
// data that overlaps it: a zero removes the older data of its epoch, so what is left is newer.
class ZeroRanges {
 public:
  struct Zero {
    RangeId id;
    ByteRange bytes;
    uint32_t epoch;
    bool may_trim;
  };

  void add(const Zero& zero);

  bool overlaps(ByteRange bytes) const { return !cover_.empty() && first_over(bytes) != nullptr; }
  // Whether a zero has to be written before data of `epoch` in this piece of one page.
  bool must_precede(ByteRange piece, uint32_t epoch) const;

  // Calls `visit(bytes, may_trim)` for the zeroed parts of `bytes`, until it returns false.
  template <typename Visit>
  void for_each_in(ByteRange bytes, Visit visit) const {
    for (auto piece = cover_.upper_bound(bytes.offset);
         piece != cover_.end() && piece->second.start < bytes.end(); ++piece) {
      const ByteRange zeroed{piece->second.start, piece->first - piece->second.start};
      if (!visit(intersection(zeroed, bytes), order_[piece->second.serial - first_].may_trim))
        break;
    }
  }

  // The `skip`-th of those still to be written, or null.
  const Zero* unwritten(size_t skip) const {
    return written_ + skip < order_.size() ? &order_[written_ + skip] : nullptr;
  }
  void mark_written(size_t count) { written_ += count; }
  void mark_all_unwritten() { written_ = 0; }
  // The oldest `count` are durable.
  void retire(size_t count);

 private:
  struct Piece {
    uint64_t start;
    uint64_t serial;  // Of the newest zero there.
  };

  const Piece* first_over(ByteRange bytes) const;

  std::deque<Zero> order_;
  uint64_t first_ = 0;  // The serial number of order_.front().
  size_t written_ = 0;
  absl::btree_map<uint64_t, Piece> cover_;  // Disjoint, by their ends.
};

}  // namespace lull
