#include "policies/adaptive/depth_finder.h"

#include <cmath>
#include <utility>

namespace lull::adaptive {

void DepthFinder::on_start(uint64_t offset, uint32_t in_flight, uint32_t most) {
  most_depth_ = most;
  untimed_writes_ = in_flight < depth() ? untimed_writes_ + 1 : 0;
  // This load cannot fill the trial's depth, and the next would not compare with its first round.
  if (trial_depth_ != 0 && untimed_writes_ > kMostUntimedFactorOfDepth * trial_depth_) {
    trial_depth_ = 0;
    rounds_to_rest_ = kLeastRestRounds;
    forget_round();
  }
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
  const double requests = 1 + static_cast<double>(bytes.length) / kBytesWorthOneRequest;
  const double seconds = to_seconds(completion.finished - completion.started);
  round_requests_ += requests;
  round_seconds_ += seconds;
  round_squares_ += seconds * seconds / requests;
  if (++round_writes_ < std::max(kLeastRoundWrites, depth()) || !round_is_sure()) return;
  // Little's law.
  end_round(depth() * round_requests_ / std::max(round_seconds_, kLeastRoundSeconds));
  forget_round();
}

// The times of a hard disk vary by a whole turn, so a few of them would decide by chance.
bool DepthFinder::round_is_sure() const {
  const bool is_compared = trial_depth_ != 0 || rounds_to_rest_ <= 1;
  if (is_compared && round_is_quick() && round_seconds_ / depth() < kLeastQuickRoundSeconds)
    return false;
  const double mean = round_seconds_ / round_requests_;
  const double variance = round_squares_ / round_requests_ - mean * mean;
  return round_writes_ >= kEnoughRoundWrites ||
         variance / (round_writes_ - 1) <= std::pow(kMostErrorFractionOfMean * mean, 2);
}

void DepthFinder::forget_round() {
  timed_offsets_.clear();
  round_writes_ = 0;
  round_requests_ = round_seconds_ = round_squares_ = 0;
}

void DepthFinder::raise_to(uint32_t depth) {
  if (depth <= settled_depth_) return;
  settled_depth_ = depth;
  trial_depth_ = rounds_to_rest_ = 0;
  forget_round();
}

void DepthFinder::limit_to(uint32_t depth) {
  if (std::max(settled_depth_, trial_depth_) <= depth) return;
  settled_depth_ = std::min(settled_depth_, depth);
  trial_depth_ = 0;
  forget_round();
}

void DepthFinder::set_reads_about(bool reads_about) {
  reads_about_ = reads_about;
  if (reads_about && depth_for_reads_ != 0) limit_to(std::exchange(depth_for_reads_, 0));
}

// The first read waits behind the writes in flight for about as long as one of them takes.
bool DepthFinder::suits_writers_alone(uint32_t trial, double gain) const {
  return !reads_about_ && trial > settled_depth_ && gain >= kUnreadNeedsGainFactor &&
         round_seconds_ <= kLongWriteLeastSeconds * round_writes_;
}

void DepthFinder::end_round(double requests_per_second) {
  if (trial_depth_ == 0) {
    settled_requests_per_second_ = requests_per_second;
    if (rounds_to_rest_ > 0 && --rounds_to_rest_ > 0) return;
    const uint32_t deeper = std::min(most_depth_, kTrialFactor * settled_depth_);
    trial_depth_ = settled_depth_ == 1 || (try_deeper_ && deeper > settled_depth_)
                       ? deeper
                       : settled_depth_ / kTrialFactor;
    return;
  }

  const uint32_t trial = std::exchange(trial_depth_, 0);
  const double gain = requests_per_second / settled_requests_per_second_;
  const double needed_gain = trial < settled_depth_                    ? kShallowerNeedsGainFactor
                             : settled_depth_ == 1 || round_is_quick() ? kSecondNeedsGainFactor
                                                                       : kDeeperNeedsGainFactor;
  if (gain >= needed_gain) {
    // Storage that serves n at once gains in proportion up to n, and nothing beyond.
    const auto useful =
        static_cast<uint32_t>(std::ceil(settled_depth_ * gain * kGainToleranceFactor));
    const bool climbing = trial > settled_depth_ && gain >= kClimbFromGainFactor &&
                          useful >= trial && trial < most_depth_;
    const bool goes_on = trial > settled_depth_ && (round_is_quick() || !reads_about_);
    settled_depth_ = std::min(trial, useful);
    rest_rounds_ = kLeastRestRounds;
    if (climbing) {
      trial_depth_ = std::min(most_depth_, kClimbFactor * settled_depth_);
      settled_requests_per_second_ = requests_per_second;
      return;
    }
    if (goes_on) {
      try_deeper_ = true;
      return;
    }
  } else if (suits_writers_alone(trial, gain)) {
    if (depth_for_reads_ == 0) depth_for_reads_ = settled_depth_;
    settled_depth_ = trial;
    try_deeper_ = true;
    return;
  } else {
    try_deeper_ = trial < settled_depth_;
    rest_rounds_ = std::min(kRestGrowthFactor * rest_rounds_, kMostRestRounds);
  }
  rounds_to_rest_ = rest_rounds_;
}

}  // namespace lull::adaptive
