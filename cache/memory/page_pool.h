#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <utility>
#include <vector>

#include "cache/memory/page.h"
#include "common/system/locks.h"
#include "common/system/mapping.h"

namespace lull {

using PageId = uint32_t;

// The pool's entry for one frame, which is a page's worth of memory. The frame is *attached* while
// it is the current copy of a page of the disk. A detached one holds an older version that a
// barrier still needs, or patches, or nothing.
struct alignas(32) Frame {
  static constexpr uint64_t kDetached = UINT64_MAX;

  std::atomic<uint64_t> number{kDetached};  // Changes under both the page's lock and the pool's.
  Page page;
  // Changed under the pool's lock.
  std::atomic<PageId> hash_next{kNoId};
  PageId queue_next = kNoId;  // kNoId: in no eviction queue. The last of a queue names itself.
};
static_assert(sizeof(Frame) == 32);

// Holds a page's lock, or nothing. A thread holds one attached page at a time.
class LockedPage {
 public:
  LockedPage() = default;
  LockedPage(LockedPage&& other) noexcept
      : frame_(std::exchange(other.frame_, nullptr)), id_(other.id_) {}
  LockedPage& operator=(LockedPage&& other) noexcept {
    unlock();
    frame_ = std::exchange(other.frame_, nullptr);
    id_ = other.id_;
    return *this;
  }
  ~LockedPage() { unlock(); }

  explicit operator bool() const { return frame_ != nullptr; }
  Page* operator->() const { return &frame_->page; }
  PageId id() const { return id_; }
  bool attached() const {
    return frame_->number.load(std::memory_order_relaxed) != Frame::kDetached;
  }
  void unlock() {
    if (frame_ != nullptr) std::exchange(frame_, nullptr)->page.unlock();
  }

 private:
  friend class PagePool;
  LockedPage(Frame* frame, PageId id) : frame_(frame), id_(id) {}

  Frame* frame_ = nullptr;
  PageId id_ = kNoId;
};

// The cache's memory, its index by page number, and the eviction of clean pages. Thread-safe.
// A lookup that hits takes only the page's own lock; the pool's lock is taken after a page's.
class PagePool {
 public:
  PagePool(uint32_t pages, uint32_t page_bytes, bool payload, uint32_t most_pages = 0);

  // No other thread may be in the pool. The frames that go must be free or clean, and their memory
  // goes back to the system. Throws Error if it cannot grow, and is then unchanged.
  void resize(uint32_t pages);

  uint32_t size() const { return size_; }
  std::byte* data(PageId id) const { return memory_.data() + uint64_t{id} * page_bytes_; }

  LockedPage lock(PageId id) {
    frames_[id].page.lock();
    return {&frames_[id], id};
  }

  // May miss a page that is there, if the index changes meanwhile.
  LockedPage find_quickly(uint64_t number) {
    if (const PageId guess = guess_for(number); guess < size_) prefetch(guess);
    PageId id = bucket(number).load(std::memory_order_acquire);
    for (int steps = 0; id != kNoId && steps < 16; ++steps) {
      prefetch(id);
      if (frames_[id].number.load(std::memory_order_relaxed) == number) return lock_as(id, number);
      id = frames_[id].hash_next.load(std::memory_order_acquire);
    }
    return {};
  }
  LockedPage find(uint64_t number) { return look_up(number, false); }
  // Finds the page or adds an empty one, which the caller fills or settles. Gives nothing if no
  // frame is free or clean.
  LockedPage acquire(uint64_t number) { return look_up(number, true); }
  // Whether a new page would push out another.
  bool full();
  // A detached frame, or nothing.
  LockedPage take_frame();

  void detach(const LockedPage& page);
  // Frees every attached page. None may be dirty, held or being fetched.
  void forget_all();
  // Detaches `page` and attaches `frame` in its place.
  void replace(const LockedPage& page, const LockedPage& frame);
  // For a page that may have lost its last range, fetch or hold: lets it be evicted or used again.
  // Pages of a `scan` are evicted before others.
  void settle(const LockedPage& page, bool scan = false);

  // Calls `visit(number, page)` for the attached pages in [from, to), in order. Empty stretches
  // cost little; after `most_regions` others it stops. Returns the number that it got to.
  template <typename Visit>
  uint64_t for_each_attached(uint64_t from, uint64_t to, uint64_t most_regions, Visit visit) {
    while (from < to && most_regions > 0) {
      const uint64_t end = std::min(to, round_up(from + 1, kRegionPages));
      if (region_counts_[region_slot(from)].load(std::memory_order_relaxed) != 0) {
        --most_regions;
        for (; from < end; ++from) {
          if (LockedPage page = find(from)) visit(from, page);
        }
      }
      from = end;
    }
    return from;
  }

 private:
  // Attached pages are counted by hashed regions of this size.
  static constexpr uint64_t kRegionPages = 256;

  struct Queue {
    PageId head = kNoId;
    PageId tail = kNoId;
    uint32_t length = 0;
  };

  // Neighbouring pages get neighbouring buckets, which spares long requests most cache misses.
  std::atomic<PageId>& bucket(uint64_t number) {
    return buckets_[(scatter(number >> 6) + number) & (bucket_count_ - 1)];
  }
  size_t region_slot(uint64_t number) const {
    return scatter(number / kRegionPages) & (region_counts_.size() - 1);
  }
  // In a large cache the bucket, the page and its data are each far away. Pages that came in order
  // have frames in order, so a table small enough to stay near can often name the frame at once.
  std::atomic<uint32_t>& frame_shift(uint64_t number) {
    return frame_shifts_[number / kRegionPages % frame_shifts_.size()];
  }
  PageId guess_for(uint64_t number) {
    return static_cast<PageId>(number) + frame_shift(number).load(std::memory_order_relaxed);
  }
  // GCC drops a call of a function that only prefetches.
  [[gnu::always_inline]] void prefetch(PageId id) const {
    __builtin_prefetch(&frames_[id]);
    if (payload_) __builtin_prefetch(data(id));
  }
  LockedPage lock_as(PageId id, uint64_t number) {
    LockedPage page = lock(id);
    if (frames_[id].number.load(std::memory_order_relaxed) != number) page.unlock();
    return page;
  }

  LockedPage look_up(uint64_t number, bool add);

  void build_index() LULL_REQUIRES(mutex_);
  LockedPage free_frame() LULL_REQUIRES(mutex_);
  LockedPage evict_from(Queue& queue, bool second_chance) LULL_REQUIRES(mutex_);
  void link(PageId id, uint64_t number) LULL_REQUIRES(mutex_);
  void unlink(PageId id) LULL_REQUIRES(mutex_);
  void link_into_chain(PageId id) LULL_REQUIRES(mutex_);
  void unlink_from_chain(PageId id) LULL_REQUIRES(mutex_);
  void push(Queue& queue, PageId id) LULL_REQUIRES(mutex_);
  PageId pop(Queue& queue) LULL_REQUIRES(mutex_);

  uint32_t size_;
  const uint32_t page_bytes_;
  const bool payload_;  // Without it, only patches use the frames.
  Mapping memory_;
  Mapping descriptors_;
  Frame* const frames_;
  size_t bucket_count_ = 0;
  Mapping bucket_memory_;  // For the sake of huge pages.
  std::atomic<PageId>* const buckets_;
  std::vector<std::atomic<uint32_t>> region_counts_;
  std::array<std::atomic<uint32_t>, 8192> frame_shifts_{};

  alignas(64) SpinLock mutex_;
  uint32_t never_used_ LULL_GUARDED_BY(mutex_) = 0;
  std::vector<PageId> free_ LULL_GUARDED_BY(mutex_);
  // A page that gets dirty stays queued until eviction meets it, which keeps writes off this lock.
  Queue clean_ LULL_GUARDED_BY(mutex_);
  Queue scanned_ LULL_GUARDED_BY(mutex_);
};

}  // namespace lull
