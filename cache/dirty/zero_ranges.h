#pragma once

#include <absl/container/btree_map.h>

#include <vector>

#include "cache/dirty/range.h"

namespace lull {

// The trims and zeroes that are not yet durable, by address. They are whole pages, and read as zero
// wherever no page has valid data. A zero removes the older data of its epoch, so the data that
// overlaps it is newer and must be written after it. Of two that overlap, the older goes first.
// Those that do not overlap have no order, so one that fails holds back only what lies on it.
class ZeroRanges {
 public:
  explicit ZeroRanges(const Range* ranges) : ranges_(ranges) {}

  // `id` is newer than all others.
  void add(RangeId id);
  void remove(RangeId id);
  // `tail` has been cut off the end of `head`, and takes its place there.
  void split(RangeId head, RangeId tail);

  bool overlaps(ByteRange bytes) const {
    return !cover_.empty() && find(bytes, [](RangeId) { return true; }) != kNoId;
  }
  // A zero that the storage must have finished before `id` may be written, or kNoId.
  RangeId first_before(RangeId id) const;

  // The unwritten zeroes of its epoch that `id` covers whole.
  std::vector<RangeId> replaced_by(RangeId id) const;

  // The first zero in `bytes` for which `wanted(id)` holds, or kNoId. It may see one several times.
  template <typename Predicate>
  RangeId find(ByteRange bytes, Predicate wanted) const {
    for (auto piece = cover_.upper_bound(bytes.offset); starts_in(piece, bytes); ++piece) {
      for (const RangeId id : piece->second.zeroes) {
        if (wanted(id)) return id;
      }
    }
    return kNoId;
  }

  // Calls `visit(bytes, zeroing)` for the zeroed parts of `bytes`, until it returns false.
  template <typename Visit>
  void for_each_in(ByteRange bytes, Visit visit) const {
    for (auto piece = cover_.upper_bound(bytes.offset); starts_in(piece, bytes); ++piece) {
      const ByteRange zeroed{piece->second.start, piece->first - piece->second.start};
      if (!visit(intersection(zeroed, bytes), ranges_[piece->second.zeroes.back()].zeroing)) break;
    }
  }

 private:
  struct Piece {
    uint64_t start;
    std::vector<RangeId> zeroes;  // All that lie on it, oldest first.
  };
  using Cover = absl::btree_map<uint64_t, Piece>;  // Disjoint, by their ends.

  bool starts_in(Cover::const_iterator piece, ByteRange bytes) const {
    return piece != cover_.end() && piece->second.start < bytes.end();
  }
  void cut_at(uint64_t offset);

  const Range* const ranges_;
  Cover cover_;
};

}  // namespace lull
