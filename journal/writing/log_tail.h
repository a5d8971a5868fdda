#pragma once

#include <deque>

#include "journal/recovery/recovery.h"

namespace lull {

// Keeps the header up to date: where the tail is, and the witnesses as of there. It does no I/O.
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
  bool is_forgetting() const { return must_forget_ || storing_forgets_; }

  // The storage has grown. Entries beyond its old end must wait until knows_storage_bytes().
  void set_storage_bytes(uint64_t bytes);
  bool knows_storage_bytes() const { return headers_to_store_ == 0; }

  // Commits have stopped for a while, so the header should say how far they went.
  void note_quiet() { quiet_ = true; }
  uint64_t noted_end() const { return header_.committed; }

  // If the header is behind: puts the next one into `block`, and returns where that belongs.
  // `committed` appends are durable, and the log is up to `committed_end`.
  std::optional<ByteRange> next_header(Journal::Position committed, uint64_t committed_end,
                                       std::byte* block);
  // That one is durable.
  void header_stored();

  // As recorded durably: the last release, the tail in the log, and the appends before the tail.
  Journal::Position released() const { return released_; }
  uint64_t tail() const { return tail_; }
  Journal::Position tail_appends() const { return tail_appends_; }
  uint64_t memory_bytes() const;

 private:
  struct Sealed {
    Journal::Position through;
    uint64_t end;
    uint64_t link;
    size_t changed_witnesses;
  };

  journal_format::Header header_;
  std::deque<Sealed> records_;
  Journal::Position wanted_ = 0;
  Journal::Position storing_ = 0;
  Journal::Position storing_appends_ = 0;
  Journal::Position released_ = 0;
  Journal::Position tail_appends_ = 0;
  uint64_t tail_;

  // In the durable header, in the next one, and as of the last record. The slots that change from
  // the second to the third are kept in order.
  journal_format::Witnesses stored_witnesses_;
  journal_format::Witnesses storing_witnesses_;
  journal_format::Witnesses tail_witnesses_;
  journal_format::Witnesses head_witnesses_;
  std::deque<std::pair<size_t, journal_format::Witness>> witness_changes_;
  uint64_t witness_turn_ = 0;
  // With a new size: those that have yet to be made, and yet to be durable.
  int headers_to_make_ = 0;
  int headers_to_store_ = 0;
  bool quiet_ = false;
  bool has_new_witness_ = false;
  bool must_forget_ = false;
  bool storing_forgets_ = false;
};

}  // namespace lull
