#pragma once

#include <array>

#include "cache/tuning.h"

namespace lull {

// Finds the sequential streams among interleaved reads, and keeps each a cluster ahead (McVoy and
// Kleiman). It sees only the reads that miss and those that meet the first page of a cluster.
class ReadAhead {
 public:
  struct Advice {
    ByteRange ahead;  // To fetch now; may be empty.
    bool in_stream = false;
    bool scan = false;  // The stream is long, so its pages should be the first to go.
  };

  ReadAhead(const Geometry& geometry, const Tuning& tuning)
      : geometry_(geometry), tuning_(tuning) {}

  Advice on_read(ByteRange read);

 private:
  struct ReadStream {
    uint64_t start = 0;
    uint64_t last_read = UINT64_MAX;  // Its offset.
    uint64_t cluster = 0;             // Where the newest cluster starts.
    uint64_t end = 0;                 // Of all that is read or asked for.
    uint64_t used = 0;
  };

  const Geometry& geometry_;
  const Tuning& tuning_;
  std::array<ReadStream, 16> streams_;
  uint64_t reads_ = 0;
};

}  // namespace lull
