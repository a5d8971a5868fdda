#pragma once

#include <absl/container/btree_set.h>

#include <utility>

#include "cache/dirty/range.h"

namespace lull {

// Ranges by epoch and then by address, and the number of separate runs that they form.
class AddressIndex {
 public:
  // One number, so that more fit a node and a comparison does not branch. Offset and length are
  // rounded up to sectors, which changes only the end of a disk of odd size.
  class Entry {
   public:
    using absl_btree_prefer_linear_node_search = std::true_type;

    Entry(uint32_t epoch, uint64_t offset, RangeId id, uint32_t length)
        : key_(__uint128_t{epoch} << 96 | sectors(offset) << 42 | uint64_t{id} << 10 |
               sectors(length)) {}

    uint32_t epoch() const { return key_ >> 96; }
    uint64_t offset() const { return (static_cast<uint64_t>(key_ >> 32) >> 10) * kSectorBytes; }
    RangeId id() const { return key_ >> 10; }
    // At most a page. 0 for a patch or zero, which joins no run.
    uint32_t length() const { return (key_ & kLengthBits) * kSectorBytes; }

    // The length has no part in the order, since a patch may become data while it is indexed.
    bool operator<(const Entry& other) const { return (key_ | kLengthBits) < other.key_; }

   private:
    static constexpr uint32_t kLengthBits = 1023;

    static __uint128_t sectors(uint64_t bytes) { return (bytes + kSectorBytes - 1) / kSectorBytes; }

    __uint128_t key_;
  };
  using Iterator = absl::btree_set<Entry>::const_iterator;

  void insert(RangeId id, const Range& range) {
    found_id_ = kNoId;
    runs_ += runs_added_by(entries_.insert(entry(id, range)).first);
  }
  void erase(RangeId id, const Range& range) {
    const auto place = find(id, range);
    runs_ -= runs_added_by(place);
    entries_.erase(place);
    found_id_ = kNoId;
  }
  void clear() { *this = {}; }

  Iterator begin() const { return entries_.begin(); }
  Iterator end() const { return entries_.end(); }
  Iterator find(RangeId id, const Range& range) const {
    if (std::exchange(found_id_, id) != id) found_ = entries_.find(entry(id, range));
    return found_;
  }
  Iterator lower_bound(uint32_t epoch, uint64_t offset) const {
    return entries_.lower_bound({epoch, offset, 0, 0});
  }
  // The first range of `epoch` at or after `offset`, or kNoId.
  RangeId first_from(uint32_t epoch, uint64_t offset) const {
    const auto place = lower_bound(epoch, offset);
    return place != end() && place->epoch() == epoch ? place->id() : kNoId;
  }
  uint64_t runs() const { return runs_; }

 private:
  static Entry entry(RangeId id, const Range& range) {
    return {range.epoch, range.offset, id, range.kind == RangeKind::kData ? range.length : 0};
  }
  static int joined(const Entry* a, const Entry* b) {
    return a != nullptr && b != nullptr && a->length() != 0 && b->length() != 0 &&
           a->epoch() == b->epoch() && a->offset() + a->length() == b->offset();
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
  // Write-back finds a range for the sake of its neighbours, and then erases it.
  mutable RangeId found_id_ = kNoId;
  mutable Iterator found_;
};

}  // namespace lull
