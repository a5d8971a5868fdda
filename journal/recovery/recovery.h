#pragma once

#include "journal/journal.h"
#include "journal/reader.h"

// The steps between two runs of a journal. Each is safe against a crash on the way, and throws
// Error. None asks whether the storage is the journal's own.
namespace lull {

// Where a JournalWriter starts.
struct JournalRun {
  journal_format::Header header;
  journal_format::Witnesses witnesses;
  uint64_t head = 0;  // The position of its first record.
};

struct Replay {
  JournalReader::Contents contents;
  // What the storage refuses, and why. The journal then holds this alone, as the start of `run`.
  std::vector<Journal::Piece> stuck;
  int error = 0;
  JournalRun run;
};

// Makes the storage whole from a journal that has been checked, and marks the journal clean.
Replay replay_journal(BlockingIo& log, BlockingIo& storage);

uint64_t new_run();

// Starts a run on a new or clean journal. `run` is random, as from new_run(), and not 0.
JournalRun begin_journal_run(BlockingIo& log, const StorageInfo& storage,
                             const journal_format::Witnesses& witnesses, uint64_t run,
                             bool marks_image = false);

// Marks the journal clean, and so gives up whatever it holds.
void end_journal_run(BlockingIo& log);
// The same for a journal whose header is damaged.
void erase_journal(BlockingIo& log, uint64_t run);

}  // namespace lull
