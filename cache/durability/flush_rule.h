#pragma once

#include <atomic>
#include <cerrno>
#include <deque>

#include "cache/durability/bypass.h"
#include "cache/request_list.h"

namespace lull {

// Decides when a flush or a drain is answered. One that cannot be answered at once has these waits:
//
//   flush, no journal            storage
//   the same under barriers      retry, and only while a write has failed
//   flush, journal               commit, and then storage if the journal is lost
//   the same with a bypass       bypass, and then as above
//   drain                        storage, and then release if there is a journal
//
// It waits only for what is older than itself, and fails as soon as an attempt that it depends on
// does. For the loop's thread, except for answer_at_once().
class FlushRule {
 public:
  struct Parts {
    DirtySet& dirty;
    Intake& intake;
    Collector& collector;
    Outbox& outbox;
    Journal::Commits* journal;  // Or null.
    Bypass* bypass;             // Null unless writes may go past the journal.
    FlushMode mode;
  };

  explicit FlushRule(const Parts& parts) : parts_(parts) {}

  // Does a flush that needs no waiting, or returns false.
  bool answer_at_once(Caller caller);
  void flush(Request& request);
  void drain(Request& request);
  // If not, a FUA write is a write and then a flush.
  bool fua_waits_for_own_data() const {
    return parts_.mode == FlushMode::kDurable && parts_.journal == nullptr;
  }

  // Moves on those whose wait is over.
  void run();
  // Each fails those who depend on it. The data of the first was as old as `since`.
  void write_back_failed(int error, TimePoint since);
  void commit_failed(int error);

  // Whether someone waits for nothing but a storage flush.
  bool needs_storage_flush() const;
  // When the client came that has waited longest for the storage's drive, or kNever.
  TimePoint waiting_since() const;
  // Whether flushes come that only the storage can answer.
  bool flushes_reach_storage() const {
    return parts_.bypass != nullptr ? parts_.bypass->is_in_use() : storage_was_asked_;
  }
  // Whether a client has come to wait since the last call.
  bool take_newcomer() { return std::exchange(newcomer_, false); }
  void note_newcomer() { newcomer_ = true; }
  // All that was appended before this has been drained to the storage.
  Journal::Position drained() const { return drained_; }

 private:
  using Waiters = std::deque<Request*>;  // In the order of their cutoffs.

  void wait_for_commit(Request& request);
  void wait_for_storage(Request& request);
  void wait(Waiters& waiters, Request& request, TimePoint cutoff);
  void fail(Waiters& waiters, int error, TimePoint since);

  const Parts parts_;
  Waiters for_bypass_;       // Until what the log will not get is durable on the storage.
  RequestList for_commit_;   // Until the log has committed all before them.
  Waiters for_storage_;      // Until all before them is durable on the storage.
  RequestList for_release_;  // Until the log has let go of all before them.
  RequestList for_retry_;    // Until the write that has failed is tried again.
  std::atomic<bool> failing_{false};
  int storage_error_ = EIO;  // Of the last write-back that failed.
  Journal::Position drained_ = 0;
  bool newcomer_ = false;
  bool storage_was_asked_ = false;
};

}  // namespace lull
