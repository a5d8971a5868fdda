#pragma once

#include <deque>
#include <functional>
#include <span>
#include <string>

#include "cache/backlog/collector.h"
#include "cache/request_list.h"
#include "journal/recovery/backlog.h"

namespace lull {

// Says when data is safe, and so when a flush may be answered. This class is the rule without a
// journal or barriers: data is safe once it is durable on the storage. A flush waits only for what
// is older than itself, and fails as soon as an attempt that it depends on does. The other rules
// build on this one. For the loop's thread, except where it says otherwise.
class Durability {
 public:
  struct Parts {
    DirtySet& dirty;
    Intake& intake;
    Collector& collector;
    Outbox& outbox;
  };
  // Data may go to the storage only once its gate is open. Later gates open no sooner.
  using Gate = Journal::Position;

  enum class Reservation : uint8_t { kRefused, kNoEntry, kEntry };

  Durability(const Parts& parts, FlushMode mode) : parts_(parts), mode_(mode) {}
  virtual ~Durability() = default;

  // Changes, on any thread. Each reserves first, and is refused if that fails. It is then recorded,
  // under the lock of its page or during a pause of the intake, or else its entry is unreserved.
  virtual Reservation reserve_write(ByteRange /*piece*/, const Request& /*write*/) {
    return Reservation::kNoEntry;
  }
  virtual bool reserve(size_t /*payload_bytes*/) { return true; }
  virtual bool reserve_for_urgent_trim() { return true; }
  virtual void unreserve(size_t /*payload_bytes*/) {}
  virtual void record_write(const LockedPage&, uint64_t /*offset*/, std::span<const std::byte>,
                            Reservation) {}
  virtual void record_patch(uint64_t /*offset*/, std::span<const std::byte>) {}
  virtual void record_zero(ByteRange, Zeroing) {}
  // Bytes that were recorded earlier, as a patch or in a spilled page, are now dirty in this page.
  virtual void record_arrival(const LockedPage&, ByteRange) {}

  // For bytes that are being copied for write-back.
  virtual Gate gate_of(const LockedPage&, ByteRange) { return 0; }
  virtual Gate gate_of_zeroes() const { return 0; }
  virtual bool is_open(Gate) const { return true; }
  // The pool has been resized.
  virtual void follow_pool() {}
  // The server is about to stop.
  virtual void hurry() {}
  // Write-back waits at a gate.
  virtual void open_gates() {}

  // Any thread: does a flush that needs no waiting, or returns false.
  virtual bool flush_at_once(Caller) { return mode_ == FlushMode::kIgnore; }
  // For one that could not be done at once.
  virtual void flush(Request& request);
  virtual void drain(Request& request) { wait_for_storage(request); }
  // If not, a FUA write is a write and then a flush.
  virtual bool fua_waits_for_own_data() const { return mode_ == FlushMode::kDurable; }

  // Finishes the flushes and drains whose wait is over.
  virtual void answer_waiters();
  // Work that nobody waits for, once in each turn of the loop.
  virtual void tidy() {}
  // Write-back of data as old as `since` has failed.
  virtual void write_back_failed(int error, TimePoint since);
  // The errno value of an attempt to open gates that has failed since the last call, or 0. Those
  // who depend on it here have then been failed.
  virtual int take_failure() { return 0; }

  // At the start: takes over the whole pages of a log, after the rest has been put into the cache.
  virtual void restore(std::span<const LogBacklog::Page>, const std::function<void()>& /*rest*/) {}

  // How many more ranges may become dirty before writers must wait for room in a log.
  virtual uint64_t allowance() const { return UINT64_MAX; }
  // Whether memory is about to come free with no write to the storage.
  virtual bool frees_memory_soon() const { return false; }
  // As QueueView::may_stay().
  virtual bool may_stay(RangeId) { return false; }
  virtual uint64_t room_beyond_memory() const { return 0; }

  // Whether someone waits for nothing but a storage flush.
  virtual bool need_flush() const;
  // When the client came that has waited longest for the storage, or kNever.
  virtual TimePoint waiting_since() const;
  // Whether flushes come that only the storage can answer.
  virtual bool client_flushes() const { return client_flushes_; }
  // Whether a client has come to wait since the last call, which is a reason to try again now.
  bool take_newcomer() { return std::exchange(newcomer_, false); }

  // What keeps gates shut, for as long as it lasts.
  virtual int error() const { return 0; }
  virtual std::string trouble() const { return {}; }
  virtual JournalStatistics statistics() const { return {}; }

 protected:
  // Until all that is dirty now is durable on the storage. Then it goes to storage_has().
  void wait_for_storage(Request& request);
  virtual void storage_has(Request& request) { parts_.outbox.finish(request); }
  void note_newcomer() { newcomer_ = true; }
  const Parts& parts() const { return parts_; }
  FlushMode mode() const { return mode_; }

 private:
  const Parts parts_;
  const FlushMode mode_;
  std::deque<Request*> waiters_;  // In the order of their cutoffs.
  bool newcomer_ = false;
  bool client_flushes_ = false;
};

}  // namespace lull
