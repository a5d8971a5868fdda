#pragma once

#include "cache/fetcher.h"

namespace lull {

// Changes that a client's thread could not finish: trims and zeroes, partial writes to uncached
// blocks, and writes that have to wait for room. For the loop's thread.
class WritePath {
 public:
  WritePath(CacheState& state, Fetcher& fetcher) : state_(state), fetcher_(fetcher) {}

  void write(Request& request);
  // Goes on with those who wait, in order. Returns whether any of them got further.
  bool run();
  // Changes that are in the cache whole. The caller takes them from here.
  RequestList& accepted() { return accepted_; }

  bool writers_wait() const { return !writers_.empty(); }
  bool streams_wait() const { return !streams_.empty(); }
  bool anyone_waits() const { return writers_wait() || streams_wait(); }
  void fail_waiting(int error);

 private:
  enum class Step : uint8_t { kDone, kFetching, kNoRoom, kNoRoomForStream };

  Step advance(Request& request);
  void file(Request& request, Step step);
  Step write_piece(Request& request, ByteRange piece);
  Step write_partial(Request& request, ByteRange piece);
  Step add_patch(Request& request, ByteRange piece);
  Step zero_pages(Request& request, ByteRange bytes);

  CacheState& state_;
  Fetcher& fetcher_;
  // A long stream stops short of a full cache and waits apart, so it holds up no other writer.
  RequestList writers_;
  RequestList streams_;
  RequestList accepted_;
  std::vector<RangeId> victims_;
};

}  // namespace lull
