#pragma once

#include <deque>

#include "cache/cache_state.h"
#include "cache/waiters.h"

namespace lull {

// Tells the journal how much of it is durable on the storage, and has the oldest data written when
// the log fills up. For the loop's thread.
class JournalTail {
 public:
  JournalTail(CacheState& state, Waiters& waiters) : state_(state), waiters_(waiters) {}

  void run();

 private:
  // Whatever was appended before `position` belongs to ranges no younger than `stamp`.
  struct Mark {
    Journal::Position position;
    TimePoint stamp;
  };

  void add_mark();

  CacheState& state_;
  Waiters& waiters_;
  std::deque<Mark> marks_;
  Journal::Position marked_ = 0;
  Journal::Position released_ = 0;
};

}  // namespace lull
