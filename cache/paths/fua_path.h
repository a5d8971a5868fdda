#pragma once

#include <absl/container/btree_map.h>

#include "cache/transfer/write_back.h"

namespace lull {

// The requests that wait for data to be safe. Flushes and drains wait as the Durability says. A
// write under FUA or write-through waits here, for its own ranges alone. For the loop's thread.
class FlushPath {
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
    Durability& durability;
    Outbox& outbox;
  };

  explicit FlushPath(const Parts& parts) : parts_(parts) {}

  void flush(Request& request);
  void drain(Request& request) { parts_.durability.drain(request); }
  // For a change that is in the cache. Finishes it once FUA and the policy are satisfied.
  void acknowledge(Request& request, bool write_through);

  // Finishes those whose wait is over.
  void run();
  // Fails those who depend on it.
  void write_back_failed(const Failure& failure);

  // Whether someone waits for nothing but a storage flush.
  bool need_flush() const { return watcher_needs_flush_ || parts_.durability.need_flush(); }
  void flush_started() { watcher_needs_flush_ = false; }
  TimePoint waiting_since() const {
    return std::min(watching_since_, parts_.durability.waiting_since());
  }
  // A queued range that a write waits for, or kNoId.
  RangeId awaited() const;
  // Whether a client has come to wait since the last call, which is a reason to try again now.
  bool take_newcomer() {
    const bool flushed = parts_.durability.take_newcomer();
    return std::exchange(newcomer_, false) || flushed;
  }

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
  bool newcomer_ = false;
};

}  // namespace lull
