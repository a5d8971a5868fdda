#pragma once

#include "cache/dirty/logged_pages.h"
#include "cache/durability/frame_notes.h"
#include "cache/memory/dirty_quota.h"

namespace lull {

// Frees memory without the storage's help: once half of the cache is dirty, the oldest pages that
// the log has committed are spilled. For the loop's thread.
class Spiller {
 public:
  struct Parts {
    const Geometry& geometry;
    const Tuning& tuning;
    PagePool& pool;
    const DirtyQuota& quota;
    DirtySet& dirty;
    LoggedPages& logged;
    Journal& journal;
    FrameNotes& notes;
  };

  explicit Spiller(const Parts& parts);

  // Returns whether it has spilled any.
  bool run();
  // Whether pages wait only for a commit before they are spilled.
  bool expects_more() const { return awaited_ != 0; }
  // The size at which a group is closed, so that the log is released in small steps.
  uint64_t group_bytes() const { return group_bytes_; }

 private:
  enum class Verdict : uint8_t { kStays, kAfterCommit, kNow };

  bool is_worth_a_look();
  Verdict judge(const LockedPage& page, uint64_t offset);
  RangeId group_for(RangeId range, RangeId last_group);

  const Parts parts_;
  const uint64_t group_bytes_;
  Journal::Position awaited_ = 0;
  uint32_t least_used_ = 0;  // Of the quota, since the last look.
  std::vector<RangeId> ranges_;
};

}  // namespace lull
