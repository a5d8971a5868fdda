#include "policies/adaptive/backlog_estimate.h"

#include <algorithm>
#include <cmath>

namespace lull::adaptive {

double BacklogEstimate::total_seconds() const {
  const uint64_t data_runs =
      summary_.owed.all.runs - std::min(summary_.owed.all.runs, summary_.owed.zeroes);
  const double other_seconds = static_cast<double>(summary_.owed.reads) * costs_.read_seconds() +
                               static_cast<double>(summary_.owed.zeroes) * costs_.zero_seconds() +
                               written_zeroes_seconds();
  return seconds_for(data_runs, summary_.owed.all.bytes) + other_seconds / costs_.width() +
         static_cast<double>(summary_.owed.flushes) * seconds_per_flush();
}

double BacklogEstimate::seconds_per_flush() const {
  if (summary_.owed.flushes == 0) return 0;
  // A write and its flush go one after the other, however cheap reads beside them make them seem.
  const double seconds =
      std::max(costs_.flush_work_seconds(), costs_.least_commit_seconds() - seconds_per_run());
  if (costs_.flushes_seen() >= kMemorySamples) return seconds;
  // The first ones may be far quicker than the rest, and a flush may do the work of each run.
  const bool knows_runs =
      costs_.flushes_seen() >= kLeastSamples && costs_.small_writes_seen() >= kMemorySamples;
  const uint64_t runs =
      knows_runs ? 1 : std::max<uint64_t>(1, summary_.owed.all.runs / summary_.owed.flushes);
  return std::max(seconds,
                  static_cast<double>(runs) * (kUnknownRequestSeconds - seconds_per_run()));
}

double BacklogEstimate::due_seconds() const {
  if (summary_.owed.flushes + summary_.owed.reads + summary_.owed.zeroes > 0)
    return total_seconds();
  const Work& due = summary_.owed.due;
  return seconds_for(due.runs, std::min(due.bytes, summary_.owed.all.bytes));
}

double BacklogEstimate::seconds_for(uint64_t runs, uint64_t bytes) const {
  const auto bytes_beyond_a_page =
      static_cast<double>(bytes - std::min(bytes, runs * load_.page_bytes));
  const double seconds_per_byte =
      costs_.seconds_per_byte() +
      costs_.large_write_start_seconds() / static_cast<double>(merged_bytes());
  // Where flushes are close together, the deferred work is in them.
  const bool deferred_apart = summary_.owed.all.bytes >= summary_.owed.flushes * merged_bytes();
  return static_cast<double>(runs) * seconds_per_run() +
         bytes_beyond_a_page *
             std::max({least_seconds_per_byte(), seconds_per_byte / costs_.width(),
                       deferred_apart ? costs_.deferred().seconds_per_byte() : 0,
                       costs_.width() > 1 ? costs_.busy_seconds_per_byte() : 0});
}

double BacklogEstimate::seconds_per_run() const {
  // No sweep crosses a flush.
  const uint64_t runs_per_sweep = summary_.owed.all.runs / (summary_.owed.flushes + 1);
  const double seconds = std::max(costs_.write_seconds(),
                                  costs_.write_seconds_at(load_.disk_bytes / (runs_per_sweep + 1)));
  const double least_seconds = load_.page_bytes * least_seconds_per_byte();
  // With flushes between them, the deferred work is in those, and few writes go side by side.
  if (summary_.owed.flushes > 0) {
    return std::max(least_seconds, seconds / std::clamp<double>(static_cast<double>(runs_per_sweep),
                                                                1, costs_.width()));
  }
  return std::max(
      {least_seconds, seconds / costs_.width(), costs_.deferred().seconds_per_small_write()});
}

uint64_t BacklogEstimate::merged_bytes() const {
  return std::max<uint64_t>(std::min(write_bytes_, load_.cluster_bytes), load_.page_bytes);
}

// Memory does not bound these, so they are costed as if busy readers had already come.
double BacklogEstimate::written_zeroes_seconds() const {
  if (summary_.owed.zero_bytes == 0) return 0;
  const uint64_t each_bytes = std::min(
      write_limit_bytes(costs_, DirtyRange::Kind::kZero, write_limit_seconds(costs_, 1, 0)),
      load_.cluster_bytes > 0 ? load_.cluster_bytes : kUnmergedZeroesBytes);
  return static_cast<double>(summary_.owed.zero_bytes) *
         std::max({costs_.seconds_per_zero_byte() +
                       costs_.write_seconds() / static_cast<double>(each_bytes),
                   costs_.seen_seconds_per_zero_byte(), least_seconds_per_byte() * costs_.width()});
}

// A write of T seconds makes the reads that come meanwhile wait for reads_per_second * T / 2 in
// each second. Its start wastes start / T of a waiting writer's time. The sum is least at the root
// below. On wide storage the starts overlap, so there it is depth that gains speed, and not length.
double write_limit_seconds(const StorageCosts& costs, double reads_per_second, double urgency) {
  const double start_seconds = costs.short_write_seconds();
  if (reads_per_second == 0)
    return std::max(kLongWriteFactorOfStart * start_seconds, kLongWriteLeastSeconds);
  if (costs.width() > kNarrowDepth && !costs.deferred().defers())
    return std::max(kWideWriteFactorOfStart * start_seconds, kWriteLeastSeconds);
  return std::max({kShortWriteFactorOfStart * start_seconds, kWriteLeastSeconds,
                   std::min(std::sqrt(2 * urgency * start_seconds / reads_per_second),
                            kLongWriteLeastSeconds)});
}

uint64_t write_limit_bytes(const StorageCosts& costs, DirtyRange::Kind kind, double seconds) {
  const double bytes =
      kind == DirtyRange::Kind::kZero
          ? (seconds - costs.short_write_seconds()) /
                std::max(costs.seconds_per_zero_byte(), kLeastSecondsPerByte)
          : seconds / std::max(costs.best_seconds_per_byte(), kLeastSecondsPerByte);
  return static_cast<uint64_t>(
      std::clamp<double>(bytes, kLeastWriteLimitBytes, kMostWriteLimitBytes));
}

}  // namespace lull::adaptive
