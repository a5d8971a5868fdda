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
#include "storage/storage.h"

namespace lull {

// Where the log holds a page whole, so that it can be read from there.
struct LogSlot {
  static constexpr uint32_t kNone = UINT32_MAX;
  static constexpr uint32_t kLost = UINT32_MAX - 1;  // It did, but the copy was damaged.

  uint32_t block = kNone;  // Counts 4 KiB from the start of the log.
  uint32_t checksum = 0;

  bool operator==(const LogSlot&) const = default;
};

// A write-ahead log, as the engine sees it. After a crash its entries are applied in the order in
// which they were appended, so whoever has appended some bytes must append each later change to
// them too, until the log has let go of that entry.
struct Journal {
  // Counts appends. What lies before a position is committed or released as a whole.
  using Position = uint64_t;

  struct Appended {
    Position position;  // Just after it.
    LogSlot slot;       // None unless it starts on a block of the log and does not wrap.
  };
  // Bytes of the disk, and where they belong. A lost piece has a length but no data. So has an
  // unknown one, which only says that the storage may hold anything there.
  struct Piece {
    uint64_t offset;
    std::vector<std::byte> data;
    uint32_t lost_bytes = 0;
    uint32_t unknown_bytes = 0;
  };

  static constexpr size_t kLargestAppend = 64 * kKiB;
  static constexpr double kCrowded = 0.75;

  // How changes get in. Any thread, without blocking or allocating; a payload is copied outside any
  // shared lock.
  class Appends {
   public:
    // Claims room in memory and in the log for one append with that much payload (0 for a zero). It
    // fails when either is full; there is news when it is worth another try. Each success is
    // followed by one append, which cannot fail, or by unreserve(). An append is committed before
    // long even if nobody asks.
    virtual bool reserve(size_t payload_bytes) = 0;
    // As reserve(0), but it may take room that is kept from writers.
    virtual bool reserve_urgently() = 0;
    virtual void unreserve(size_t payload_bytes) = 0;
    virtual Appended append_write(uint64_t offset, std::span<const std::byte> data) = 0;
    virtual Position append_zero(ByteRange range, Zeroing zeroing) = 0;
    // After share_disk(): false only if a replay would not touch this page.
    virtual bool may_replay_onto(ByteRange page) const = 0;
    // Whether it tells by this page that a filesystem was mounted without lull. It can do that only
    // for as long as it has an entry for each change there.
    virtual bool watches(ByteRange page) const = 0;

   protected:
    ~Appends() = default;
  };

  // How far they have got, and what keeps them from getting further.
  class Commits {
   public:
    // Any thread.
    virtual Position appended() const = 0;
    // Asks for all that is appended to be committed now, cutting short any back-off.
    virtual void request_commit() = 0;
    // The errno value of the last attempt to commit, until one succeeds.
    virtual int last_error() const = 0;
    // Whether its file has been deleted, so that a commit makes nothing safe: as it was last found,
    // and as it is now, which takes a system call.
    virtual bool lost() const = 0;
    virtual bool look_for_loss() = 0;

    // The loop's thread.
    virtual Position committed() const = 0;
    // How far Space::release() is recorded durably. It gets there without further calls.
    virtual Position released() const = 0;
    // `news` is notified when committed() or released() has moved or room has come free, and after
    // each failed attempt. Failed attempts are repeated with back-off.
    virtual void report_to(Wakeup& news) = 0;
    // The errno value of an attempt that has failed since the last call, or 0.
    virtual int take_failure() = 0;
    // When the attempts that keep failing began, or kNever.
    virtual TimePoint failing_since() const = 0;
    // One line on what is wrong at present, or nothing.
    virtual std::string trouble() const = 0;

   protected:
    ~Commits() = default;
  };

  // What the log holds and where, and what it knows of the storage. For the loop's thread.
  class Space {
   public:
    // All before `position`, a value of appended(), is durable on the storage and need not be
    // replayed. It may be ahead of committed().
    virtual void release(Position position) = 0;
    // Appends the present contents of bytes that the storage refuses, so that once this is
    // committed the log before it can be released. All or nothing; the room is kept from writers.
    virtual std::optional<Position> carry(std::span<const Piece> pieces) = 0;
    // No more bytes than this can be carried.
    virtual uint64_t carry_limit() const = 0;
    // The part of the writers' room that is in use, from 0 to 1. Above kCrowded whenever reserve()
    // fails for want of room in the log.
    virtual double fullness() const = 0;
    virtual JournalStatistics statistics() const = 0;

    // The log's own storage, from which slots are read.
    virtual Storage& storage() const = 0;
    // Before the first append: its writes and flushes go to `queue`, which passes them on to
    // storage(), and it keeps track of the pages that it has entries for.
    virtual void share_disk(Storage& queue) = 0;
    // These bytes are about to change on the storage without an entry, so the journal must not
    // recognise the storage by them. They may be written once is_forgetting() is false.
    virtual void forget(ByteRange bytes) = 0;
    virtual bool is_forgetting() const = 0;
    // The opposite: the storage durably has this sector, for which the log has no entry.
    virtual void remember(const Piece& sector) = 0;

   protected:
    ~Space() = default;
  };

  Appends& appends;
  Commits& commits;
  Space& space;
};

}  // namespace lull
