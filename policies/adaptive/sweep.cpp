#include "policies/adaptive/sweep.h"

#include <utility>

namespace lull::adaptive {

std::optional<DirtyRange> Sweep::first_from(const QueueView& view, uint64_t offset) const {
  auto range = view.queued_from(offset);
  for (int skipped = 0; range && skipped < kMostRangesSkipped; ++skipped) {
    if (range->since <= through_ && !range->failed) return range;
    range = view.queued_from(range->bytes.end());
  }
  return std::nullopt;
}

DirtyRange Sweep::next(TimePoint now, const QueueView& view, const StorageCosts& costs) {
  const DirtyRange first = *view.first_queued();
  if (first.since > through_) through_ = std::max(now, first.since) + kSweepTolerance;
  may_skip_ = costs.width() == 1 && !costs.deferred().defers();
  start_ = Start::kPlain;

  auto range = first_from(view, position_);
  const uint64_t gap =
      range ? StorageCosts::distance(range->bytes.offset, written_.end()) : UINT64_MAX;
  const bool in_run = written_.length > kShortWriteBytes && gap <= 2 * written_.length;
  if (in_run && gap == 0 && may_skip_ && skips() && !read_since_) {
    const auto beyond = first_from(view, written_.end() + written_.length);
    if (beyond && beyond->bytes.offset == written_.end() + written_.length) range = beyond;
  } else if (read_since_ && !in_run && costs.width() == 1) {
    resumed_band_ = StorageCosts::band(gap);
    const bool resumes =
        range && resumed_seconds_[resumed_band_].value_or(0) <= at_head_seconds_.value_or(0);
    const bool tries_other = ++choices_ % kChoicesPerTrial == 0;
    const auto at_head = resumes != tries_other ? std::nullopt : first_from(view, costs.head());
    start_ = at_head ? Start::kAtHead : range ? Start::kResumed : Start::kPlain;
    if (at_head) range = at_head;
  }
  if (!range) range = first_from(view, 0);
  position_ = range.value_or(first).bytes.offset;
  return range.value_or(first);
}

void Sweep::learn(const Completion& completion, double seconds) {
  if (completion.kind == Completion::Kind::kFlush || completion.failed) return;
  if (completion.urgent || (completion.kind == Completion::Kind::kRead && !completion.for_patch)) {
    read_since_ = true;
    return;
  }
  if (completion.bytes.length <= kSmallRequestBytes) {
    if (start_ == Start::kResumed) resumed_seconds_[resumed_band_].add(seconds);
    if (start_ == Start::kAtHead) at_head_seconds_.add(seconds);
  }
  if (!read_since_ && may_skip_ && completion.kind == Completion::Kind::kWrite)
    learn_stride(completion.bytes, seconds);
  start_ = Start::kPlain;
  read_since_ = false;
  written_ = completion.bytes;
}

// Compares a few writes of each stride, ever less often while the answer stays the same.
void Sweep::learn_stride(ByteRange bytes, double seconds) {
  const uint64_t gap = bytes.offset - written_.end();
  if (gap > 2 * written_.length || bytes.length <= kShortWriteBytes ||
      seconds < kLeastRevolutionSeconds ||
      StorageCosts::distance(bytes.length, written_.length) > bytes.length / 4) {
    return;
  }
  seconds_per_byte_[gap > 0].add(seconds / static_cast<double>(bytes.length));
  if (trial_writes_left_ == 0) {
    if (writes_until_trial_ == kStrideTrialWrites) seconds_per_byte_ = {};
    if (--writes_until_trial_ == 0) trial_writes_left_ = kStrideTrialWrites;
    return;
  }
  if (--trial_writes_left_ > 0) return;
  const bool pays = !seconds_per_byte_[0].known() || !seconds_per_byte_[1].known()
                        ? skips_
                        : seconds_per_byte_[1].value_or(0) <
                              kSkipBelowFractionOfAdjacent * seconds_per_byte_[0].value_or(0);
  writes_between_trials_ =
      std::exchange(skips_, pays) != pays
          ? kRestGrowthFactor * kStrideTrialWrites
          : std::min(kRestGrowthFactor * writes_between_trials_, kMostRestRounds);
  writes_until_trial_ = writes_between_trials_;
}

}  // namespace lull::adaptive
