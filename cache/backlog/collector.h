#pragma once

#include "cache/backlog/dirty_backlog.h"
#include "cache/dirty/logged_pages.h"

namespace lull {

// Brings the ranges that writers have made on their own threads into the dirty set. Whoever needs
// to see all that is dirty collects first. For the loop's thread, which must hold no page's lock.
class Collector {
 public:
  struct Parts {
    EventLoop& loop;
    Wakeup& wakeup;
    const Geometry& geometry;
    const Tuning& tuning;
    Meters& meters;
    PatchStore& patches;
    Intake& intake;
    DirtySet& dirty;
    LoggedPages& logged;
    DirtyBacklog& backlog;
  };

  explicit Collector(const Parts& parts);

  // Returns whether there were any.
  bool collect();
  // Lets `heir` replace the patches in its range. Those from before a barrier stay, superseded.
  void overwrite_patches(RangeId heir);
  // Collects, and queues all that is dirty so far. Returns the stamp of the youngest.
  TimePoint queue_all();

 private:
  const Parts parts_;
  Timer poll_;
};

}  // namespace lull
