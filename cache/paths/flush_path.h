#pragma once

#include <absl/container/btree_map.h>

#include <deque>

#include "cache/cache_state.h"

namespace lull {

// The requests that wait for data to be safe: flushes, drains, and writes under FUA or
// write-through. Each waits only for what is older than itself, and fails as soon as an attempt
// that it depends on does. For the loop's thread.
class Waiters {
 public:
  Waiters(CacheState& state, FlushMode mode) : state_(state), mode_(mode) {}

  // Any thread: does a flush that needs no waiting, or returns false.
  bool flush_at_once(Caller caller);

  void flush(Request& request);
  void drain(Request& request);
  // For a change that is in the cache. Finishes it once FUA and the policy are satisfied.
  void acknowledge(Request& request, bool write_through);

  // Has all that is dirty up to `stamp` made durable, with nobody waiting for it.
  void push_through(TimePoint stamp);
  // Whether that is still going on, apart from bad sectors.
  bool pushing() const {
    const DirtySet& dirty = state_.dirty;
    return std::min(dirty.oldest_sound_not_written(), dirty.oldest_unflushed()) <= pushed_;
  }

  // A drain that is durable wants the journal released this far.
  Journal::Position drained_position() const { return drained_; }

  // Finishes those whose wait is over.
  void run();
  // Write-back of `bytes`, with data as old as `since`, has failed.
  void write_back_failed(int error, ByteRange bytes, TimePoint since);
  void journal_failed(int error);

  // Whether someone waits for nothing but a storage flush.
  bool need_flush() const;
  void flush_started() { watcher_needs_flush_ = false; }
  TimePoint waiting_since() const;
  // Whether a flush has ever come that only the storage could answer.
  bool client_flushes() const { return client_flushes_; }
  // A queued range that a write waits for, or kNoId.
  RangeId awaited() const;
  // Whether a client has come to wait since the last call, which is a reason to try again now.
  bool take_newcomer() { return std::exchange(newcomer_, false); }

 private:
  void wait_for_older(Request& request);
  void wait_for_own(Request& request);
  void watch_own(Request& request);
  void own_is_safe(Request& request);
  RangeId first_pending(Request& request, bool queue);
  bool consider(RangeId id, const Request& request, bool queue);
  RangeId pending_in(ByteRange piece, const Request& request, bool queue);
  bool wants_own_durable(const Request& request) const;
  void fail_all(RequestList& list, int error);

  CacheState& state_;
  const FlushMode mode_;
  std::atomic<bool> failing_{false};

  std::deque<Request*> flushes_;  // In the order of their cutoffs.
  absl::btree_multimap<RangeId, Request*> watchers_;
  RequestList recoveries_;  // Ordered flushes that came while a write had failed.
  RequestList commits_;
  RequestList releases_;  // Drains that wait for the journal to be empty.
  Journal::Position drained_ = 0;
  TimePoint pushed_ = TimePoint::min();
  TimePoint watching_since_ = kNever;
  bool watcher_needs_flush_ = false;
  bool newcomer_ = false;
  bool client_flushes_ = false;
};

}  // namespace lull
