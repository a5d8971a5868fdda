#pragma once

#include "cache/paths/page_access.h"
#include "cache/paths/read_ahead.h"
#include "cache/paths/read_around.h"
#include "cache/transfer/log_fetcher.h"

namespace lull {

// Reads that are not plain hits, cache hints and read-ahead: takes what pages, zeroes and patches
// have, and fetches the rest. For the loop's thread.
class ReadPath {
 public:
  struct Parts {
    const Geometry& geometry;
    const Tuning& tuning;
    Payload payload;
    PagePool& pool;
    PatchStore& patches;
    const ZeroRanges& zeroes;
    PageAccess& access;
    Fetcher& fetcher;
    const LoggedPages& logged;
    LogFetcher& log_fetcher;
    Outbox& outbox;
  };

  explicit ReadPath(const Parts& parts)
      : parts_(parts),
        read_ahead_(parts.geometry, parts.tuning),
        read_around_(parts.geometry, parts.tuning, parts.pool) {}

  void read(Request& request);
  void prefetch(Request& request);
  // Goes on with parts that had to wait, and with read-ahead that hits have called for.
  void run();
  // Whether a read waits for a page, with no event sure to come.
  bool starved() const { return !parts_.fetcher.reads_to_retry().empty(); }

 private:
  void fetch_ahead(const ReadAhead::Advice& advice);
  // Fills the cache with `bytes`. If there is a request, it gets the part of them that is `wanted`.
  void gather(Request* asker, ByteRange wanted, ByteRange bytes, bool scan);
  void read_spilled(Request& request, ByteRange piece, const LoggedPages::Entry& entry);
  bool serve(Request* request, ByteRange piece, const LockedPage& page);
  void part_done(Request& request);

  const Parts parts_;
  ReadAhead read_ahead_;
  ReadAround read_around_;
};

}  // namespace lull
