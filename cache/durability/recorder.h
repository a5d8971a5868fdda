#pragma once

#include "cache/durability/bypass.h"

namespace lull {

// Records changes in the journal, in the order in which the cache takes them, and lets them go home
// only after their commit. So any prefix of the log is a state that the disk really had. Without a
// journal it refuses nothing, and every gate is open.
class Recorder {
 public:
  struct Parts {
    const EventLoop& loop;
    const Journal* journal;  // Or null.
    FrameNotes& notes;
    Bypass* bypass;  // Null unless writes may go past the journal.
    FlushMode mode;
  };
  // Data may go to the storage only once its gate is open. Later gates open no sooner.
  using Gate = Journal::Position;
  enum class Reservation : uint8_t { kRefused, kNoEntry, kEntry };

  explicit Recorder(const Parts& parts) : parts_(parts) {}

  // Changes, on any thread. Each reserves first, and is refused if that fails. It is then recorded,
  // under the lock of its page or during a pause of the intake, or else its entry is unreserved.
  Reservation reserve_write(ByteRange piece, const Request& write) {
    if (!appends() || (parts_.bypass != nullptr && !parts_.bypass->must_log(piece, write)))
      return Reservation::kNoEntry;
    return reserve(piece.length) ? Reservation::kEntry : Reservation::kRefused;
  }
  bool reserve(size_t payload_bytes) {
    return !appends() || parts_.journal->appends.reserve(payload_bytes);
  }
  bool reserve_for_urgent_trim() {
    return !appends() || parts_.journal->appends.reserve_urgently();
  }
  void unreserve(size_t payload_bytes) {
    if (appends()) parts_.journal->appends.unreserve(payload_bytes);
  }
  void record_write(const LockedPage& page, uint64_t offset, std::span<const std::byte> data,
                    Reservation reservation);
  void record_patch(uint64_t offset, std::span<const std::byte> data);
  void record_zero(ByteRange bytes, Zeroing zeroing);
  // Bytes that were recorded earlier, as a patch or in a spilled page, are now dirty in this page.
  void record_arrival(const LockedPage& page, ByteRange bytes);

  // The rest is for the loop's thread.

  // For bytes that are being copied for write-back.
  Gate gate_of(const LockedPage& page, ByteRange bytes);
  // That of all that is recorded so far.
  Gate latest_gate() const { return parts_.journal ? parts_.journal->commits.appended() : 0; }
  bool is_open(Gate gate) const;
  // Write-back waits at a gate.
  void open_gates() { parts_.journal->commits.request_commit(); }
  // What keeps gates shut, for as long as it lasts.
  int error() const { return parts_.journal ? parts_.journal->commits.last_error() : 0; }
  std::string trouble() const { return parts_.journal ? parts_.journal->commits.trouble() : ""; }

  // At the start: the changes that come meanwhile are in the log already.
  void set_restoring(bool restoring) { restoring_ = restoring; }
  // The server is about to stop.
  void hurry() { hurrying_ = true; }

 private:
  bool appends() const { return parts_.journal != nullptr && !restoring_; }

  const Parts parts_;
  bool restoring_ = false;
  bool hurrying_ = false;
};

}  // namespace lull
