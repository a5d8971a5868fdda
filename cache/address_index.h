#pragma once

#include <absl/container/btree_set.h>

#include <tuple>

#include "cache/range.h"

namespace lull {

// Ranges by epoch and then by address, and the number of separate runs that they form.
class AddressIndex {
 public:
  struct Entry {
    uint64_t offset;
    uint32_t epoch;
    RangeId id;
    uint32_t length;  // 0 for a patch or zero, which joins no run.

    // One number, so that a search does not branch at each step.
    __uint128_t key() const { return __uint128_t{epoch} << 96 | __uint128_t{offset} << 32 | id; }

    bool operator<(const Entry& other) const { return key() < other.key(); }
  };
  using Iterator = absl::btree_set<Entry>::const_iterator;

  void insert(RangeId id, const Range& range) {
    runs_ += runs_added_by(entries_.insert(entry(id, range)).first);
  }
  void erase(RangeId id, const Range& range) {
    const auto place = find(id, range);
    runs_ -= runs_added_by(place);
    entries_.erase(place);
  }
  void clear() { *this = {}; }

  Iterator begin() const { return entries_.begin(); }
  Iterator end() const { return entries_.end(); }
  Iterator find(RangeId id, const Range& range) const { return entries_.find(entry(id, range)); }
  Iterator lower_bound(uint32_t epoch, uint64_t offset) const {
    return entries_.lower_bound({offset, epoch, 0, 0});
  }
  // The first range of `epoch` at or after `offset`, or kNoId.
  RangeId first_from(uint32_t epoch, uint64_t offset) const {
    const auto place = lower_bound(epoch, offset);
    return place != end() && place->epoch == epoch ? place->id : kNoId;
  }
  uint64_t runs() const { return runs_; }

 private:
  static Entry entry(RangeId id, const Range& range) {
    return {range.offset, range.epoch, id, range.kind == RangeKind::kData ? range.length : 0};
  }
  static int joined(const Entry* a, const Entry* b) {
    return a != nullptr && b != nullptr && a->length != 0 && b->length != 0 &&
           a->epoch == b->epoch && a->offset + a->length == b->offset;
  }
  int runs_added_by(Iterator place) const {
    Iterator low = place;
    Iterator high = place;
    const Entry* before = place == begin() ? nullptr : &*--low;
    const Entry* after = ++high == end() ? nullptr : &*high;
    return 1 - joined(before, &*place) - joined(&*place, after) + joined(before, after);
  }

  absl::btree_set<Entry> entries_;
  int64_t runs_ = 0;
};

}  // namespace lull
