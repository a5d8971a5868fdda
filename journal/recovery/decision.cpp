#include "journal/recovery/decision.h"

#include "journal/identity/witnesses.h"

namespace lull {
namespace {

struct DecisionRow {
  int log;
  int mark;
  int name;
  int witnesses;
  Decision decision;
};

using F = Findings;
constexpr int kAny = -1;

// The first row that fits counts.
// clang-format off
constexpr auto kDecisions = std::to_array<DecisionRow>({
  // log        mark                name            witnesses
  {kAny,        F::kAnotherJournal, kAny,           kAny,         Decision::kWaitsForAnother},
  {F::kClean,   kAny,               kAny,           kAny,         Decision::kBegin},
  // With nothing to replay, it only matters that other storage is not robbed of its journal.
  {F::kEmpty,   F::kThisJournal,    kAny,           kAny,         Decision::kBegin},
  {F::kEmpty,   kAny,               ~F::kOtherName, kAny,         Decision::kBegin},
  {kAny,        F::kGivenUp,        kAny,           kAny,         Decision::kOutOfDate},
  {kAny,        kAny,               kAny,           F::kSmaller,  Decision::kTooSmall},
  {kAny,        kAny,               kAny,           F::kDisagree, Decision::kChanged},
  // Where the witnesses cannot speak, the mark has to, or else the name.
  {kAny,        F::kUnmarked,       ~F::kSameName,  F::kAllBlank, Decision::kBlank},
  {kAny,        F::kUnmarked,       F::kOtherName,  F::kMissing,  Decision::kUnknown},
  {F::kDamaged, kAny,               kAny,           kAny,         Decision::kDamaged},
  {F::kEmpty,   kAny,               kAny,           kAny,         Decision::kBegin},
  // It may be a copy. A replay ends the pairing, so that the original is not later taken to be
  // whole because this journal has become empty.
  {F::kRecords, kAny,               F::kOtherName,  kAny,         Decision::kReplay},
  {F::kRecords, kAny,               kAny,           kAny,         Decision::kResume},
});
// clang-format on

}  // namespace

Decision decide(const Findings& found) {
  const auto* row = std::ranges::find_if(kDecisions, [&](const DecisionRow& r) {
    return (r.log & found.log) != 0 && (r.mark & found.mark) != 0 && (r.name & found.name) != 0 &&
           (r.witnesses & found.witnesses) != 0;
  });
  LULL_CHECK(row != kDecisions.end());
  return row->decision;
}

bool has_same_name(const journal_format::Header& header, const StorageInfo& storage) {
  using journal_format::identity_hash;
  // Version 1 took a URI as it was given.
  return header.storage_hash == identity_hash(storage.identity) ||
         (header.version == 1 && header.storage_hash == identity_hash("nbd " + storage.name));
}

Findings examine(JournalReader& journal, BlockingIo& storage, Findings::Mark mark) {
  Findings found{.mark = mark};
  if (!journal.in_use()) return found;
  const bool empty = journal.scan().records == 0;
  found.log = journal.is_damaged() ? F::kDamaged : empty ? F::kEmpty : F::kRecords;

  const journal_format::Header& header = *journal.header();
  const StorageInfo& info = storage.info();
  const bool smaller = info.size < round_down(header.storage_bytes, info.block_size);
  // Storage may grow just before a crash. In version 1, the size is half of all that is known.
  const bool named = has_same_name(header, info) &&
                     (header.version > 1 || empty || info.size <= header.storage_bytes);
  found.name = !named                                               ? F::kOtherName
               : header.marks_image != 0 && mark != F::kThisJournal ? F::kLostItsMark
                                                                    : F::kSameName;
  if (smaller || !journal.witnesses()) {
    found.witnesses = smaller ? F::kSmaller : F::kMissing;
  } else if (decide(found) == Decision::kChanged) {
    const Testimony testimony = hear_witnesses(journal, storage);
    if (!storage.trouble().empty()) throw Error(storage.trouble());
    found.witnesses = testimony.disagree > 0 ? F::kDisagree
                      : testimony.agree > 0  ? F::kAgree
                                             : F::kAllBlank;
    found.first_disagreement = testimony.first_disagreement;
  }
  return found;
}

}  // namespace lull
