#pragma once

#include "policies/adaptive/storage_costs.h"
#include "policies/dispatching_policy.h"

namespace lull::adaptive {

// The order of writes: up through the addresses, so that a disk seeks little, and an erase block or
// a band is finished before the next is begun.
class Sweep {
 public:
  // The next of the queued ranges, of which there must be one that has not failed. Those that were
  // queued after the present sweep began are left for the next.
  DirtyRange next(TimePoint now, const QueueView& view, const StorageCosts& costs) {
    const DirtyRange first = *view.first_queued();
    // The stamps of one moment differ by nanoseconds, and belong to one sweep.
    if (first.since > through_)
      through_ = std::max(now, first.since) + from_seconds(kTimerStepSeconds);
    auto range = first_from(view, position_);
    if (!range) range = first_from(view, 0);
    // After a read, it may be quicker to go on from where that has left the head.
    const auto near = first_from(view, costs.head());
    if (near && range && costs.is_cheaper(near->bytes.offset, range->bytes.offset)) range = near;
    position_ = range.value_or(first).bytes.offset;
    return range.value_or(first);
  }

 private:
  std::optional<DirtyRange> first_from(const QueueView& view, uint64_t offset) const {
    auto range = view.queued_from(offset);
    for (int skipped = 0; range && skipped < kMostRangesSkipped; ++skipped) {
      if (range->since <= through_ && !range->failed) return range;
      range = view.queued_from(range->bytes.end());
    }
    return std::nullopt;
  }

  TimePoint through_ = TimePoint::min();  // The `since` of the youngest range in this sweep.
  uint64_t position_ = 0;                 // Of the last write that was started.
};

}  // namespace lull::adaptive
