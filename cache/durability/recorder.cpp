#include "cache/durability/recorder.h"

namespace lull {
namespace {

// After this long, write-back stops waiting for a journal that fails. It is shorter than the time
// for which a stop bears no progress.
constexpr Duration kJournalPatience = 2s;

}  // namespace

void Recorder::record_write(const LockedPage& page, uint64_t offset,
                            std::span<const std::byte> data, Reservation reservation) {
  const ByteRange bytes{offset, data.size()};
  if (reservation == Reservation::kEntry) {
    parts_.notes.note_logged(page, bytes, parts_.journal->appends.append_write(offset, data));
  } else if (appends()) {
    parts_.notes.note_unlogged(page, bytes);
  } else {
    record_arrival(page, bytes);
  }
}

void Recorder::record_patch(uint64_t offset, std::span<const std::byte> data) {
  if (appends()) parts_.journal->appends.append_write(offset, data);
}

void Recorder::record_zero(ByteRange bytes, Zeroing zeroing) {
  if (parts_.bypass != nullptr) parts_.bypass->drop_sample_in(bytes);
  if (appends()) parts_.journal->appends.append_zero(bytes, zeroing);
}

void Recorder::record_arrival(const LockedPage& page, ByteRange bytes) {
  if (parts_.journal != nullptr) parts_.notes.note_logged(page, bytes, {latest_gate(), {}});
}

Recorder::Gate Recorder::gate_of(const LockedPage& page, ByteRange bytes) {
  if (parts_.bypass != nullptr) parts_.bypass->note_write_back(page, bytes);
  return parts_.journal != nullptr ? parts_.notes.logged_at(page) : 0;
}

// Without the journal, flushes fail, so what goes home early was never promised to stay away.
// Barriers were, so they give way only to a stop.
bool Recorder::is_open(Gate gate) const {
  if (parts_.journal == nullptr) return true;
  const Journal::Commits& commits = parts_.journal->commits;
  if (gate <= commits.committed() && !parts_.journal->space.is_forgetting()) return true;
  return commits.failing_since() <= parts_.loop.now() - kJournalPatience &&
         (parts_.mode != FlushMode::kOrdered || hurrying_);
}

}  // namespace lull
