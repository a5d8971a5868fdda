#pragma once

#include <map>
#include <string>
#include <vector>

#include "cache/stats/statistics.h"

namespace lull {

// The peak of a value in each stretch of time. Stretches double as needed, so memory is bounded.
class Timeline {
 public:
  void add(Duration time, double value) {
    constexpr int64_t kMostPoints = 400;
    for (; time / step_ >= kMostPoints; step_ *= 2) {
      peaks_.resize(kMostPoints, kNone);
      for (size_t i = 0; i < peaks_.size() / 2; ++i)
        peaks_[i] = std::max(peaks_[2 * i], peaks_[2 * i + 1]);
      peaks_.resize(peaks_.size() / 2);
    }
    const size_t slot = time / step_;
    if (slot >= peaks_.size()) peaks_.resize(slot + 1, kNone);
    peaks_[slot] = std::max(peaks_[slot], value);
  }

  Duration step() const { return step_; }
  std::vector<std::pair<double, double>> points() const {
    std::vector<std::pair<double, double>> result;
    for (size_t i = 0; i < peaks_.size(); ++i) {
      if (peaks_[i] != kNone)
        result.emplace_back(to_seconds(step_) * static_cast<double>(i), peaks_[i]);
    }
    return result;
  }

 private:
  static constexpr double kNone = -1;

  Duration step_ = 50ms;
  std::vector<double> peaks_;
};

struct RunResult {
  std::string policy;
  std::map<std::string, std::string> sweep;
  uint64_t trial = 0;
  // Latencies are the client's, from when each request was due. Ages and totals include the drain
  // at the end; the mean age, the queue and the bursts do not.
  Statistics stats;
  double elapsed_s = 0;
  double drain_s = 0;
  double scheduled_s = 0;  // Of a trace: how long it was replayed for, even if it ended in a gap.

  std::vector<std::pair<double, double>> read_tail;  // The share of reads that took longer, and ms.
  Timeline read_ms;
  Timeline write_ms;  // With flushes.
  Timeline dirty_bytes;
  std::map<uint64_t, uint64_t> bursts;  // How many there were, by size rounded up to a power of 2.

  // Takes what the drain adds to `stats`.
  void add_drain(const Statistics& after) {
    Statistics::Storage totals = after.storage;
    totals.largest_burst = stats.storage.largest_burst;
    totals.avg_queue_length = stats.storage.avg_queue_length;
    totals.avg_wait_ms = stats.storage.avg_wait_ms;
    totals.bandwidth_bytes_s = stats.storage.bandwidth_bytes_s;
    totals.transfer_bytes_s = stats.storage.transfer_bytes_s;
    stats.storage = totals;
    stats.cache.max_age_seen_s = after.cache.max_age_seen_s;
    stats.cache.age_overruns = after.cache.age_overruns;
    stats.cache.fetches = after.cache.fetches;
    if (stats.cache.mean_age_written_s == 0)
      stats.cache.mean_age_written_s = after.cache.mean_age_written_s;
  }
};

}  // namespace lull
