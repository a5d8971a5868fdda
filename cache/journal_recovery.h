#pragma once

#include "cache/journal_reader.h"

namespace lull {

// Makes the storage whole: checks the journal, replays what it holds, flushes the storage and marks
// the journal empty. A crash on the way is harmless. Returns what it replayed. Throws Error, with
// neither changed, if the journal is bad or holds another storage's data.
JournalReader::Contents replay_journal(BlockingIo& log, BlockingIo& storage);

// Starts a run on a new or replayed journal, and returns its header for the JournalWriter.
journal_format::Header begin_journal_run(BlockingIo& log, const StorageInfo& storage, uint64_t run);

// Marks the journal empty. All that it holds must be durable on the storage.
void end_journal_run(BlockingIo& log);

// Puts the next version of `header` into `block`, and returns where that belongs.
ByteRange encode_next_header(journal_format::Header& header, std::byte* block);

}  // namespace lull
