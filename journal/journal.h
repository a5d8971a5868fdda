#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/bytes.h"
#include "common/loop/event_loop.h"
#include "journal/statistics.h"
#include "journal/zeroing.h"

namespace lull {

// A write-ahead log, as the engine sees it. Every change is appended in the order in which the
// cache takes it, and reaches the storage only after it is committed here. So replaying any
// committed prefix gives a state that the disk really had, which serves both flush modes.
class Journal {
 public:
  // Grows with every append. What lies before a position is committed or released as a whole.
  using Position = uint64_t;

  // Bytes of the disk, and where they belong.
  struct Piece {
    uint64_t offset;
    std::vector<std::byte> data;
  };

  static constexpr size_t kLargestAppend = 64 * kKiB;

  virtual ~Journal() = default;

  // Any thread, without blocking or allocating; a payload is copied outside any shared lock.
  //
  // reserve() claims room in memory and in the log for one append with that much payload (0 for a
  // zero). It fails when either is full; there is news when it is worth another try.
  // Each success is followed by one append, which cannot fail, or by unreserve(). An append
  // returns the position after itself, and is committed before long even if nobody asks.
  virtual bool reserve(size_t payload_bytes) = 0;
  // As reserve(0), but it may take room that is kept from writers.
  virtual bool reserve_urgently() = 0;
  virtual void unreserve(size_t payload_bytes) = 0;
  virtual Position append_write(uint64_t offset, std::span<const std::byte> data) = 0;
  virtual Position append_zero(ByteRange range, Zeroing zeroing) = 0;
  virtual Position appended() const = 0;
  // Asks for all that is appended to be committed now, cutting short any back-off.
  virtual void request_commit() = 0;
  // The errno value of the last attempt to commit, until one succeeds.
  virtual int last_error() const = 0;
  // Whether its file has been deleted, so that a commit makes nothing safe.
  virtual bool lost() const = 0;

  // The loop's thread.
  //
  // `news` is notified when committed() or released() has moved or room has come free, and after
  // each failed attempt. Failed attempts are repeated with back-off.
  virtual void report_to(Wakeup& news) = 0;
  // The errno value of an attempt that has failed since the last call, or 0.
  virtual int take_failure() = 0;
  virtual Position committed() const = 0;
  // All before `position`, a value of appended(), is durable on the storage and need not be
  // replayed. It may be ahead of committed().
  virtual void release(Position position) = 0;
  // How far that is recorded durably. It reaches the last release() without further calls.
  virtual Position released() const = 0;
  // Appends the present contents of bytes that the storage refuses, so that once this is committed
  // the log before it can be released. All or nothing; the room is kept from writers.
  virtual std::optional<Position> carry(std::span<const Piece> pieces) = 0;
  // No more bytes than this can be carried.
  virtual uint64_t carry_limit() const = 0;
  // The part of the log that is in use, from 0 to 1. Above one half whenever reserve() fails for
  // want of room in the log.
  virtual double fullness() const = 0;
  virtual JournalStatistics statistics() const = 0;
  // One line on what is wrong at present, or nothing.
  virtual std::string trouble() const = 0;
};

}  // namespace lull
