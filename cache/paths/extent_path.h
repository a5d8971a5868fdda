#pragma once

#include "cache/cache_state.h"
#include "common/recycler.h"

namespace lull {

// Answers extent requests with the storage's map, under what the cache has yet to make durable.
// For the loop's thread.
class ExtentPath {
 public:
  explicit ExtentPath(CacheState& state) : state_(state) {}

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

  CacheState& state_;
  Recycler<Query> queries_;
};

}  // namespace lull
