#pragma once

#include <string>

#include "cache/durability/recorder.h"
#include "cache/memory/payload.h"
#include "cache/memory/staging.h"
#include "common/recycler.h"

namespace lull {

// Whether a request could be given to the storage.
enum class Launch : uint8_t {
  kStarted,  // Or dealt with in another way.
  kBusy,     // Not before a request that is in flight has ended.
  kStarved,  // A patch has no page to go to.
};

// Write-back of `bytes`, with data as old as `since`, has failed.
struct Failure {
  int error;
  ByteRange bytes;
  TimePoint since;
};

// Gives dirty data to the storage and makes it durable there: merges neighbours, copies them out,
// waits for the journal, writes, flushes, and after a failure keeps the data and backs off.
// For the loop's thread.
class WriteBack {
 public:
  struct Parts {
    const EventLoop& loop;
    Wakeup& wakeup;
    Storage& storage;
    const Geometry& geometry;
    const Tuning& tuning;
    Payload payload;
    PagePool& pool;
    Staging& staging;
    const ZeroRanges& zeroes;
    DiskQueue& queue;
    DirtySet& dirty;
    Recorder& recorder;
  };

  explicit WriteBack(const Parts& parts) : parts_(parts), flush_(*this) {}

  // Writes data or a zero, or else the zero that has to go before it. The write grows to at most
  // `max_bytes` with queued neighbours and with waiting ones of about its age, or `greedy`, all.
  Launch write(RangeId seed, uint64_t max_bytes, bool greedy);
  void flush();
  // Lets the writes go on whose gates have opened. With an error, fails the others.
  void pass_gates(int error);
  // For a failure on the way to a write, with the ranges already queued again.
  void failed(int error, const char* action, ByteRange bytes, TimePoint since);

  // For those who wait. The reader empties it.
  std::vector<Failure>& failures() { return failures_; }

  uint32_t writes_under_way() const { return active_.size(); }
  // Those of them that the storage does not have yet.
  uint32_t writes_at_gates() const { return std::ranges::count(active_, true, &Write::at_gate); }
  bool can_flush() const { return !flushing_ && parts_.dirty.written_ranges() > 0; }
  bool flushing() const { return flushing_; }
  // What has failed should not be tried again before this.
  TimePoint retry_at() const { return retry_at_; }
  void retry_now() { retry_at_ = TimePoint::min(); }
  // Of the last failure, until all that failed is durable.
  int error() const { return error_; }
  std::string trouble() const;
  // The same, but only if it was the journal that could not give the data.
  std::string journal_trouble() const { return journal_failed_ ? trouble() : std::string(); }
  void blame_journal() { journal_failed_ = true; }

 private:
  struct Write final : DiskRequest {
    Write(WriteBack& write_back, uint32_t index) : owner(write_back), id(index) {}
    void complete() override { owner.completed(*this); }

    WriteBack& owner;
    const uint32_t id;
    std::vector<RangeId> ranges;
    Recorder::Gate gate = 0;
    bool at_gate = false;
    bool doubtful = false;  // A storage flush failed while it was under way.
  };
  struct Flush final : DiskRequest {
    explicit Flush(WriteBack& write_back) : owner(write_back) { op = IoOp::kFlush; }
    void complete() override { owner.flushed(); }

    WriteBack& owner;
  };

  Launch write_zero(RangeId id, uint64_t max_bytes);
  void give_up_for_now(RangeId blocked);
  void set_aside(RangeId id, bool alone);
  ByteRange gather(RangeId seed, uint64_t max_bytes, bool greedy);
  bool in_flight(ByteRange bytes) const;
  Write& prepare(IoOp op, ByteRange bytes, std::byte* buffer);
  void copy_out(Write& write);
  void send(Write& write);
  void completed(Write& write);
  void conclude(Write& write, const char* action);
  void flushed();

  const Parts parts_;
  Recycler<Write> writes_;
  std::vector<Write*> active_;
  std::vector<RangeId> gathered_;
  Flush flush_;
  bool flushing_ = false;
  bool any_at_gate_ = false;
  std::vector<Failure> failures_;

  TimePoint retry_at_ = TimePoint::min();
  Duration back_off_{};
  // Ranges that have failed are merged only with each other, and in halves if they fail again, so
  // that the neighbours of a bad sector get written.
  uint64_t largest_retry_ = UINT32_MAX;
  int error_ = 0;
  std::string last_failure_;
  bool journal_failed_ = false;
  TimePoint next_log_ = TimePoint::min();
};

}  // namespace lull
