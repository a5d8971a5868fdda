#pragma once

#include "policies/policy.h"

namespace lull {

// Some of what the storage has yet to get.
struct Work {
  uint64_t bytes = 0;
  uint64_t runs = 0;  // How many separate pieces it is.

  uint64_t run_bytes() const { return runs > 0 ? bytes / runs : bytes; }
};

// All that a dispatching policy knows beyond the Load. It gives no reasons: a policy acts the same
// whatever has made work owed, or a client wait.
struct Summary {
  struct Owed {
    Work all;  // Whether it waits, is queued or has failed. Zeroes add runs, and no bytes.
    Work due;  // What is in the disk queue, or on its way there.
    uint64_t bytes_in_memory = 0;
    uint64_t reads = 0;  // That have to come before writes.
    uint64_t zeroes = 0;
    uint64_t zero_bytes = 0;  // Of those, where the storage has to write them.
    uint64_t flushes = 0;     // That have to come between writes, which cannot pass them.
    uint64_t failed = 0;      // Ranges that may never be written.
  } owed;

  // Work should be durable within max-age of these times. kNever if there is none.
  struct Deadlines {
    TimePoint due_since = kNever;
    TimePoint unflushed_since = kNever;  // Written, and no flush has begun for it.
    bool soft = false;                   // What is late is safe meanwhile.
  } deadlines;

  struct Waiters {
    uint32_t reads = 0;
    TimePoint since = kNever;    // From when one waits for work to be durable.
    bool lack_flush = false;     // Someone waits for nothing but a storage flush.
    bool writers = false;        // For room that the policy can make.
    bool for_work = false;       // Any client waits for owed work, in whichever way.
    bool keep_flushing = false;  // Clients send flushes that have to wait for owed work.
  } waiters;

  struct Storage {
    std::optional<uint32_t> depth;  // The most requests at once, if the user or the storage says.
    uint32_t reads = 0;             // This and the next two are in flight.
    uint32_t writes = 0;            // With the reads that come before writes.
    bool flushing = false;
    bool write_ready = false;  // One could start now. The policy is run again when one can.
    bool flush_ready = false;
    bool blocked = false;      // No write can start before a request has ended.
    bool backing_off = false;  // Ranges that have failed wait outside the disk queue.
  } storage;
};

// What a dispatching policy sees beyond the Backlog. It offers only what may be written now.
class QueueView {
 public:
  // As of the start of the policy's call, and of its last Backlog::queue().
  virtual const Summary& summary() const = 0;

  virtual std::optional<DirtyRange> oldest_unwritten() const = 0;
  virtual std::optional<DirtyRange> first_queued() const = 0;
  // A queued write that a client waits for. An *urgent* one stands for no bytes of the disk, and
  // nothing else may be written before it.
  virtual std::optional<DirtyRange> awaited() const = 0;
  // The first queued range at or after `offset`.
  virtual std::optional<DirtyRange> queued_from(uint64_t offset) const = 0;
  // Whether it is safe as it is, and other data is the better way to free memory.
  virtual bool may_stay(RangeId range) = 0;

 protected:
  ~QueueView() = default;
};

// What the storage is given next.
struct Dispatch {
  enum class Kind : uint8_t { kNothing, kRead, kWrite, kFlush };

  Kind kind = Kind::kNothing;
  RangeId range = 0;       // kWrite: where the write starts to grow from.
  uint64_t max_bytes = 0;  // kWrite: how long it may be.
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
