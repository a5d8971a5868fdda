#pragma once

#include "cache/paths/fua_path.h"
#include "cache/schedule/throttle.h"

namespace lull {

// Decides when the storage is flushed, and flushes it. A policy that picks each request is told
// whether a flush is needed, and chooses its place among the reads. It may also send one unasked,
// to keep its deadline. For the loop's thread.
class StorageFlush {
 public:
  struct Parts {
    const Tuning& tuning;
    const DirtyQuota& quota;
    const DiskQueue& queue;
    const DirtySet& dirty;
    const LoggedPages& logged;
    const DirtyBacklog& backlog;
    const FlushRule& flush_rule;
    WriteBack& write_back;
    FuaPath& fua_path;
    const Throttle& throttle;
  };

  explicit StorageFlush(const Parts& parts) : parts_(parts) {}

  // Whether write-back itself waits for memory.
  bool starved() const { return starved_; }
  void set_starved(bool starved) { starved_ = starved; }

  // Whether something waits for nothing but a storage flush.
  bool needed() const;
  // When one should begin if the policy does not pick, or kNever.
  TimePoint due(TimePoint now) const;
  void start();

 private:
  bool frees_memory() const;

  const Parts parts_;
  bool starved_ = false;
};

}  // namespace lull
