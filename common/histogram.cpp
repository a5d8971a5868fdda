#include "common/histogram.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace lull {

size_t Histogram::bucket_of(Duration value) {
  const auto ns = static_cast<uint64_t>(value.count());
  const int shift = std::max(0, static_cast<int>(std::bit_width(ns)) - kMantissaBits - 1);
  return (static_cast<size_t>(shift) << kMantissaBits) + (ns >> shift);
}

void Histogram::record(Duration value, uint64_t times) {
  if (times == 0) return;
  value = std::max(value, 0ns);
  buckets_[bucket_of(value)] += times;
  count_ += times;
  const double ms = to_ms(value);
  sum_ms_ += ms * static_cast<double>(times);
  sum_squares_ += ms * ms * static_cast<double>(times);
  max_ = std::max(max_, value);
}

Duration Histogram::quantile(double fraction) const {
  const auto rank = std::max<uint64_t>(1, std::ceil(fraction * static_cast<double>(count_)));
  uint64_t seen = 0;
  for (size_t i = 0; i < buckets_.size() && rank < count_; ++i) {
    seen += buckets_[i];
    if (seen < rank) continue;
    const size_t shift = std::max<size_t>(i >> kMantissaBits, 1) - 1;
    const uint64_t low = (i - (shift << kMantissaBits)) << shift;
    return std::min(max_, Duration(low + (uint64_t{1} << shift) / 2));
  }
  return max_;
}

std::vector<uint64_t> Histogram::counts_within_bounds() const {
  std::vector<uint64_t> counts;
  uint64_t seen = 0;
  size_t next = 0;
  for (const Duration bound : kLatencyBounds) {
    for (; next <= bucket_of(bound); ++next) seen += buckets_[next];
    counts.push_back(seen);
  }
  return counts;
}

LatencySummary Histogram::summary() const {
  if (count_ == 0) return {.within = counts_within_bounds()};
  const auto n = static_cast<double>(count_);
  const double mean = sum_ms_ / n;
  return {.count = count_,
          .mean_ms = mean,
          .stdev_ms = std::sqrt(std::max(0.0, sum_squares_ / n - mean * mean)),
          .p50_ms = to_ms(quantile(0.5)),
          .p99_ms = to_ms(quantile(0.99)),
          .p999_ms = to_ms(quantile(0.999)),
          .max_ms = to_ms(max_),
          .within = counts_within_bounds()};
}

}  // namespace lull
