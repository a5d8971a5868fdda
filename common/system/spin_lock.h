#pragma once

#include <sched.h>

#include <atomic>

namespace lull {

// For sections that are short and never block. It takes one byte, and one atomic operation where a
// mutex takes two.
class SpinLock {
 public:
  bool try_lock() { return !locked_.exchange(true, std::memory_order_acquire); }
  void lock() {
    if (!try_lock()) wait();
  }
  void unlock() { locked_.store(false, std::memory_order_release); }

 private:
  // A short spin suffices unless the holder has lost the CPU.
  [[gnu::noinline]] void wait() {
    for (int spins = 0; locked_.load(std::memory_order_relaxed) || !try_lock(); ++spins) {
      if (spins > 1000) sched_yield();
    }
  }

  std::atomic<bool> locked_{false};
};

}  // namespace lull
