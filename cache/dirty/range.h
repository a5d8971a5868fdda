#pragma once

#include <cstdint>

#include "cache/memory/page_pool.h"
#include "journal/zeroing.h"
#include "policies/backlog.h"

namespace lull {

using RangeKind = DirtyRange::Kind;

enum class RangeState : uint8_t {
  kFresh,      // Made by a writer, and not yet collected by the loop's thread.
  kWaiting,    // The policy has yet to decide.
  kHeld,       // Set aside by the policy.
  kDeferred,   // Queued, but behind a barrier.
  kResting,    // Has failed, and waits for the next round of attempts.
  kQueued,     // In the disk queue.
  kFetching,   // A patch whose block is being read, so that it can be written. Or a
               // group that is due, whose pages are being reloaded.
  kWriting,    // With the storage.
  kCancelled,  // With the storage, but overwritten by a zero that has taken over its age.
  kWritten,    // Waits for a storage flush.
  kFlushing,   // Covered by the storage flush in flight.
  kGone,
};

// A range's state. Anyone may read it, but only DirtySet::move() changes it.
class CheckedState {
 public:
  operator RangeState() const { return value_; }

 private:
  friend class DirtySet;
  RangeState value_ = RangeState::kFresh;
};

// A change that is not yet durable. For data it stands for whatever its blocks hold when they are
// copied for write-back. Once collected it belongs to the loop's thread, except for `chain`.
struct alignas(64) Range {
  struct Links {
    RangeId previous = kNoId;
    RangeId next = kNoId;
  };

  uint64_t offset = 0;
  TimePoint since;  // Each new range gets a later stamp than the one before.
  TimePoint queued_at;
  uint32_t length = 0;    // For a group, that of all its pages, which may lie anywhere.
  uint32_t epoch = 0;     // Counts the barriers before it, and wraps.
  PageId page = kNoId;    // kData only.
  RangeId chain = kNoId;  // The next range of its page, under the page's lock.
  Links by_age;
  Links by_state;
  RangeKind kind = RangeKind::kData;
  CheckedState state;
  Zeroing zeroing = Zeroing::kKeepSpace;  // kZero only.
  uint8_t stream = 0;                     // The disk queue's.
  bool over_limit : 1 = false;
  bool fills_page : 1 = false;
  bool fills_cluster : 1 = false;
  bool scan : 1 = false;
  bool failed : 1 = false;
  bool watched : 1 = false;
  bool reloaded : 1 = false;  // Data that has come back from the log.
  bool damaged : 1 = false;   // A group of one page, whose copy in the log is bad.

  ByteRange bytes() const { return {offset, length}; }
  // Whether write-back may still take it.
  bool unwritten() const { return state >= RangeState::kWaiting && state <= RangeState::kQueued; }
};

// A list threaded through one pair of links of the ranges in an array.
template <Range::Links Range::*links>
class RangeList {
 public:
  explicit RangeList(Range* ranges = nullptr) : ranges_(ranges) {}

  bool empty() const { return size_ == 0; }
  uint64_t size() const { return size_; }
  RangeId front() const { return ends_.next; }
  RangeId back() const { return ends_.previous; }
  RangeId previous(RangeId id) const { return (ranges_[id].*links).previous; }
  RangeId next(RangeId id) const { return (ranges_[id].*links).next; }

  void push_back(RangeId id) { insert_before(kNoId, id); }
  // Before kNoId means last.
  void insert_before(RangeId place, RangeId id) {
    const RangeId previous = at(place).previous;
    at(id) = {previous, place};
    at(previous).next = at(place).previous = id;
    ++size_;
  }
  void remove(RangeId id) {
    const Range::Links gone = at(id);
    at(gone.previous).next = gone.next;
    at(gone.next).previous = gone.previous;
    --size_;
  }

 private:
  Range::Links& at(RangeId id) { return id == kNoId ? ends_ : ranges_[id].*links; }

  Range* ranges_;
  Range::Links ends_;
  uint64_t size_ = 0;
};

using AgeList = RangeList<&Range::by_age>;
using StateList = RangeList<&Range::by_state>;

}  // namespace lull
