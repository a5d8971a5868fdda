#pragma once

#include <span>
#include <string>

#include "journal/reader.h"

// How a journal knows its data under any name. A *witness* is a sector whose hash is known, or a
// stretch that is known to be zero. The header has them as of the log's tail. So on the right
// storage each is still the same, or is as one of the log's entries leaves it.
namespace lull {

// Samples a storage that is whole and durable. Sectors that `earlier` had from writes are sampled
// again, since they tell this data from older copies of it.
journal_format::Witnesses take_witnesses(BlockingIo& storage,
                                         const journal_format::Witnesses* earlier);

// Brings witnesses up to date with one entry of the log.
void update_witnesses(journal_format::Witnesses& witnesses, const journal_format::Entry& entry,
                      std::span<const std::byte> data);
// Makes a sector of this write a witness, in place of an old one. False if it has none to offer.
bool add_witness(journal_format::Witnesses& witnesses, uint64_t turn,
                 const journal_format::Entry& entry, std::span<const std::byte> data);

struct Testimony {
  uint64_t agree = 0;               // Sectors that hold what they should, and are not zero.
  uint64_t disagree = 0;            // Sectors that hold something else.
  uint64_t first_disagreement = 0;  // An offset.
};

// Compares a storage with the witnesses of a journal that has them. Sectors that cannot be read
// count for neither side.
Testimony hear_witnesses(JournalReader& journal, BlockingIo& storage);

}  // namespace lull
