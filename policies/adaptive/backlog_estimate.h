#pragma once

#include "policies/adaptive/storage_costs.h"
#include "policies/dispatching_policy.h"

namespace lull::adaptive {

// How much of the storage's time the unwritten data will take. It is a view that keeps nothing of
// its own: make one for each decision. Its arguments must outlive it.
class BacklogEstimate {
 public:
  // `write_bytes` is the limit on a write: the shorter they are, the more the same bytes need.
  BacklogEstimate(const StorageCosts& costs, const Load& load, const Summary& summary,
                  uint64_t write_bytes)
      : costs_(costs), load_(load), summary_(summary), write_bytes_(write_bytes) {}

  // For all that is unwritten: data, the reads that patches need, zeroes and flushes.
  double total_seconds() const;
  // For what is due. Where there is more than plain data, that part is not
  // known, and this is the total.
  double due_seconds() const;
  // For `bytes` of data in `runs` separate places.
  double seconds_for(uint64_t runs, uint64_t bytes) const;
  // For one more page in a place of its own. The more runs there are, the closer they lie.
  double seconds_per_run() const;
  double seconds_per_flush() const;

  // The length that merging gives a write of data: at least a page.
  uint64_t merged_bytes() const;

 private:
  double written_zeroes_seconds() const;
  double least_seconds_per_byte() const {
    return load_.write_rate > 0 ? 1 / static_cast<double>(load_.write_rate) : 0;
  }

  const StorageCosts& costs_;
  const Load& load_;
  const Summary& summary_;
  const uint64_t write_bytes_;
};

// For how long a write may keep the storage busy. `reads_per_second` is 0 if no reads are about.
// `urgency` is from 0, if nobody will wait for writes, to 1, if somebody does.
double write_limit_seconds(const StorageCosts& costs, double reads_per_second, double urgency);
// The length of a write of this kind that takes so long.
uint64_t write_limit_bytes(const StorageCosts& costs, DirtyRange::Kind kind, double seconds);

}  // namespace lull::adaptive
