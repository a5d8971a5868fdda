#pragma once

#include "policies/adaptive/storage_costs.h"
#include "policies/dispatching_policy.h"

namespace lull::adaptive {

// How much of the storage's time the unwritten data will take. It is a view that keeps nothing of
// its own: make one for each decision. Its arguments must outlive it.
class BacklogEstimate {
 public:
  // With `reads_about`, writes are cut short, so the same bytes need more of them.
  BacklogEstimate(const StorageCosts& costs, const Load& load, const Traffic& traffic,
                  bool reads_about)
      : costs_(costs), load_(load), traffic_(traffic), reads_about_(reads_about) {}

  // For all that is unwritten: data, the reads that patches need, zeroes and barriers.
  double total_seconds() const;
  // For what is in the disk queue. Where there is more than plain data, the queue's part is not
  // known, and this is the total.
  double queued_seconds() const;
  // For `bytes` of data in `runs` separate places.
  double seconds_for(uint64_t runs, uint64_t bytes) const;
  // For one more page in a place of its own. The more runs there are, the closer they lie.
  double seconds_per_run() const;

  // The length that merging gives a write of data: at least a page.
  uint64_t merged_bytes() const;

 private:
  double written_zeroes_seconds() const;

  const StorageCosts& costs_;
  const Load& load_;
  const Traffic& traffic_;
  const bool reads_about_;
};

// The longest write of a range of this kind: as long as a read can afford to wait, or with no reads
// about, long enough to be efficient.
uint64_t write_limit_bytes(const StorageCosts& costs, DirtyRange::Kind kind, bool reads_about);

}  // namespace lull::adaptive
