#include "policies/adaptive/deferred_work.h"

namespace lull::adaptive {

void DeferredWork::Account::add(double reads, double read_seconds) {
  const double more_seconds = reads * cost_factor * read_seconds;
  offered_seconds += more_seconds;
  peak_seconds = seconds = std::min(seconds + more_seconds, most_seconds);
}

// A series that filled the cache shows its size, and a shorter one the cost of a write.
void DeferredWork::Account::correct(double factor) {
  if (peak_seconds >= most_seconds)
    most_seconds = std::max(factor * most_seconds, kBearableSeconds);
  if (offered_seconds < 2 * most_seconds) cost_factor = std::min(factor * cost_factor, 1.0);
}

double DeferredWork::learn(const Completion& completion, const Sample& sample) {
  const auto [seconds, read_seconds, alone, seeks] = sample;
  const bool small = completion.bytes.length <= kSmallRequestBytes;
  const double before = seconds_left(completion.started);
  const double done_fraction = this->seconds() > 0 ? 1 - before / this->seconds() : 0;
  for (Account* account : {&seeks_, &bytes_}) {
    account->offered_seconds -= done_fraction * account->seconds;
    account->seconds -= done_fraction * account->seconds;
  }
  works_from_ = completion.finished;
  if (completion.kind == Completion::Kind::kRead) {
    works_from_ += from_seconds(read_seconds / 2);  // The head first has to return to the work.
    read_started_ = completion.started;
    if (before > 0 && alone && small && seconds > 2 * read_seconds + kBearableSeconds) {
      tolerated_seconds_ =
          std::max(std::min(tolerated_seconds_, before) / kBackoffFactor, read_seconds / 2);
    }
    if (seconds_between(completion.started, flush_finished_) > kBearableSeconds)
      reads_pass_flushes_ = false;
  } else if (completion.kind == Completion::Kind::kFlush) {
    const double latency = seconds_between(completion.started, completion.finished);
    reads_pass_flushes_ |= read_started_ > completion.started && latency > kBearableSeconds;
    learn_flush(seconds);
    flush_finished_ = completion.finished;
    flushed_ = true;
    tolerated_seconds_ *= 1 + 1.0 / kMemorySamples;
  } else if (completion.kind != Completion::Kind::kZero) {
    const double reads = static_cast<double>(completion.bytes.length) / kBytesWorthOneRequest;
    if (std::exchange(flushed_, false)) first_write_seconds_.add(seconds / (1 + reads));
    if (first_write_seconds_.value_or(0) < kDeferredFractionOfRead * read_seconds) {
      seeks_.add(seeks, read_seconds);
      if (!small || !seeks) bytes_.add(reads, read_seconds);
    }
  }
  return this->seconds() - before;
}

void DeferredWork::learn_flush(double flush_seconds) {
  const double peak = peak_seconds();
  const double paused_seconds = peak - seconds();
  // A short flush is mostly its own fixed cost, and harms no read.
  if (peak > 0 && std::max(peak, flush_seconds) > kBearableSeconds) {
    // Where the flush found little left, the work may have ended at any time in the pause.
    const double seen_fraction =
        std::min(1.0, kUsedFractionOfLongPause + flush_seconds / (seconds() + kTinySeconds));
    const double factor = (seen_fraction * paused_seconds + flush_seconds) / peak;
    for (Account* account : {&seeks_, &bytes_})
      account->correct(std::pow(std::clamp(factor, 0.5, 2.0), account->peak_seconds / peak));
    vain_pauses_.step();
    // Some storage does nothing until it is flushed.
    if (paused_seconds > peak / 2 && flush_seconds < peak) vain_pauses_ = {};
    if (paused_seconds > peak / 2 && flush_seconds >= peak) vain_pauses_.fail();
  }
  for (Account* account : {&seeks_, &bytes_})
    account->seconds = account->peak_seconds = account->offered_seconds = 0;
}

}  // namespace lull::adaptive
