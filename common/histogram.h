#pragma once

#include <array>
#include <cstdint>

#include "common/time.h"

namespace lull {

struct LatencySummary {
  uint64_t count = 0;
  double mean_ms = 0;
  double stdev_ms = 0;
  double p50_ms = 0;
  double p99_ms = 0;
  double p999_ms = 0;
  double max_ms = 0;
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

  std::array<uint64_t, (64 - kMantissaBits) << kMantissaBits> buckets_{};
  uint64_t count_ = 0;
  double sum_ms_ = 0;
  double sum_squares_ = 0;
  Duration max_{};
};

}  // namespace lull
