#pragma once

#include <deque>

#include "journal/recovery/recovery.h"

namespace lull {

// Keeps the header up to date: where the tail is, and the witnesses as of there. It does no I/O.
// Either copy of the header may be lost, so a change counts only once both have it.
class LogTail {
 public:
  explicit LogTail(const JournalRun& start);

  // A record has been sealed. It ends after `through` appends.
  void add_record(const std::byte* record, Journal::Position through, uint64_t link);
  void release(Journal::Position position) { wanted_ = std::max(wanted_, position); }
  Journal::Position wanted() const { return wanted_; }
  // As Journal::forget(). Returns whether a header has to be written for that.
  bool forget(ByteRange bytes);
  void remember(const Journal::Piece& sector);
  bool is_forgetting() const { return stored_ < forgotten_at_; }

  // The storage has grown. Entries beyond its old end must wait until knows_storage_bytes().
  void set_storage_bytes(uint64_t bytes);
  bool knows_storage_bytes() const { return stored_ >= sized_at_; }

  // Commits have stopped for a while, so the header should say how far they went.
  void note_quiet() { quiet_ = true; }
  uint64_t noted_end() const { return header_.committed; }

  // If the header is behind: puts the next one into `block`, and returns where that belongs.
  // `committed` appends are durable, and the log is up to `committed_end`.
  std::optional<ByteRange> next_header(Journal::Position committed, uint64_t committed_end,
                                       std::byte* block);
  // That one is durable.
  void header_stored();

  // As both copies have it: the last release, the tail in the log, and the appends before the tail.
  Journal::Position released() const { return older().released; }
  uint64_t tail() const { return older().tail; }
  Journal::Position tail_appends() const { return older().tail_appends; }
  // No record may end beyond this position yet.
  uint64_t reach() const { return older().committed + journal_format::kReach; }
  uint64_t memory_bytes() const;

 private:
  struct Sealed {
    Journal::Position through;
    uint64_t end;
    uint64_t link;
    size_t changed_witnesses;
  };

  // What a header says.
  struct Copy {
    Journal::Position released = 0;
    Journal::Position tail_appends = 0;
    uint64_t tail = 0;
    uint64_t committed = 0;
    journal_format::Witnesses witnesses;
  };

  // Headers are counted from the two that the run began with, which are -1 and 0.
  const Copy& copy(int64_t number) const { return copies_[(number + 3) % 3]; }
  const Copy& older() const { return copy(stored_ - 1); }

  journal_format::Header header_;
  std::deque<Sealed> records_;
  Journal::Position wanted_ = 0;
  std::array<Copy, 3> copies_;  // The two that are durable, and one on its way.
  int64_t made_ = 0;
  int64_t stored_ = 0;
  // Once this many are stored, both copies have the last release and the last new witness, lack
  // what was forgotten, and have the storage's size.
  int64_t settled_at_ = 0;
  int64_t forgotten_at_ = 0;
  int64_t sized_at_ = 0;

  // For the next header, and as of the last record. The slots that change from the first to the
  // second are kept in order.
  journal_format::Witnesses tail_witnesses_;
  journal_format::Witnesses head_witnesses_;
  std::deque<std::pair<size_t, journal_format::Witness>> witness_changes_;
  uint64_t witness_turn_ = 0;
  bool quiet_ = false;
  bool has_new_witness_ = false;
};

}  // namespace lull
