#pragma once

#include "cache/paths/read_ahead.h"
#include "cache/transfer/fetcher.h"

namespace lull {

// Reads that are not plain hits, cache hints and read-ahead: takes what pages, zeroes and patches
// have, and fetches the rest. For the loop's thread.
class ReadPath {
 public:
  ReadPath(CacheState& state, Fetcher& fetcher)
      : state_(state), fetcher_(fetcher), read_ahead_(state.geometry, state.tuning) {}

  void read(Request& request);
  void prefetch(Request& request);
  // Goes on with parts that had to wait, and with read-ahead that hits have called for.
  void run();
  // Whether a read waits for a page, with no event sure to come.
  bool starved() const { return !fetcher_.reads_to_retry().empty(); }

 private:
  void fetch_ahead(const ReadAhead::Advice& advice);
  // Without a request it only fills the cache.
  void gather(Request* request, ByteRange bytes, bool scan);
  bool serve(Request* request, ByteRange piece, const LockedPage& page);
  void part_done(Request& request);

  CacheState& state_;
  Fetcher& fetcher_;
  ReadAhead read_ahead_;
};

}  // namespace lull
