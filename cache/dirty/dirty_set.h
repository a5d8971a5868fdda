#pragma once

#include <optional>
#include <vector>

#include "cache/dirty/disk_queue.h"
#include "cache/dirty/intake.h"
#include "cache/dirty/zero_ranges.h"

namespace lull {

// Every range from its collection until it is durable: its state, the indexes by age and by
// address, and the order of epochs. Only the oldest epoch may be written, and the next only once
// that one is durable. For the loop's thread. A call that may free or requeue a range locks its
// page.
class DirtySet {
 public:
  DirtySet(const EventLoop& clock, const Geometry& geometry, const Tuning& tuning, PagePool& pool,
           Intake& intake, DiskQueue& queue, ZeroRanges& zeroes, Meters& meters);

  const Range& operator[](RangeId id) const { return ranges_[id]; }
  bool holds(RangeId id) const { return present_[id]; }
  RangeId id_limit() const { return present_.size(); }

  // After the pool and the intake have been resized.
  void resize();

  // Takes a range that is younger than all others. It waits.
  void adopt(RangeId id);
  // For a fresh range whose page is valid throughout: makes it stand for all of that page.
  void widen_to_page(RangeId id);
  // `heir` overwrites all of `victim`, in the same epoch, and takes over its age.
  void swallow(RangeId victim, RangeId heir);
  // A patch becomes data in two steps: it joins a page's chain, and is converted once that page's
  // lock is released.
  void chain(RangeId id, const LockedPage& page);
  void convert_patch(RangeId id, PageId page);
  void note_fills_page(RangeId id) { ranges_[id].fills_page = true; }

  // For LoggedPages. A group is waiting, held, resting, or due, which is kFetching.
  static RangeState state_as_group(RangeState state) {
    return state == RangeState::kWaiting || state == RangeState::kHeld ? state
                                                                       : RangeState::kFetching;
  }
  // An empty group with the age and the standing of `model`, just before it. kNoId without room.
  RangeId make_group(RangeId model);
  // It ends when nothing is left.
  void resize_group(RangeId group, int64_t bytes);
  void rest_group(RangeId group, bool damaged);
  // Unwritten data that a group has taken over.
  void drop(RangeId id);
  // `heir` replaces a page of the group, and takes over its age and its turn.
  void inherit(RangeId heir, RangeId group);
  // Queues a page of a due group as data. The caller has claimed it from the quota.
  bool reload(RangeId group, const LockedPage& page, ByteRange bytes);
  const StateList& due_groups() const { return due_; }
  uint64_t due_group_bytes() const { return due_group_bytes_; }
  uint64_t waiting_group_bytes() const { return waiting_group_bytes_; }
  // Those that are queued, and have not failed.
  uint64_t reloaded_ranges() const { return reloaded_; }

  void hold(RangeId id) { move(id, RangeState::kHeld); }
  // Queues a waiting or held range, and all that barriers put before it. Ignores any other.
  void queue(RangeId id);
  void queue_through(TimePoint stamp);
  // The same, and has it made durable although nobody waits for it.
  void push_through(TimePoint stamp);
  // Whether that is still going on, apart from bad sectors, and whether it lacks only a flush.
  bool pushing() const {
    return std::min(oldest_sound_not_written(), oldest_unflushed()) <= pushed_;
  }
  bool push_needs_flush() const {
    return oldest_written_ <= pushed_ && oldest_sound_not_written() > pushed_;
  }
  void queue_region(uint32_t epoch, ByteRange region);
  void queue_pages(PageId from, PageId to, TimePoint stamp);

  // Write-back takes an unwritten range, as kWriting or kFetching, and later reports on it.
  void take(RangeId id, RangeState state);
  // Cuts all after the first `length` bytes off a zero that is kWriting. Returns that rest, as
  // kWriting too, or kNoId if there is no range for it.
  RangeId split_zero(RangeId id, uint64_t length);
  void written(RangeId id);
  // One that has `failed` rests outside the disk queue, where it holds up no other, until woken.
  void put_back(RangeId id, DiskQueue::Place place, bool failed);
  void wake_resting();
  bool any_resting() const { return !resting_.empty(); }

  // Around a storage flush. Ranges of a failed one are queued again, with those written meanwhile.
  void begin_flush();
  void flush_succeeded();
  void flush_failed(bool blame);
  // Moves on to the next epoch if this one is durable.
  void advance_epoch();

  bool empty() const { return by_age_.empty() && written_.empty() && flushing_.empty(); }
  // The stamp of the oldest range that is not durable, of the oldest that the storage has yet to
  // get, of the oldest that it has, and of the oldest that no flush covers yet. kNever if there is
  // none.
  TimePoint oldest() const { return std::min(oldest_not_written(), oldest_unflushed()); }
  TimePoint oldest_not_written() const {
    return by_age_.empty() ? kNever : ranges_[by_age_.front()].since;
  }
  // As oldest_not_written(), but a few ranges that have failed do not count, since they may never
  // be written. Many do, for then the storage as a whole is at fault.
  TimePoint oldest_sound_not_written() const;
  TimePoint oldest_unflushed() const { return std::min(oldest_written_, oldest_flushing_); }
  TimePoint oldest_written() const { return oldest_written_; }
  TimePoint first_written_at() const { return first_written_at_; }
  uint64_t written_ranges() const { return written_.size(); }
  // All of the oldest epoch is written, and a later one waits for its flush.
  bool barrier_reached() const {
    return !by_age_.empty() && ranges_[by_age_.front()].epoch != epoch_;
  }
  uint32_t epoch() const { return epoch_; }
  uint64_t failed_ranges() const { return failed_; }
  uint64_t failed_zeroes() const { return failed_zeroes_; }
  // Those that have failed and are older than oldest_sound_not_written().
  std::vector<RangeId> oldest_failed() const;

  const AgeList& by_age() const { return by_age_; }  // Without what is written.
  const StateList& waiting() const { return waiting_; }
  const StateList& held() const { return held_; }
  const AddressIndex& unwritten() const { return by_address_; }
  RangeId oldest_writable() const;  // A sound one, if there is any.
  RangeId first_writable_data() const;
  uint64_t waiting_pages() const { return waiting_pages_; }
  uint64_t bytes(RangeKind kind) const { return bytes_[static_cast<size_t>(kind)]; }
  uint64_t unwritten_count(RangeKind kind) const { return unwritten_[static_cast<size_t>(kind)]; }
  uint64_t unwritten_bytes() const { return unwritten_bytes_; }
  // Of zeroes, without discards.
  uint64_t unwritten_zero_bytes() const { return unwritten_zero_bytes_; }

  template <typename Visit>
  void for_each(Visit visit) const {
    for_each_younger(TimePoint::min(), [&](RangeId id) { visit(ranges_[id]); });
  }

  // Calls `visit(id)` for the ranges that are younger than `stamp`, in no order.
  template <typename Visit>
  void for_each_younger(TimePoint stamp, Visit visit) const {
    for (RangeId id = by_age_.back(); id != kNoId && ranges_[id].since > stamp;
         id = by_age_.previous(id)) {
      visit(id);
    }
    for (const StateList* list : {&written_, &flushing_}) {
      for (RangeId id = list->front(); id != kNoId; id = list->next(id)) {
        if (ranges_[id].since > stamp) visit(id);
      }
    }
  }

  // How many ranges have been queued since the last call.
  uint64_t take_burst() { return std::exchange(burst_, 0); }
  void watch(RangeId id) { ranges_[id].watched = true; }
  // Watched ranges that have been written, have failed or have gone. The reader empties it.
  std::vector<RangeId>& changed() { return changed_; }

 private:
  // `place` is for the disk queue, and `before` for the waiting and the held ranges.
  void move(RangeId id, RangeState to, DiskQueue::Place place = DiskQueue::Place::kLast,
            RangeId before = kNoId);
  void tally(const Range& range, int64_t change);
  StateList* list_of(const Range& range);
  RangeId insert_by_age(RangeId id, RangeId from);
  void mark_failed(Range& range);
  RangeId first_sound() const;
  void enqueue(RangeId id, DiskQueue::Place place = DiskQueue::Place::kLast);
  void queue_epoch();
  void release(RangeId id);
  void report(RangeId id);

  const EventLoop& clock_;
  const Geometry& geometry_;
  const Tuning& tuning_;
  PagePool& pool_;
  Intake& intake_;
  DiskQueue& queue_;
  ZeroRanges& zeroes_;
  Meters& meters_;
  Range* const ranges_;

  AgeList by_age_{ranges_};     // Until written. Epochs follow each other in it.
  AddressIndex by_address_;     // The unwritten ones.
  StateList waiting_{ranges_};  // By age too.
  StateList held_{ranges_};
  StateList due_{ranges_};
  StateList resting_{ranges_};
  StateList written_{ranges_};
  StateList flushing_{ranges_};
  TimePoint oldest_written_ = kNever;
  TimePoint oldest_flushing_ = kNever;
  TimePoint first_written_at_ = kNever;

  TimePoint pushed_ = TimePoint::min();

  uint32_t epoch_ = 0;
  std::optional<uint32_t> wanted_epoch_;  // The latest in which a range is deferred.

  std::vector<bool> present_;  // A range that is not may be in a writer's hands.
  std::vector<uint8_t> waiting_in_page_;
  uint64_t waiting_pages_ = 0;
  std::array<uint64_t, 4> bytes_{};
  std::array<uint64_t, 4> unwritten_{};
  uint64_t unwritten_bytes_ = 0;
  uint64_t unwritten_zero_bytes_ = 0;
  uint64_t waiting_group_bytes_ = 0;
  uint64_t due_group_bytes_ = 0;
  uint64_t reloaded_ = 0;
  uint64_t failed_ = 0;
  uint64_t failed_zeroes_ = 0;
  uint64_t burst_ = 0;
  std::vector<RangeId> changed_;
};

}  // namespace lull
