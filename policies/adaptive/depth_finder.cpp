#include "policies/adaptive/depth_finder.h"

#include <cmath>
#include <utility>

namespace lull::adaptive {

void DepthFinder::on_start(uint64_t offset, uint32_t in_flight, uint32_t most) {
  most_depth_ = most;
  if (most_depth_ > 1 && in_flight == depth() &&
      timed_offsets_.size() < kMostTimedFactorOfDepth * depth())
    timed_offsets_.push_back(offset);
}

void DepthFinder::on_completion(const Completion& completion) {
  const ByteRange bytes = completion.bytes;
  if (completion.kind == Completion::Kind::kRead ||
      std::erase_if(timed_offsets_,
                    [&](uint64_t offset) {
                      return bytes.overlaps({offset, 1});
                    }) == 0 ||
      completion.failed) {
    return;
  }
  round_requests_ += 1 + static_cast<double>(bytes.length) / kBytesWorthOneRequest;
  round_seconds_ += to_seconds(completion.finished - completion.started);
  if (++round_writes_ < std::max(kLeastRoundWrites, depth())) return;
  // Little's law.
  end_round(depth() * round_requests_ / std::max(round_seconds_, kLeastRoundSeconds));
  timed_offsets_.clear();
  round_writes_ = 0;
  round_requests_ = round_seconds_ = 0;
}

void DepthFinder::end_round(double requests_per_second) {
  if (trial_depth_ == 0) {
    settled_requests_per_second_ = requests_per_second;
    if (rounds_to_rest_ > 0 && --rounds_to_rest_ > 0) return;
    const uint32_t deeper = std::min(
        most_depth_, settled_depth_ == 1 ? kFirstTrialRequests : kDeeperFactor * settled_depth_);
    trial_depth_ = settled_depth_ == 1 || (try_deeper_ && deeper > settled_depth_)
                       ? deeper
                       : settled_depth_ / kShallowerDivisor;
    return;
  }

  const uint32_t trial = std::exchange(trial_depth_, 0);
  const double gain = requests_per_second / settled_requests_per_second_;
  if (trial > settled_depth_ ? gain >= kDeeperNeedsGainFactor : gain >= kShallowerNeedsGainFactor) {
    // Storage that serves n at once gains in proportion up to n, and nothing beyond.
    const auto useful =
        static_cast<uint32_t>(std::ceil(settled_depth_ * gain * kGainToleranceFactor));
    const bool climbing = trial > settled_depth_ && useful >= trial && trial < most_depth_;
    settled_depth_ = std::min(trial, useful);
    rest_rounds_ = kLeastRestRounds;
    if (climbing) {
      trial_depth_ = std::min(most_depth_, kDeeperFactor * settled_depth_);
      settled_requests_per_second_ = requests_per_second;
      return;
    }
  } else {
    try_deeper_ = trial < settled_depth_;
    rest_rounds_ = std::min(kRestGrowthFactor * rest_rounds_, kMostRestRounds);
  }
  rounds_to_rest_ = rest_rounds_;
}

}  // namespace lull::adaptive
