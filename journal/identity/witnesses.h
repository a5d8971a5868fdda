#pragma once

#include <functional>
#include <span>
#include <string>

#include "journal/reader.h"

// How a journal knows its data under any name. A *witness* is a sector whose hash is known, or a
// stretch that is known to be zero. The header has them as of the log's tail. So on the right
// storage each is still the same, or is as one of the log's entries leaves it.
namespace lull {

// Samples a storage whose contents are durable. Up to `most_earlier` sectors that `earlier` had
// from writes are sampled again, since they tell this data from older copies of it.
journal_format::Witnesses take_witnesses(BlockingIo& storage,
                                         const journal_format::Witnesses* earlier,
                                         size_t most_earlier = 16);

// Whether filesystems note in these bytes that they are mounted.
bool holds_superblock(ByteRange bytes);

// What a slot becomes when the tail passes a record.
struct WitnessChange {
  size_t record;
  size_t slot;
  journal_format::Witness witness;
};
// For a log that is written back from its backlog, onto a storage that is now as `witnesses` say.
// In the order of the records.
std::vector<WitnessChange> follow_backlog(JournalReader& journal,
                                          const journal_format::Witnesses& witnesses);

// Brings witnesses up to date with one entry of the log.
void update_witnesses(journal_format::Witnesses& witnesses, const journal_format::Entry& entry,
                      std::span<const std::byte> data);
// The same for many entries in order. Most lie in a run that meets no sector, which is found out
// once for the run. `data_of` gives the data of the entry with that number.
void update_witnesses(journal_format::Witnesses& witnesses,
                      std::span<const journal_format::Entry> entries,
                      const std::function<std::span<const std::byte>(size_t)>& data_of);
// Makes a sector of this write a witness, in place of an old one. False if it has none to offer.
bool add_witness(journal_format::Witnesses& witnesses, uint64_t turn,
                 const journal_format::Entry& entry, std::span<const std::byte> data);

bool has_witness_in(const journal_format::Witnesses& witnesses, ByteRange bytes);
// Makes the witness in `slot` say nothing about `bytes`. A blank also loses their surroundings, so
// that a long write does not meet it again and again.
void drop_witness(journal_format::Witness& witness, size_t slot, ByteRange bytes);

struct Testimony {
  uint64_t agree = 0;               // Sectors that hold what they should, and are not zero.
  uint64_t disagree = 0;            // Sectors that hold something else.
  uint64_t first_disagreement = 0;  // An offset.
};

// Compares a storage with the witnesses of a journal that has them. Sectors that cannot be read
// count for neither side.
Testimony hear_witnesses(JournalReader& journal, BlockingIo& storage);

}  // namespace lull
