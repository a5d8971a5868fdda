#pragma once

#include <atomic>
#include <cstdint>

#include "common/error.h"

namespace lull {

// Counts the frames that cannot be evicted because they hold dirty data or patches. Writers stop
// at the limit. Half of the pool beyond it is a reserve, for write-back that needs a frame in order
// to free others. Thread-safe.
class DirtyQuota {
 public:
  DirtyQuota(uint32_t limit, uint32_t frames) { resize(limit, frames); }

  // No other thread may be using it.
  void resize(uint32_t limit, uint32_t frames) {
    limit_ = limit;
    urgent_limit_ = (limit + frames) / 2;
  }

  uint32_t used() const { return used_.load(std::memory_order_relaxed); }
  uint32_t limit() const { return limit_; }
  bool has_room() const { return used() < limit_; }
  bool has_urgent_room() const { return used() < urgent_limit_; }

  // If `urgent`, the frame may come out of the reserve.
  bool claim(bool urgent = false) {
    for (uint32_t now = used(); now < (urgent ? urgent_limit_ : limit_);) {
      if (used_.compare_exchange_weak(now, now + 1, std::memory_order_relaxed)) return true;
    }
    return false;
  }
  void release(uint32_t frames = 1) {
    const uint32_t before = used_.fetch_sub(frames, std::memory_order_relaxed);
    LULL_CHECK(before >= frames);
  }

 private:
  uint32_t limit_ = 0;
  uint32_t urgent_limit_ = 0;
  alignas(64) std::atomic<uint32_t> used_{0};
};

}  // namespace lull
