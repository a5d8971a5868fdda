#pragma once

#include <deque>
#include <set>

#include "cache/backlog/collector.h"
#include "cache/memory/payload.h"
#include "journal/journal.h"

namespace lull {

// Tells the journal how much of it is durable on the storage, and has the oldest data written when
// the log fills up. What a bad sector keeps from the storage is carried to the head of the log, so
// that it pins nothing. For the loop's thread.
class JournalTail {
 public:
  struct Parts {
    Wakeup& wakeup;
    const Geometry& geometry;
    Payload payload;
    PagePool& pool;
    PatchStore& patches;
    Intake& intake;
    const ZeroRanges& zeroes;
    DirtySet& dirty;
    Collector& collector;
    Journal& journal;
    LoggedPages& logged;
    const Meters& meters;
  };

  explicit JournalTail(const Parts& parts) : parts_(parts) {}

  // All before `drained` is known to be durable on the storage.
  void run(Journal::Position drained);
  // All that was appended before `position` belongs to ranges that exist now, or is durable.
  void add_mark(Journal::Position position);
  // As Durability::allowance().
  uint64_t allowance() const;

 private:
  // Whatever was appended before `position` belongs to ranges no younger than `stamp`.
  struct Mark {
    Journal::Position position;
    TimePoint stamp;
  };

  void pace_writers(double fullness);
  bool add_carried(RangeId id, std::set<uint64_t>& pages,
                   std::vector<LoggedPages::Entry>& lost) const;
  void make_room();
  void carry_failed();
  void copy_known_bytes(uint64_t offset, std::vector<Journal::Piece>& pieces);

  const Parts parts_;
  std::deque<Mark> marks_;
  Journal::Position marked_ = 0;
  Journal::Position released_ = 0;
  // All that could be written before this position has been pushed out.
  Journal::Position pushed_ = 0;
  // Once the log is committed this far, the rest has been carried, and `pushed_` can be released.
  std::optional<Journal::Position> carried_;

  // While the log is crowded, writers may add this much, and more as data goes home.
  std::optional<double> credit_bytes_;
  uint64_t seen_written_bytes_ = 0;
  uint64_t seen_logged_bytes_ = 0;
};

}  // namespace lull
