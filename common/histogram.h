#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "common/time.h"

namespace lull {

// From a hit in memory to a flush that takes minutes, in steps of about 1, 2.5 and 5.
inline constexpr auto kLatencyBounds =
    std::to_array<Duration>({100us, 250us, 500us, 1ms, 2500us, 5ms, 10ms, 25ms, 50ms, 100ms, 250ms,
                             500ms, 1s, 2500ms, 5s, 10s, 30s, 120s});

struct LatencySummary {
  uint64_t count = 0;
  double mean_ms = 0;
  double stdev_ms = 0;
  double p50_ms = 0;
  double p99_ms = 0;
  double p999_ms = 0;
  double max_ms = 0;
  std::vector<uint64_t> within;  // How many took no longer than each of kLatencyBounds.
};

// Durations in logarithmic buckets. Quantiles are within 1%; mean, deviation and maximum are exact.
class Histogram {
 public:
  void record(Duration value, uint64_t times = 1);

  uint64_t count() const { return count_; }
  Duration max() const { return max_; }
  // The least value that `fraction` of the samples do not exceed.
  Duration quantile(double fraction) const;
  LatencySummary summary() const;

 private:
  static constexpr int kMantissaBits = 6;

  static size_t bucket_of(Duration value);
  std::vector<uint64_t> counts_within_bounds() const;

  std::array<uint64_t, (64 - kMantissaBits) << kMantissaBits> buckets_{};
  uint64_t count_ = 0;
  double sum_ms_ = 0;
  double sum_squares_ = 0;
  Duration max_{};
};

}  // namespace lull
