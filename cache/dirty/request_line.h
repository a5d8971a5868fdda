#pragma once

#include <absl/container/btree_map.h>

#include "cache/dirty/queue_orders.h"
#include "storage/storage.h"

namespace lull {

// A request of the engine to the storage.
struct DiskRequest : IoRequest {
  Storage* log = nullptr;  // If set, it goes to that journal, which is on the same disk.
  bool for_patch = false;  // A read that no client waits for, but write-back does.
  TimePoint queued_at;
  uint64_t arrival = 0;  // Counts the requests of its queue.
  uint64_t round = 0;    // Those of one round go in address order, and before those of the next.
  TimePoint started;

  ByteRange bytes() const { return {offset, length}; }

 protected:
  ~DiskRequest() = default;
};

// Requests that wait, by their rounds and by address. They must not change meanwhile.
class RequestLine final : public Line {
 public:
  size_t size() const { return by_round_.size(); }
  bool empty() const { return by_round_.empty(); }

  void push(DiskRequest& request) {
    by_round_.emplace(Key{request.round, request.offset, request.arrival}, &request);
    by_address_.emplace(Key{0, request.offset, request.arrival}, &request);
  }
  void remove(const DiskRequest& request) {
    by_round_.erase({request.round, request.offset, request.arrival});
    by_address_.erase({0, request.offset, request.arrival});
  }

  Turn first() const override { return turn_at(by_round_, by_round_.begin()); }
  Turn first_from(uint64_t offset) const override {
    return turn_at(by_address_, by_address_.lower_bound({0, offset, 0}));
  }
  // The one with the highest address below `offset`.
  Turn last_before(uint64_t offset) const {
    const auto place = by_address_.lower_bound({0, offset, 0});
    return place == by_address_.begin() ? Turn() : turn_at(by_address_, std::prev(place));
  }

 private:
  using Key = std::array<uint64_t, 3>;
  using Index = absl::btree_map<Key, DiskRequest*>;

  static Turn turn_at(const Index& index, Index::const_iterator place) {
    if (place == index.end()) return {};
    DiskRequest* const request = place->second;
    return {request, kNoId, request->offset, request->queued_at, request->arrival};
  }

  Index by_round_;
  Index by_address_;
};

}  // namespace lull
