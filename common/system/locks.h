#pragma once

#include <sched.h>

#include <atomic>
#include <mutex>

// Clang checks these in scripts/lint.
#ifdef __clang__
#define LULL_THREADS(attribute) __attribute__((attribute))
#else
#define LULL_THREADS(attribute)
#endif
#define LULL_GUARDED_BY(mutex) LULL_THREADS(guarded_by(mutex))
#define LULL_REQUIRES(mutex) LULL_THREADS(requires_capability(mutex))
#define LULL_UNCHECKED LULL_THREADS(no_thread_safety_analysis)

namespace lull {

class LULL_THREADS(capability("mutex")) Mutex {
 public:
  void lock() LULL_THREADS(acquire_capability()) LULL_UNCHECKED { mutex_.lock(); }
  void unlock() LULL_THREADS(release_capability()) LULL_UNCHECKED { mutex_.unlock(); }

 private:
  std::mutex mutex_;
};

// For sections that are short and never block. It takes one byte, and one atomic operation where a
// mutex takes two.
class LULL_THREADS(capability("mutex")) SpinLock {
 public:
  bool try_lock() LULL_THREADS(try_acquire_capability(true)) { return take(); }
  void lock() LULL_THREADS(acquire_capability()) {
    if (!take()) wait();
  }
  void unlock() LULL_THREADS(release_capability()) {
    locked_.store(false, std::memory_order_release);
  }

 private:
  bool take() { return !locked_.exchange(true, std::memory_order_acquire); }
  // A short spin suffices unless the holder has lost the CPU.
  [[gnu::noinline]] void wait() {
    for (int spins = 0; locked_.load(std::memory_order_relaxed) || !take(); ++spins) {
      if (spins > 1000) sched_yield();
    }
  }

  std::atomic<bool> locked_{false};
};

// Holds either kind until it ends. In between it can let go, as std::condition_variable_any needs.
template <typename Kind>
class LULL_THREADS(scoped_lockable) Lock {
 public:
  explicit Lock(Kind& mutex) LULL_THREADS(acquire_capability(mutex)) : mutex_(mutex) {
    mutex.lock();
  }
  ~Lock() LULL_THREADS(release_capability()) {
    if (held_) mutex_.unlock();
  }
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;

  void lock() LULL_THREADS(acquire_capability()) {
    mutex_.lock();
    held_ = true;
  }
  void unlock() LULL_THREADS(release_capability()) {
    held_ = false;
    mutex_.unlock();
  }

 private:
  Kind& mutex_;
  bool held_ = true;
};

}  // namespace lull
