#pragma once

#include "journal/identity/witnesses.h"
#include "journal/journal.h"
#include "journal/reader.h"

// The steps between two runs of a journal. Each is safe against a crash on the way, and throws
// Error. None asks whether the storage is the journal's own.
namespace lull {

// Where a JournalWriter starts.
struct JournalRun {
  journal_format::Header header;
  journal_format::Witnesses witnesses;
  uint64_t salt = 0;  // New for each writer.
  // Those that the log has already, and what they do to the witnesses.
  std::vector<RecordEnd> records;
  std::vector<WitnessChange> witness_changes;

  RecordEnd end() const {
    return records.empty() ? RecordEnd{0, header.tail, header.tail_link} : records.back();
  }
};

struct Replay {
  JournalReader::Contents contents;
  // What the storage refuses, and why. The journal then holds this alone.
  std::vector<Journal::Piece> stuck;
  int error = 0;
  // What the log was to write, but has only a damaged copy of.
  std::vector<ByteRange> lost;
};

// Writes all that is good in the journal to the storage, and marks it clean unless some is stuck.
// If some is lost, the journal is left as it is unless `give_up_lost` is set.
Replay replay_journal(JournalReader& journal, BlockingIo& log, BlockingIo& storage,
                      bool give_up_lost = false);

uint64_t new_run();

// What a header says about its storage, beside the name and the size.
struct StorageNotes {
  journal_format::Witnesses witnesses;
  uint32_t sector_bytes = 0;
  uint64_t pairing = 0;  // To go on with, in place of a new one.
};

// Starts a run on a new or clean journal. `run` is random, as from new_run(), and not 0.
JournalRun begin_journal_run(BlockingIo& log, const StorageInfo& storage, const StorageNotes& notes,
                             uint64_t run);

// Sets Header::marks_image, before there is a writer.
void note_where_the_mark_is(BlockingIo& log, JournalRun& run, bool with_image);

// Goes on with the run of a journal that is neither damaged nor of version 1, after its last good
// record. Nothing is replayed. `salt` is random.
JournalRun resume_journal_run(JournalReader& journal, BlockingIo& log, BlockingIo& storage,
                              uint64_t salt);

// Marks the journal clean, and so gives up whatever it holds. It need not have a header.
void end_journal_run(BlockingIo& log);
// The same, so that the mark with this pairing takes it for the storage's own.
void end_journal_run(BlockingIo& log, const StorageInfo& storage, uint64_t pairing);

}  // namespace lull
