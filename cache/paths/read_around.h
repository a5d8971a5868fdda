#pragma once

#include <vector>

#include "cache/memory/page_pool.h"
#include "cache/tuning.h"

namespace lull {

// Finds the places where scattered reads keep missing. It divides the disk into pieces, and
// remembers those of the latest misses.
class ReadAround {
 public:
  ReadAround(const Geometry& geometry, const Tuning& tuning, PagePool& pool)
      : geometry_(geometry), tuning_(tuning), pool_(pool) {}

  // What to fetch for a read that is no part of a stream: itself, or the piece around it if another
  // read has lately missed there. A third is then likely, and would cost a seek.
  ByteRange widen(ByteRange read);

 private:
  uint64_t& slot_of(uint64_t piece);
  bool repeats_are_chance() const;

  const Geometry& geometry_;
  const Tuning& tuning_;
  PagePool& pool_;
  std::vector<uint64_t> missed_;  // The number of each piece plus one, by a hash of it.
  // Fading counts: of all misses, of those whose own piece had missed before, and of those for
  // which a piece some way off had.
  double misses_ = 0;
  double repeats_ = 0;
  double coincidences_ = 0;
};

}  // namespace lull
