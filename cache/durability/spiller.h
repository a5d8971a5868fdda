#pragma once

#include "cache/durability/frame_notes.h"
#include "cache/durability/journal_tail.h"
#include "journal/recovery/backlog.h"

namespace lull {

// Frees memory without the storage's help: once half of the cache is dirty, the oldest pages that
// the log has committed are spilled. It tells the policy's backlog how much room that gives. For
// the loop's thread.
class Spiller {
 public:
  struct Parts {
    Wakeup& wakeup;
    const Geometry& geometry;
    const Tuning& tuning;
    PagePool& pool;
    const DirtyQuota& quota;
    Intake& intake;
    DirtySet& dirty;
    LoggedPages& logged;
    DirtyBacklog& backlog;
    Collector& collector;
    const Journal& journal;
    FrameNotes& notes;
    JournalTail& tail;
    bool bypassed;  // Writes may go past the log.
  };

  explicit Spiller(const Parts& parts);

  // Once in each turn of the loop.
  void run();
  // At the start: takes over the whole pages of a log as spilled ones. Throws Error.
  void restore(std::span<const LogBacklog::Page> pages);

 private:
  enum class Verdict : uint8_t { kStays, kAfterCommit, kNow };

  bool is_worth_a_look();
  bool spill();
  Verdict judge(const LockedPage& page, uint64_t offset);
  RangeId group_for(RangeId range, RangeId last_group);

  const Parts parts_;
  // The size at which a group is closed, so that the log is released in small steps.
  const uint64_t group_bytes_;
  Journal::Position awaited_ = 0;  // If not 0, pages wait only for this commit to be spilled.
  uint32_t least_used_ = 0;        // Of the quota, since the last look.
  std::vector<RangeId> ranges_;
};

}  // namespace lull
