#include "policies/adaptive/backlog_estimate.h"

#include <algorithm>

namespace lull::adaptive {

double BacklogEstimate::total_seconds() const {
  const uint64_t data_runs =
      traffic_.unwritten_runs - std::min(traffic_.unwritten_runs, traffic_.unwritten_zeroes);
  return seconds_for(data_runs, traffic_.unwritten_bytes) +
         static_cast<double>(traffic_.unwritten_patches) * costs_.read_seconds() +
         static_cast<double>(traffic_.unwritten_zeroes) * costs_.zero_seconds() +
         written_zeroes_seconds() + static_cast<double>(traffic_.barriers) * costs_.flush_seconds();
}

double BacklogEstimate::queued_seconds() const {
  if (traffic_.barriers + traffic_.unwritten_patches + traffic_.unwritten_zeroes > 0)
    return total_seconds();
  return seconds_for(
      traffic_.queued_runs + traffic_.due_spilled_runs,
      std::min(load_.queued_bytes + traffic_.due_spilled_bytes, traffic_.unwritten_bytes));
}

double BacklogEstimate::seconds_for(uint64_t runs, uint64_t bytes) const {
  const auto bytes_beyond_a_page =
      static_cast<double>(bytes - std::min(bytes, runs * load_.page_bytes));
  const double run_seconds = seconds_per_run();
  const double start_seconds =
      std::max(run_seconds, costs_.large_write_start_seconds() + costs_.deferred_seconds());
  return static_cast<double>(runs) * run_seconds +
         bytes_beyond_a_page *
             (costs_.seconds_per_byte() + start_seconds / static_cast<double>(merged_bytes()));
}

double BacklogEstimate::seconds_per_run() const {
  // No sweep crosses a barrier.
  const uint64_t runs_per_sweep = traffic_.unwritten_runs / (traffic_.barriers + 1);
  const double seconds = std::max(costs_.write_seconds(),
                                  costs_.write_seconds_at(load_.disk_bytes / (runs_per_sweep + 1)));
  // The deferred work is in the barriers' flushes, which are counted apart.
  return seconds + (traffic_.barriers > 0 ? 0 : costs_.deferred_seconds());
}

uint64_t BacklogEstimate::merged_bytes() const {
  const uint64_t limit_bytes = write_limit_bytes(costs_, DirtyRange::Kind::kData, reads_about_);
  return std::max<uint64_t>(std::min(limit_bytes, load_.cluster_bytes), load_.page_bytes);
}

// Memory does not bound these, so they are costed as if readers had already come.
double BacklogEstimate::written_zeroes_seconds() const {
  if (traffic_.zero_bytes_to_write == 0) return 0;
  const uint64_t each_bytes =
      std::min(write_limit_bytes(costs_, DirtyRange::Kind::kZero, true),
               load_.cluster_bytes > 0 ? load_.cluster_bytes : kUnmergedZeroesBytes);
  return static_cast<double>(traffic_.zero_bytes_to_write) *
         std::max(costs_.seconds_per_zero_byte() +
                      costs_.write_seconds() / static_cast<double>(each_bytes),
                  costs_.seen_seconds_per_zero_byte());
}

uint64_t write_limit_bytes(const StorageCosts& costs, DirtyRange::Kind kind, bool reads_about) {
  const double seconds_per_byte =
      kind == DirtyRange::Kind::kZero ? costs.seconds_per_zero_byte() : costs.seconds_per_byte();
  const double start_seconds =
      std::max(costs.write_seconds(), costs.large_write_start_seconds()) + costs.deferred_seconds();
  const double transfer_seconds =
      reads_about
          ? std::max(kShortTransferFactorOfStart * start_seconds, kShortTransferLeastSeconds)
          : std::max(kLongTransferFactorOfStart * start_seconds, kLongTransferLeastSeconds);
  return static_cast<uint64_t>(std::clamp<double>(
      transfer_seconds / std::max(seconds_per_byte, kLeastSecondsPerByte),
      std::max(kLeastWriteLimitBytes, costs.least_write_bytes()), kMostWriteLimitBytes));
}

}  // namespace lull::adaptive
