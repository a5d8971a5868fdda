#pragma once

#include <absl/container/btree_map.h>

#include "cache/durability/flush_rule.h"
#include "cache/transfer/write_back.h"

namespace lull {

// Changes that are in the cache, but are not answered yet. One under FUA or write-through waits
// here for its own ranges alone, or else goes on as a flush. For the loop's thread.
class FuaPath {
 public:
  struct Parts {
    const Geometry& geometry;
    const Tuning& tuning;
    PagePool& pool;
    PatchStore& patches;
    Intake& intake;
    const ZeroRanges& zeroes;
    DirtySet& dirty;
    Collector& collector;
    FlushRule& flush_rule;
    Outbox& outbox;
  };

  explicit FuaPath(const Parts& parts) : parts_(parts) {}

  // For a change that is in the cache. Finishes it once FUA and the policy are satisfied.
  void acknowledge(Request& request, bool write_through);

  // Finishes those whose wait is over.
  void run();
  // Fails those who depend on it.
  void write_back_failed(const Failure& failure);

  // Whether someone waits for nothing but a storage flush.
  bool needs_storage_flush() const { return watcher_needs_flush_; }
  void flush_started() { watcher_needs_flush_ = false; }
  TimePoint waiting_since() const { return watching_since_; }
  // A queued range that a write waits for, or kNoId.
  RangeId awaited() const;

 private:
  void wait_for_own(Request& request);
  void watch_own(Request& request);
  void own_is_safe(Request& request);
  RangeId first_pending(Request& request, bool queue);
  bool consider(RangeId id, const Request& request, bool queue);
  RangeId pending_in(ByteRange piece, const Request& request, bool queue);
  bool wants_own_durable(const Request& request) const;

  const Parts parts_;
  absl::btree_multimap<RangeId, Request*> watchers_;
  TimePoint watching_since_ = kNever;
  bool watcher_needs_flush_ = false;
};

}  // namespace lull
