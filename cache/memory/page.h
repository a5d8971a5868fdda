#pragma once

#include <cstdint>
#include <utility>

#include "cache/memory/geometry.h"
#include "common/error.h"
#include "common/system/locks.h"

namespace lull {

inline constexpr uint32_t kNoId = UINT32_MAX;

// What the cache knows about the contents of one frame. It is reached through a LockedPage, and
// all of it is under that lock.
class Page {
 public:
  // A block is *valid* if the frame has its current contents.
  BlockMask valid() const { return valid_; }
  bool has_all(BlockMask blocks) const { return (blocks & ~valid_) == 0; }
  bool has_any(BlockMask blocks) const { return (blocks & valid_) != 0; }
  void make_valid(BlockMask blocks) { valid_ |= blocks; }

  // A block is *open* if it is dirty and not yet copied for write-back, so that a rewrite needs no
  // new range.
  BlockMask open() const { return open_; }
  void close(BlockMask blocks) { open_ &= ~blocks; }
  void reopen(BlockMask blocks) { open_ |= blocks; }

  // Its ranges, which are not yet durable, form a chain. They are all of one epoch.
  bool dirty() const { return ranges_ != kNoId; }
  uint32_t first_range() const { return ranges_; }
  uint32_t epoch() const { return epoch_; }
  // Opens `blocks`, and returns the range that was first until now.
  uint32_t add_range(uint32_t range, BlockMask blocks, uint32_t epoch) {
    LULL_CHECK(!dirty() || epoch == epoch_);
    open_ |= blocks;
    epoch_ = epoch;
    return std::exchange(ranges_, range);
  }
  void drop_first_range(uint32_t next) { ranges_ = next; }

  // It is *pinned* while a fetch is on its way to fill it.
  bool pinned() const { return fetch_ != kNoId; }
  uint32_t fetch() const { return fetch_; }
  void pin(uint32_t fetch) {
    LULL_CHECK(!pinned());
    fetch_ = fetch;
  }
  void unpin() { fetch_ = kNoId; }

  // It is *held* from when it is fetched for a write until that write has landed.
  bool held() const { return held_; }
  void set_held(bool held) { held_ = held; }

  bool evictable() const { return !dirty() && !pinned() && !held_; }
  bool referenced() const { return referenced_; }
  void note_read() { referenced_ = true; }
  void note_rewrite() { referenced_ = true; }
  // Whether either has happened since this was last asked.
  bool take_referenced() {
    const bool was = referenced_;
    referenced_ = false;
    return was;
  }

  // A read of a marked page calls for more read-ahead.
  void mark_for_read_ahead() { ahead_mark_ = true; }
  bool take_read_ahead_mark() {
    const bool was = ahead_mark_;
    ahead_mark_ = false;
    return was;
  }

  // For a frame that is put to a new use.
  void clear() {
    LULL_CHECK(evictable());
    valid_ = open_ = 0;
    referenced_ = ahead_mark_ = false;
  }

  // It is LockedPage, and not clang, that sees to these.
  void lock() LULL_UNCHECKED { lock_.lock(); }
  bool try_lock() LULL_UNCHECKED { return lock_.try_lock(); }
  void unlock() LULL_UNCHECKED { lock_.unlock(); }

 private:
  SpinLock lock_;
  BlockMask valid_ = 0;
  BlockMask open_ = 0;
  bool referenced_ : 1 = false;
  bool ahead_mark_ : 1 = false;
  bool held_ : 1 = false;
  uint32_t epoch_ = 0;
  uint32_t ranges_ = kNoId;
  uint32_t fetch_ = kNoId;
};

}  // namespace lull
