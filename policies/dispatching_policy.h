#pragma once

#include "policies/policy.h"

namespace lull {

// The requests in the disk queue and with the storage, and who waits for them.
struct Traffic {
  std::optional<uint32_t> queue_depth;  // The most at once, if the user or the storage says.
  uint32_t reads_waiting = 0;
  uint32_t reads_in_flight = 0;
  uint32_t writes_in_flight = 0;  // With the reads that patches need to be written.
  bool flush_in_flight = false;
  // A journal on the same disk has a write or a flush for it. Those in flight count as writes.
  bool log_waits = false;
  uint64_t queued_runs = 0;

  // *Unwritten* is what the storage has yet to get, whether it waits, is queued or has failed.
  uint64_t unwritten_bytes = 0;  // Of data and patches.
  uint64_t unwritten_runs = 0;   // How many separate pieces all of it is.
  uint64_t unwritten_patches = 0;
  uint64_t unwritten_zeroes = 0;
  uint64_t zero_bytes_to_write = 0;  // Of those zeroes, where the storage has to write them.
  // The part of the unwritten data that only a journal holds, and of that, what the policy has
  // queued. The engine reads it back and puts it into the disk queue bit by bit.
  uint64_t spilled_bytes = 0;
  uint64_t due_spilled_bytes = 0;
  uint64_t due_spilled_runs = 0;
  TimePoint oldest_due_spilled = kNever;
  uint64_t failed_ranges = 0;
  uint64_t barriers = 0;  // Storage flushes that flush=ordered still owes.
  TimePoint oldest_dirty = kNever;

  // The oldest `since` of what is written and needs a storage flush that has not begun.
  TimePoint oldest_unflushed = kNever;
  bool flush_needed = false;              // Someone waits for nothing but a storage flush.
  TimePoint client_waits_since = kNever;  // For a flush, a drain or a FUA write.
  bool client_flushes = false;            // It has sent a flush that only the storage can answer.
  bool writers_wait = false;              // For the storage, and not just for a journal.
  bool journal_waits = false;             // Writers wait for a journal that waits for write-back.
  bool may_write = true;
  bool rate_holds_writes = false;  // For a moment. The policy is run again when that ends.
  bool backing_off = false;        // Ranges that have failed wait outside the disk queue.
};

// What a dispatching policy sees beyond the Backlog. It offers only what may be written now.
class QueueView {
 public:
  // As of the start of the policy's call, and of its last Backlog::queue().
  virtual const Traffic& traffic() const = 0;

  virtual std::optional<DirtyRange> oldest_unwritten() const = 0;
  virtual std::optional<DirtyRange> first_queued() const = 0;
  // A queued range that a FUA write waits for.
  virtual std::optional<DirtyRange> awaited() const = 0;
  // The first queued range at or after `offset`.
  virtual std::optional<DirtyRange> queued_from(uint64_t offset) const = 0;
  // Whether the range was rewritten since it became dirty, or since this was last asked.
  virtual bool take_rewritten(RangeId range) = 0;
  // Whether it is safe in a journal, and other data is the better way to free memory.
  virtual bool may_stay(RangeId range) = 0;

 protected:
  ~QueueView() = default;
};

// What the storage is given next.
struct Dispatch {
  enum class Kind : uint8_t { kNothing, kRead, kWrite, kFlush, kLog };

  Kind kind = Kind::kNothing;
  RangeId range = 0;       // kWrite: where the write starts to grow from.
  uint64_t max_bytes = 0;  // kWrite: how far merging may take it. kLog: where it is cut.
};

// Why writers wait.
enum class WaitCause : uint8_t { kMemory, kMaxAge, kShortFlushes, kJournal };

// How many more ranges may become dirty before writers must wait, and what for.
struct Allowance {
  uint64_t ranges = UINT64_MAX;
  WaitCause cause = WaitCause::kMemory;
};

// A policy that also picks each request for the storage, and slows writers. Only such a one can
// promise that data is durable by an age.
class DispatchingPolicy : public Policy {
 public:
  // Called when the policy is put to use, before any other call. The view outlives it.
  virtual void attach(QueueView& view) = 0;
  // Takes over what the last such policy of this disk found out about the storage.
  virtual void learn_from(const DispatchingPolicy& earlier) = 0;
  // Called until it answers kNothing, before each run().
  virtual Dispatch next(TimePoint now, Backlog& backlog) = 0;
  virtual Allowance allowance(TimePoint now, const Backlog& backlog) = 0;

  DispatchingPolicy* dispatcher() final { return this; }
};

}  // namespace lull
