#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <vector>

#include "common/time.h"

namespace lull {

class Timer;
class Wakeup;

// A clock and its timers. Callbacks run one at a time on "the loop's thread": the one that runs a
// RealLoop, or that steps a VirtualLoop. Only now() and Wakeup::notify() are for other threads.
// A loop must outlive its timers and wakeups.
class EventLoop {
 public:
  EventLoop() = default;
  EventLoop(const EventLoop&) = delete;
  EventLoop& operator=(const EventLoop&) = delete;
  virtual ~EventLoop() = default;

  virtual TimePoint now() const = 0;

  // When the next timer is due, or kNever.
  TimePoint next_timer() const;

 protected:
  // Runs the earliest timer. Timers that are due together run in the order they were armed.
  void fire_next_timer();
  // Runs the wakeups that were notified, and tells whether there were any.
  bool run_wakeups();
  // For a loop that no other thread notifies, which spares it the atomic exchanges.
  void set_single_threaded() { single_threaded_ = true; }
  bool wakeups_pending() const { return wakeups_pending_.load(); }
  // Called from any thread once wakeups_pending() holds.
  virtual void interrupt() {}

 private:
  friend class Timer;
  friend class Wakeup;

  void remove(Timer& timer);
  void settle(size_t slot);
  bool exchange(std::atomic<bool>& flag, bool value) const;

  std::vector<Timer*> heap_;
  uint64_t armings_ = 0;
  std::vector<Wakeup*> wakeups_;
  std::atomic<bool> wakeups_pending_{false};
  bool single_threaded_ = false;
};

// Calls a function once for each arming. Destruction cancels it.
class Timer {
 public:
  Timer(EventLoop& loop, std::function<void()> callback)
      : loop_(loop), callback_(std::move(callback)) {}
  ~Timer() { cancel(); }
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;

  // Replaces an earlier arming. A time in the past means soon, never at once; kNever cancels.
  void arm(TimePoint due);
  void arm_after(Duration delay) { arm(loop_.now() + delay); }
  void cancel();
  bool armed() const { return due_ != kNever; }
  TimePoint due() const { return due_; }

 private:
  friend class EventLoop;

  EventLoop& loop_;
  std::function<void()> callback_;
  TimePoint due_ = kNever;
  uint64_t order_ = 0;
  size_t slot_ = 0;
};

// Lets any thread have a function called on the loop's thread. Notifications that arrive before
// the call merge into it. Create and destroy it on the loop's thread or while the loop is at rest.
class Wakeup {
 public:
  Wakeup(EventLoop& loop, std::function<void()> callback);
  ~Wakeup();
  Wakeup(const Wakeup&) = delete;
  Wakeup& operator=(const Wakeup&) = delete;

  void notify();

 private:
  friend class EventLoop;

  EventLoop& loop_;
  std::function<void()> callback_;
  std::atomic<bool> pending_{false};
};

}  // namespace lull
