#pragma once

#include "journal/reader.h"

// What a start does with a storage and a journal. The table in decision.cpp is the whole rule, and
// docs/durability.md has it in words.
namespace lull {

// Each finding is one bit, so that a row of the table can name several.
struct Findings {
  enum Log : uint8_t {
    kClean = 1,    // Also a new journal, or none.
    kEmpty = 2,    // It was not stopped cleanly, but has no record.
    kRecords = 4,  // It has some, and all that were committed can be found.
    kDamaged = 8,  // As JournalReader::is_damaged().
  };
  enum Mark : uint8_t {
    kUnmarked = 1,  // The storage waits for no journal that has anything for it.
    kThisJournal = 2,
    kAnotherJournal = 4,  // One that has data for it, or that cannot be looked into.
    kGivenUp = 8,         // It is done with this journal.
  };
  enum Name : uint8_t {
    kSameName = 1,
    kLostItsMark = 2,  // The same name, but the image had a mark of its own, and this one has none.
    kOtherName = 4,
  };
  enum Witnesses : uint8_t {
    kAgree = 1,
    kAllBlank = 2,  // None disagrees, but any new disk would pass as well.
    kMissing = 4,
    kDisagree = 8,
    kSmaller = 16,  // The storage is smaller than the journal's was.
  };

  Log log = kClean;
  Mark mark = kUnmarked;
  Name name = kSameName;
  Witnesses witnesses = kDisagree;  // Until they are heard.
  uint64_t first_disagreement = 0;
};

enum class Decision : uint8_t {
  kBegin,   // There is nothing to replay.
  kResume,  // Serve at once, and write the log back meanwhile.
  kReplay,  // Replay all of it first.
  // The rest are refusals.
  kWaitsForAnother,
  kOutOfDate,
  kTooSmall,
  kChanged,
  kBlank,
  kUnknown,
  kDamaged,
};

Decision decide(const Findings& findings);
inline bool is_refusal(Decision decision) {
  return decision > Decision::kReplay;
}

// Finds out all but the mark. It reads the storage only if the decision can depend on that, and
// throws Error if the storage is away.
Findings examine(JournalReader& journal, BlockingIo& storage, Findings::Mark mark);

bool has_same_name(const journal_format::Header& header, const StorageInfo& storage);

}  // namespace lull
