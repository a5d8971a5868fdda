#pragma once

#include <algorithm>

#include "common/loop/event_loop.h"

namespace lull {

// The virtual clock: time jumps from one timer to the next. For one thread.
class VirtualLoop final : public EventLoop {
 public:
  VirtualLoop() { set_single_threaded(); }

  TimePoint now() const override { return now_; }

  // Runs the next event that is due by `limit`. Returns false if there is none.
  bool step(TimePoint limit = kNever) {
    if (run_wakeups()) return true;
    const TimePoint due = next_timer();
    if (due == kNever || due > limit) return false;
    now_ = std::max(now_, due);
    fire_next_timer();
    return true;
  }

  void run_until(TimePoint time) {
    while (step(time)) {
    }
    now_ = std::max(now_, time);
  }
  void run_for(Duration duration) { run_until(now_ + duration); }

  // Runs until `done()` holds. Returns false if the events ran out or `limit` came first.
  template <typename Predicate>
  bool run_until_true(Predicate done, TimePoint limit = kNever) {
    while (!done()) {
      if (!step(limit)) return false;
    }
    return true;
  }

 private:
  TimePoint now_{};
};

}  // namespace lull
