#pragma once

#include <deque>

#include "cache/cache_state.h"
#include "cache/paths/flush_path.h"

namespace lull {

// Tells the journal how much of it is durable on the storage, and has the oldest data written when
// the log fills up. What a bad sector keeps from the storage is carried to the head of the log, so
// that it pins nothing. For the loop's thread.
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
  void make_room();
  void carry_failed();

  CacheState& state_;
  Waiters& waiters_;
  std::deque<Mark> marks_;
  Journal::Position marked_ = 0;
  Journal::Position released_ = 0;
  // All that could be written before this position has been pushed out.
  Journal::Position pushed_ = 0;
  // Once the log is committed this far, the rest has been carried, and `pushed_` can be released.
  std::optional<Journal::Position> carried_;
};

}  // namespace lull
