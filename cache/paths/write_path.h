#pragma once

#include <absl/container/flat_hash_map.h>

#include "cache/paths/page_access.h"
#include "cache/transfer/log_fetcher.h"

namespace lull {

// Changes that a client's thread could not finish: trims and zeroes, partial writes to uncached
// blocks, and writes that have to wait for room. For the loop's thread.
class WritePath {
 public:
  struct Parts {
    Storage& storage;
    const Geometry& geometry;
    const Tuning& tuning;
    Payload payload;
    PagePool& pool;
    DirtyQuota& quota;
    PatchStore& patches;
    Intake& intake;
    const ZeroRanges& zeroes;
    DiskQueue& queue;
    DirtySet& dirty;
    DirtyBacklog& backlog;
    Collector& collector;
    Recorder& recorder;
    PageAccess& access;
    Fetcher& fetcher;
    LoggedPages& logged;
    LogFetcher& log_fetcher;
    Outbox& outbox;
  };

  explicit WritePath(const Parts& parts) : parts_(parts) {}

  void write(Request& request);
  // Puts a write into the cache if that needs no waiting and no fetch, whatever the policy allows.
  bool restore(Request& request);
  // Goes on with those who wait, in order. Returns whether any of them got further.
  bool run();
  // Changes that are in the cache whole. The caller takes them from here.
  RequestList& accepted() { return accepted_; }

  bool writers_wait() const { return !holders_.empty() || !writers_.empty(); }
  bool streams_wait() const { return !streams_.empty(); }
  bool anyone_waits() const { return writers_wait() || streams_wait(); }
  void fail_waiting(int error);

 private:
  enum class Step : uint8_t { kDone, kFetching, kNoRoom, kNoRoomForStream };

  FetchMode fetch_mode() const { return restoring_ ? FetchMode::kLazy : parts_.tuning.fetch; }
  Step advance(Request& request);
  void file(Request& request, Step step);
  void let_trims_pass();
  bool frees_space(const Request& request) const;
  Step advance_zero(Request& request);
  Step write_piece(Request& request, ByteRange piece);
  Step write_partial(Request& request, ByteRange piece);
  Step fetch_spilled(Request& request, ByteRange piece);
  Step add_patch(Request& request, ByteRange piece);
  Step zero_pages(Request& request, ByteRange bytes, Zeroing zeroing);
  bool hold(Request& request, const LockedPage& page);
  void give_up_excess_holds();
  void let_go(Request& request);

  const Parts parts_;
  // A page that is fetched for a write is held until the write has landed, so no fetch is in vain.
  // Those who hold one go first, since others may wait for that page.
  absl::flat_hash_map<PageId, uint32_t> holds_;
  RequestList holders_;
  // A long stream stops short of a full cache and waits apart, so it holds up no other writer.
  RequestList writers_;
  RequestList streams_;
  RequestList accepted_;
  std::vector<RangeId> victims_;
  bool restoring_ = false;
};

}  // namespace lull
