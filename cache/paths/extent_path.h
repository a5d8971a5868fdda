#pragma once

#include "cache/dirty/logged_pages.h"
#include "cache/memory/patch_store.h"
#include "cache/request_list.h"
#include "common/loop/event_loop.h"
#include "common/recycler.h"

namespace lull {

// Answers extent requests with the storage's map, under what the cache has yet to make durable.
// For the loop's thread.
class ExtentPath {
 public:
  struct Parts {
    Wakeup& wakeup;
    Storage& storage;
    const Geometry& geometry;
    PagePool& pool;
    PatchStore& patches;
    const ZeroRanges& zeroes;
    const LoggedPages& logged;
    Outbox& outbox;
  };

  explicit ExtentPath(const Parts& parts) : parts_(parts) {}

  void map(Request& request);

 private:
  struct Query final : IoRequest {
    Query(ExtentPath& path, uint32_t index) : owner(path), id(index) {}
    void complete() override { owner.completed(*this); }

    ExtentPath& owner;
    const uint32_t id;
    Request* request = nullptr;
    std::vector<Extent> stored;
    // Taken before the storage is asked: by the time of its answer they may have left the cache.
    std::vector<Extent> zeroed;
    std::vector<Extent> dirty;
  };

  uint64_t note_changes(Query& query, ByteRange bytes);
  void completed(Query& query);

  const Parts parts_;
  Recycler<Query> queries_;
};

}  // namespace lull
