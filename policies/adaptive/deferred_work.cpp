#include "policies/adaptive/deferred_work.h"

#include <algorithm>
#include <bit>
#include <utility>

namespace lull::adaptive {

// Between samples it interpolates. Beyond the last it goes on as between the last two, but only
// for a short way, since the storage's cache may be full soon after.
double DeferredWork::Series::flush_seconds_after(double units) const {
  Sample below;
  Sample above;
  for (const Sample& sample : samples) {
    if (sample.units == 0) continue;
    // Two samples that lie close together give no slope.
    if (sample.units >= units || sample.units >= 2 * above.units) below = above;
    above = sample;
    if (above.units >= units) break;
  }
  if (above.units == 0) return 0;
  double slope = (above.flush_seconds - below.flush_seconds) / (above.units - below.units);
  if (units > above.units)
    slope = defers && above.units < kLongestSampledUnits ? std::max(slope, 0.0) : 0;
  return above.flush_seconds +
         slope * (std::min(units, kMostExtrapolationFactor * above.units) - above.units);
}

void DeferredWork::Series::add(double units, double writing_seconds, double flush_seconds,
                               double read_seconds) {
  const size_t slot = std::bit_width(static_cast<uint64_t>(units));
  samples[std::min(slot, samples.size() - 1)] = {
      units, flush_seconds,
      flush_seconds > kDefersFromFactorOfWriting * writing_seconds + read_seconds / 2};
  defers = std::ranges::any_of(samples, &Sample::deferred);
  if (units < longest_units / 2) return;
  longest_units = units;
  longest_seconds = writing_seconds + flush_seconds;
}

void DeferredWork::learn(const Completion& completion, double seconds, double read_seconds) {
  if (units() > 0) paused_seconds_ += working_seconds(completion.started);
  last_finished_ = completion.finished;
  way_back_seconds_ = completion.kind == Completion::Kind::kRead ? read_seconds : 0;
  if (completion.kind == Completion::Kind::kFlush) {
    shortest_flush_seconds_ = std::min(shortest_flush_seconds_, seconds);
    // An urgent flush follows one write, so its fixed cost would pass for deferred work.
    if (!completion.urgent) learn_flush(seconds, read_seconds);
    unflushed_writes_ = 0;
    return end_series();
  }
  if (completion.kind == Completion::Kind::kRead) {
    // What a read has waited for beyond its own time was the writes' work.
    if (defers() && units() > 0) writing_seconds_ += std::max(0.0, seconds - 2 * read_seconds);
    const double left_seconds = expected_seconds() - paused_seconds_;
    if (!defers() || left_seconds < kTellingDeferredReads * read_seconds) return;
    const bool held_up = seconds > read_seconds + left_seconds / 2;
    reads_held_up_ = held_up ? reads_held_up_ + 1 : 0;
    if (reads_held_up_ >= kLeastReadsHeldUp)
      holds_up_reads_until_ = completion.finished + kHoldsUpReadsFor;
    if (held_up) end_series();
    return;
  }
  written_at_ = completion.finished;
  if (completion.kind == Completion::Kind::kZero) return;
  gaps_seconds_ += std::exchange(paused_seconds_, 0);
  if (gaps_seconds_ > expected_seconds() + writing_seconds_ + kPauseToleranceSeconds) end_series();
  ++unflushed_writes_;
  writing_seconds_ += seconds;
  if (completion.bytes.length <= kShortWriteBytes) {
    ++small_units_;
  } else {
    large_units_ += static_cast<double>(completion.bytes.length) / kBytesWorthOneRequest;
  }
}

void DeferredWork::learn_flush(double seconds, double read_seconds) {
  if (units() == 0) return;
  const double expected = expected_seconds();
  if (paused_seconds_ <= kPauseToleranceSeconds + kPausedFromFraction * seconds &&
      gaps_seconds_ <=
          kPauseToleranceSeconds + kPausedFromFraction * (writing_seconds_ + seconds)) {
    series_[mostly_large()].add(units(), writing_seconds_, seconds, read_seconds);
    unpaused_flushes_left_ -= unpaused_flushes_left_ > 0;
  } else if (expected > read_seconds && paused_seconds_ > expected / 2) {
    // Either the estimate is out of date, or this storage does nothing until it is flushed.
    const bool in_vain = seconds > read_seconds + expected / 2;
    unpaused_flushes_left_ = in_vain ? unpaused_flushes_next_ : 0;
    unpaused_flushes_next_ =
        in_vain ? std::min(kRestGrowthFactor * unpaused_flushes_next_, kMostRestRounds) : 1;
  }
}

void DeferredWork::end_series() {
  small_units_ = large_units_ = writing_seconds_ = paused_seconds_ = gaps_seconds_ = 0;
}

double DeferredWork::seconds_left(TimePoint now) const {
  if (units() == 0) return 0;
  return std::max(
      0.0, expected_seconds() - shortest_flush_seconds_ - paused_seconds_ - working_seconds(now));
}

double DeferredWork::working_seconds(TimePoint idle_until) const {
  if (idle_until <= last_finished_) return 0;
  return std::max(0.0, to_seconds(idle_until - last_finished_) - way_back_seconds_);
}

bool DeferredWork::wants_sample() const {
  const Series& series = series_[mostly_large()];
  return series.longest_units < kLongestSampledUnits && paused_seconds_ <= kPauseToleranceSeconds &&
         gaps_seconds_ <= kPauseToleranceSeconds + kPausedFromFraction * writing_seconds_ &&
         units() >= std::max(kFirstSampledUnits, kSampleGrowthFactor * series.longest_units);
}

}  // namespace lull::adaptive
