#pragma once

#include <absl/container/btree_map.h>

#include "cache/backlog/collector.h"
#include "cache/durability/frame_notes.h"
#include "cache/memory/payload.h"

namespace lull {

// For a journal on the storage's own drive, where logging a byte means writing it twice. A write is
// not logged as it comes. A flush then has the scattered data before it logged, and long runs sent
// straight to the storage: they *bypass* the log. So does whatever nobody flushes.
//
// No old entry can be replayed over bypassed data, because a page that the log may still have an
// entry for is always logged. That needs no order among pages, so it cannot serve flush=ordered.
// For the loop's thread, except for must_log().
class Bypass {
 public:
  struct Parts {
    const EventLoop& loop;
    const Geometry& geometry;
    Payload payload;
    PagePool& pool;
    Intake& intake;
    DirtySet& dirty;
    Collector& collector;
    const Journal& journal;
    FrameNotes& notes;
    FlushMode mode;
  };

  explicit Bypass(const Parts& parts) : parts_(parts) {}

  // Whether this piece of a write is logged as it comes.
  bool must_log(ByteRange piece, const Request& write) const;
  // For a flush: chooses the way of all that is dirty so far. Returns the stamp of the youngest.
  TimePoint sort_out();
  // Logs what there is room for. Returns the stamp of the oldest data that both the log and the
  // storage have now refused, or kNever.
  TimePoint run();
  // What has failed on its way home, from that stamp on, takes the other way.
  void log_failed(TimePoint since);

  // Of what has been sorted out: the oldest that is neither appended nor durable, and the oldest
  // that waits for room in the log.
  TimePoint oldest_unsafe() const {
    return std::min({oldest_in(to_log_), oldest_in(to_write_), oldest_in(to_flush_)});
  }
  TimePoint oldest_to_log() const { return oldest_in(to_log_); }
  bool lacks_only_flush(TimePoint cutoff) const {
    return oldest_in(to_flush_) <= cutoff && oldest_in(to_write_) > cutoff;
  }
  // Whether it has changes that only the storage can make safe.
  bool has_unlogged_data(const Range& range) const;
  // Whether a flush has lately sent data home, so that another is likely to.
  bool is_in_use() const;
  uint64_t bypassed_bytes() const { return bypassed_bytes_; }

  // These bytes are being copied for write-back.
  void note_write_back(const LockedPage& page, ByteRange bytes);
  void drop_sample_in(ByteRange bytes);
  // Gives the journal the sample once it is durable. Call it before the log is released.
  void offer_sample();

 private:
  // Ranges that a flush has met and that are not safe yet, by their stamps.
  using Unsafe = absl::btree_map<TimePoint, RangeId>;

  static TimePoint oldest_in(const Unsafe& ranges) {
    return ranges.empty() ? kNever : ranges.begin()->first;
  }
  bool is_unsafe(TimePoint since, RangeId id) const;
  void send_home(RangeId id);
  TimePoint log_scattered();

  const Parts parts_;
  TimePoint sorted_through_ = TimePoint::min();
  Unsafe to_log_;
  Unsafe to_write_;
  Unsafe to_flush_;
  TimePoint last_bypass_ = TimePoint::min();
  uint64_t bypassed_bytes_ = 0;
  std::vector<RangeId> batch_;
  // A bypassed sector, by which the journal can know its storage once all up to the stamp is
  // durable.
  std::optional<Journal::Piece> sample_;
  TimePoint sample_stamp_;
  TimePoint next_sample_ = TimePoint::min();
};

}  // namespace lull
