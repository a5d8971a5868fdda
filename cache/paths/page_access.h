#pragma once

#include <array>
#include <atomic>
#include <cstring>
#include <vector>

#include "cache/dirty/intake.h"
#include "cache/request.h"
#include "journal/journal.h"

namespace lull {

enum class WriteOutcome : uint8_t {
  kDone,
  kPartial,  // It covers part of a block that is not cached.
  kNoRoom,
  kNoRoomForStream,
};

// Copies between clients and pages: the whole of a hit or an absorbed write. Thread-safe, with no
// allocation, and no system call unless the loop's thread has to be woken.
class PageAccess {
 public:
  PageAccess(const Geometry& geometry, PagePool& pool, Intake& intake, Journal* journal,
             bool payload, Wakeup& news);

  // Advance request.progress.done as far as they can; the loop's thread does the rest.
  bool read_cached(Request& request);
  WriteOutcome write_from_client(Request& request);

  // Writes a piece of one page. Sets `dirtied` if that made a new range.
  WriteOutcome write(ByteRange piece, const std::byte* source, Caller caller, bool& dirtied);

  // The page's data may reach the storage once the journal has committed this far. Needs its lock.
  Journal::Position& logged_at(PageId id) { return logged_at_[id]; }

  // Calls `report(offset)` for the read-ahead marks that clients have met.
  template <typename Report>
  void take_marks(Report report) {
    if (!has_marks_.load(std::memory_order_relaxed) || !has_marks_.exchange(false)) return;
    for (auto& mark : marks_) {
      if (const uint64_t offset = mark.exchange(kNoMark); offset != kNoMark) report(offset);
    }
  }

  bool payload() const { return payload_; }
  // Both do nothing in a simulation without payload, where the bases may be null.
  void copy(std::byte* to, uint64_t to_offset, const std::byte* from, uint64_t from_offset,
            uint64_t bytes) const {
    if (payload_) std::memcpy(to + to_offset, from + from_offset, bytes);
  }
  void clear(std::byte* to, uint64_t to_offset, uint64_t bytes) const {
    if (payload_) std::memset(to + to_offset, 0, bytes);
  }

 private:
  static constexpr uint64_t kNoMark = UINT64_MAX;

  Admission make_dirty(LockedPage& page, ByteRange piece, Caller caller, bool& dirtied);
  Admission fork_version(LockedPage& page, ByteRange piece, uint32_t epoch, Caller caller);

  const Geometry geometry_;
  PagePool& pool_;
  Intake& intake_;
  Journal* const journal_;
  const bool payload_;
  Wakeup& news_;
  std::vector<Journal::Position> logged_at_;

  alignas(64) std::array<std::atomic<uint64_t>, 16> marks_;
  std::atomic<uint32_t> next_mark_{0};
  std::atomic<bool> has_marks_{false};
};

// The bytes that a write or zero request puts at `position` within it, for one page.
const std::byte* source_of(const Request& request, uint64_t position, bool payload);

}  // namespace lull
