#pragma once

#include <array>
#include <atomic>

#include "cache/dirty/range.h"
#include "cache/memory/dirty_quota.h"
#include "cache/tuning.h"
#include "common/loop/event_loop.h"

namespace lull {

// Who makes a change: a client's thread, which gives way, or the loop's.
enum class Caller : uint8_t { kClient, kLoop };

enum class Admission : uint8_t {
  kAdmitted,
  kNoRoom,
  kNoRoomForStream,  // There is still room for writers that are not one long stream.
  kNewEpoch,         // A barrier came in between: look again.
};

// Where changes enter. It owns the pool of ranges, stamps each new one with its time and epoch,
// admits it if there is room, and keeps it until the loop's thread collects it. Thread-safe; its
// lock is taken after a page's.
class Intake {
 public:
  // While one exists, clients make no change and no barrier. For the loop's thread.
  class Pause {
   public:
    explicit Pause(Intake& intake);
    ~Pause() { intake_.paused_.store(false, std::memory_order_release); }
    Pause(const Pause&) = delete;
    Pause& operator=(const Pause&) = delete;

   private:
    Intake& intake_;
  };

  // `news` is notified of a range that arrives while the loop is not polling.
  Intake(const EventLoop& clock, const Geometry& geometry, const Tuning& tuning, DirtyQuota& quota,
         Wakeup& news, uint32_t most_pages = 0);

  Range* ranges() const { return ranges_; }
  // Writers wait when this many ranges are in use. Beyond them are spares.
  uint32_t range_capacity() const { return capacity_; }
  uint32_t range_ids() const { return capacity_ + kSpareRanges; }
  uint32_t epoch() const { return epoch_.load(std::memory_order_acquire); }
  bool paused() const { return paused_.load(std::memory_order_acquire); }

  // Makes ranges for `blocks` of a page, if `epoch` is still the current one.
  Admission add(const LockedPage& page, uint64_t offset, BlockMask blocks, uint32_t epoch,
                Caller caller);
  // Ends the epoch. Refuses a client during a pause.
  bool barrier(Caller caller);

  // The rest is for the loop's thread.

  // A patch or zero, or kNoId if there is no room. It uses up to `weight` of the allowance. With
  // none it needs no allowance, and may be a spare. Needs a pause with everything collected.
  RangeId make(RangeKind kind, ByteRange bytes, uint64_t weight = 1, Zeroing zeroing = {});
  // A copy of `range`, which may be a spare, or kNoId.
  RangeId duplicate(const Range& range);
  void free(RangeId id, bool page_is_clean);
  // The fresh ranges, oldest first, linked by Range::by_state.next.
  RangeId collect();
  // No range has a later stamp so far.
  TimePoint last_stamp();
  // While the loop polls, writers spare themselves the wake-up. Stopping fails if ranges wait.
  bool stop_polling();

  // `allowance` ranges beyond those collected may be made. Clients do not overtake those who wait.
  void regulate(uint64_t allowance, bool writers_wait, bool streams_wait);
  // While it is closed, only the loop's thread makes ranges.
  void open_to_clients(bool open);
  void retune(const Tuning& tuning);
  // For a cache of that many pages. No other thread may be in it, and to shrink it must have no
  // range. Throws Error if it cannot grow.
  void resize(uint32_t pages);

 private:
  // For cutting zeroes and for trims that must get past a full cache. Each may take half.
  static constexpr uint32_t kSpareRanges = 256;

  // Writes that follow each other on the disk.
  struct WriteStream {
    uint64_t end = UINT64_MAX;
    uint64_t bytes = 0;
  };

  RangeId allocate(RangeKind kind, ByteRange bytes, TimePoint now) LULL_REQUIRES(mutex_);
  RangeId take_id() LULL_REQUIRES(mutex_);
  WriteStream* stream_ending_at(uint64_t offset) LULL_REQUIRES(mutex_);
  void extend_stream(Range& range) LULL_REQUIRES(mutex_);

  const EventLoop& clock_;
  const Geometry& geometry_;
  DirtyQuota& quota_;
  Wakeup& news_;
  uint32_t capacity_;
  Mapping memory_;
  Range* const ranges_;
  std::atomic<uint32_t> epoch_{0};
  std::atomic<bool> paused_{false};

  alignas(64) SpinLock mutex_;
  uint32_t in_use_ LULL_GUARDED_BY(mutex_) = 0;
  RangeId free_ LULL_GUARDED_BY(mutex_) = kNoId;
  std::atomic<RangeId> fresh_head_{kNoId};  // Read without the lock, to see if there are any.
  RangeId fresh_tail_ LULL_GUARDED_BY(mutex_) = kNoId;
  uint64_t fresh_count_ LULL_GUARDED_BY(mutex_) = 0;
  uint64_t allowance_ LULL_GUARDED_BY(mutex_) = UINT64_MAX;
  TimePoint last_stamp_ LULL_GUARDED_BY(mutex_) = TimePoint::min();
  bool epoch_has_data_ LULL_GUARDED_BY(mutex_) = false;
  bool polling_ LULL_GUARDED_BY(mutex_) = false;
  bool open_to_clients_ LULL_GUARDED_BY(mutex_) = true;
  bool unregulated_ = true;  // The loop's own.
  bool writers_wait_ LULL_GUARDED_BY(mutex_) = false;
  bool streams_wait_ LULL_GUARDED_BY(mutex_) = false;
  uint32_t stream_page_limit_ LULL_GUARDED_BY(mutex_) = 0;
  uint64_t eager_cluster_ LULL_GUARDED_BY(mutex_) = 0;
  uint64_t scan_after_ LULL_GUARDED_BY(mutex_) = 0;
  std::array<WriteStream, 8> streams_ LULL_GUARDED_BY(mutex_);
  uint32_t next_stream_ LULL_GUARDED_BY(mutex_) = 0;
};

}  // namespace lull
