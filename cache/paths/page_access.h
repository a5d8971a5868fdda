#pragma once

#include <array>
#include <atomic>

#include "cache/durability/recorder.h"
#include "cache/memory/payload.h"
#include "cache/request.h"

namespace lull {

enum class WriteOutcome : uint8_t {
  kDone,
  kPartial,  // It covers part of a block that is not cached.
  kSpilled,  // It covers part of a page that only the log has, or for a client, that it may have.
  kNoRoom,
  kNoRoomForStream,
};

// Copies between clients and pages: the whole of a hit or an absorbed write. Thread-safe, with no
// allocation, and no system call unless the loop's thread has to be woken.
class PageAccess {
 public:
  struct Parts {
    const Geometry& geometry;
    PagePool& pool;
    Intake& intake;
    const LoggedPages& logged;
    Recorder& recorder;
    Payload payload;
    Wakeup& wakeup;
  };

  explicit PageAccess(const Parts& parts) : parts_(parts) {
    for (auto& mark : marks_) mark = kNoMark;
  }

  // Advance request.progress.done as far as they can; the loop's thread does the rest.
  bool read_cached(Request& request);
  WriteOutcome write_from_client(Request& request);

  // Writes the request's next piece, which lies in one page.
  WriteOutcome write(Request& request, ByteRange piece, Caller caller);

  // Calls `report(offset)` for the read-ahead marks that clients have met.
  template <typename Report>
  void take_marks(Report report) {
    if (!has_marks_.load(std::memory_order_relaxed) || !has_marks_.exchange(false)) return;
    for (auto& mark : marks_) {
      if (const uint64_t offset = mark.exchange(kNoMark); offset != kNoMark) report(offset);
    }
  }

 private:
  static constexpr uint64_t kNoMark = UINT64_MAX;

  Admission make_dirty(LockedPage& page, ByteRange piece, Caller caller, bool& dirtied);
  Admission fork_version(LockedPage& page, ByteRange piece, uint32_t epoch, Caller caller);

  const Parts parts_;

  alignas(64) std::array<std::atomic<uint64_t>, 16> marks_;
  std::atomic<uint32_t> next_mark_{0};
  std::atomic<bool> has_marks_{false};
};

// The bytes that a write or zero request puts at `position` within it, for one page.
const std::byte* source_of(const Request& request, uint64_t position, bool payload);

}  // namespace lull
