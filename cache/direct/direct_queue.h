#pragma once

#include <absl/container/btree_map.h>

#include "cache/dirty/deadline_rule.h"
#include "cache/dirty/disk_queue.h"

namespace lull {

// Whole requests that wait for a place with the storage, in the order that `queue-order` names.
class DirectQueue {
 public:
  bool empty() const { return by_arrival_[0].empty() && by_arrival_[1].empty(); }

  // Its `queued_at` must be set.
  void push(DiskRequest& request);
  // Null if there is none that may go.
  DiskRequest* pop(QueueOrder order, TimePoint now, bool changes_may_go);
  // One of the same direction that begins where `request` ends, or ends where it begins, or null.
  DiskRequest* behind(const DiskRequest& request) const;
  DiskRequest* in_front_of(const DiskRequest& request) const;
  void remove(const DiskRequest& request);

 private:
  using Direction = DeadlineRule::Direction;

  DiskRequest* oldest(Direction direction) const;
  DiskRequest* first_from(Direction direction, uint64_t offset) const;
  DiskRequest& first_come() const;
  DiskRequest& next_in_sweep() const;
  DiskRequest& next_by_deadline(TimePoint now);

  // One of each for reads and for changes.
  std::array<absl::btree_map<uint64_t, DiskRequest*>, 2> by_arrival_;
  std::array<absl::btree_map<std::pair<uint64_t, uint64_t>, DiskRequest*>, 2> by_address_;
  uint64_t arrivals_ = 0;
  uint64_t head_ = 0;  // Where the last request ended.
  DeadlineRule deadline_;
};

}  // namespace lull
