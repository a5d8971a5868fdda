#include "policies/adaptive/depth_finder.h"

#include <cmath>
#include <utility>

namespace lull {

void DepthFinder::on_start(uint64_t offset, uint32_t in_flight, uint32_t most) {
  most_ = most;
  if (most_ > 1 && in_flight == depth() && timed_.size() < 2 * size_t{depth()})
    timed_.push_back(offset);
}

void DepthFinder::on_completion(const Completion& completion) {
  const ByteRange bytes = completion.bytes;
  if (completion.kind == Completion::Kind::kRead ||
      std::erase_if(timed_,
                    [&](uint64_t offset) {
                      return bytes.overlaps({offset, 1});
                    }) == 0 ||
      completion.failed) {
    return;
  }
  work_ += 1 + static_cast<double>(bytes.length) / kMiB;
  seconds_ += to_seconds(completion.finished - completion.started);
  if (++samples_ < std::max(4U, depth())) return;
  // Little's law.
  end_round(depth() * work_ / std::max(seconds_, 1e-9));
  timed_.clear();
  samples_ = 0;
  work_ = seconds_ = 0;
}

void DepthFinder::end_round(double throughput) {
  if (trial_ == 0) {
    settled_throughput_ = throughput;
    if (rounds_to_rest_ > 0 && --rounds_to_rest_ > 0) return;
    // A first step of one costs a read little on storage that gains nothing from it.
    const uint32_t deeper = std::min(most_, settled_ == 1 ? 2 : 4 * settled_);
    trial_ = settled_ == 1 || (try_deeper_ && deeper > settled_) ? deeper : settled_ / 2;
    return;
  }

  const uint32_t trial = std::exchange(trial_, 0);
  const double gain = throughput / settled_throughput_;
  if (trial > settled_ ? gain >= 1.45 : gain >= 0.9) {
    // Storage that serves n at once gains in proportion up to n, and nothing beyond.
    const auto useful = static_cast<uint32_t>(std::ceil(settled_ * gain * 1.05));
    const bool climbing = trial > settled_ && useful >= trial && trial < most_;
    settled_ = std::min(trial, useful);
    rest_ = 16;
    if (climbing) {
      trial_ = std::min(most_, 4 * settled_);
      settled_throughput_ = throughput;
      return;
    }
  } else {
    try_deeper_ = trial < settled_;
    rest_ = std::min(4 * rest_, 4096U);
  }
  rounds_to_rest_ = rest_;
}

}  // namespace lull
