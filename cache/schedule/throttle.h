#pragma once

#include "cache/durability/journal_tail.h"
#include "cache/paths/write_path.h"
#include "cache/resize/resizer.h"

namespace lull {

// Slows writers, whatever is short. Each shortage allows so many more dirty ranges, and the intake
// is given the least. The policy, which knows what the storage can do, gives the figure for time
// and memory. For the loop's thread.
class Throttle {
 public:
  struct Parts {
    const Geometry& geometry;
    const Tuning& tuning;
    Meters& meters;
    const DirtyQuota& quota;
    Intake& intake;
    const DirtySet& dirty;
    const DirtyBacklog& backlog;
    const WritePath& write_path;
    const Resizer& resizer;
    // Both are null unless every write needs room in a log.
    const Journal::Space* log;
    const JournalTail* tail;
  };

  explicit Throttle(const Parts& parts) : parts_(parts) {}

  // Once in each turn of the loop.
  void follow_log();
  // Returns true if writers were allowed nothing until now, and may go on.
  bool regulate(Allowance by_policy);

  // Whether writers wait for something that the policy's write-back would mend.
  bool writers_wait() const;
  // Whether they wait for that, or for write-back that the engine has begun itself.
  bool writers_wait_for_storage() const {
    return writers_wait() || (parts_.write_path.anyone_waits() && parts_.dirty.pushing());
  }
  bool short_of_memory() const { return short_of_pages() || short_of_ranges(); }

 private:
  struct Shrink {
    uint64_t backlog_bytes;
    uint64_t written_bytes;
  };

  uint64_t allowed_by_log() const;
  uint64_t allowed_by_shrink();
  std::optional<WaitCause> wait_cause() const;
  bool short_of_pages() const { return parts_.quota.used() >= parts_.quota.limit() / 4 * 3; }
  bool short_of_ranges() const;

  const Parts parts_;
  Allowance without_log_;
  uint64_t allowed_ = UINT64_MAX;
  std::optional<Shrink> shrink_;  // How things stood when it began.
  // While the log is crowded, writers may add this much, and more as data goes home.
  std::optional<double> credit_bytes_;
  uint64_t seen_written_bytes_ = 0;
  uint64_t seen_logged_bytes_ = 0;
};

}  // namespace lull
