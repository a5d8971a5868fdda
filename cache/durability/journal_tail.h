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
    const Journal& journal;
    LoggedPages& logged;
  };

  explicit JournalTail(const Parts& parts) : parts_(parts) {}

  // All before `drained` is known to be durable on the storage.
  void run(Journal::Position drained);
  // All that was appended before `position` belongs to ranges that exist now, or is durable.
  void add_mark(Journal::Position position);
  // Whether room is on its way, by write-back or by a release that is being recorded.
  bool makes_room() const {
    return parts_.dirty.pushing() || parts_.journal.commits.released() < released_;
  }

  // A crowded log is emptied in steps of this part of it, which its writers hardly notice.
  static constexpr uint64_t kStepsPerLog = 16;

 private:
  // Whatever was appended before `position` belongs to ranges no younger than `stamp`.
  struct Mark {
    Journal::Position position;
    TimePoint stamp;
  };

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
};

}  // namespace lull
