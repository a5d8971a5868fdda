#pragma once

#include <array>
#include <vector>

#include "cache/tuning.h"

namespace lull {

// Finds the sequential streams among interleaved reads, and keeps each a cluster ahead (McVoy and
// Kleiman). It sees only the reads that miss and those that meet the first page of a cluster.
// It also finds the places where scattered reads keep missing.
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
  // What to fetch for a read that is no part of a stream: itself, or the piece around it if another
  // read has lately missed there. A third is then likely, and would cost a seek.
  ByteRange around(ByteRange read);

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
  std::vector<uint64_t> missed_pieces_;  // The end of each, by a hash of it.
};

}  // namespace lull
