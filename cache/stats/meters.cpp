#include "cache/stats/meters.h"

#include <utility>

namespace lull {

void Meters::time_inline(Tally tally, Duration time, bool large) {
  const Lock guard(mutex_);
  Slot& own = slots_[ThreadSlot::mine()];
  if (!large) {
    last_sample_[tally] = time;
    record_untimed(own, tally);
  } else if (own.recorded[tally] < own.counts[tally].load(std::memory_order_relaxed)) {
    histogram(tally).record(time);
    ++own.recorded[tally];
  }
}

void Meters::record_untimed(Slot& slot, Tally tally) {
  const uint64_t count = slot.counts[tally].load(std::memory_order_relaxed);
  histogram(tally).record(last_sample_[tally], count - std::exchange(slot.recorded[tally], count));
}

void Meters::count_request(const Request& request, TimePoint now) {
  if (request.op == Op::kPrefetch || request.op == Op::kExtents || request.op == Op::kDrain) return;
  const Tally tally = tally_of(request);
  const bool succeeded = request.error == 0;
  cache.read_hits += succeeded && tally == kHit && !request.progress.missed;
  cache.absorbed_writes += succeeded && tally == kAbsorbed;
  if (succeeded && request.op == Op::kRead) moved_.read_bytes += request.length;
  if (succeeded && request.op == Op::kWrite) moved_.written_bytes += request.length;
  cache.throttled_writes += request.progress.throttled;
  const Lock guard(mutex_);
  histogram(tally).record(now - request.progress.arrived);
}

void Meters::count_completion(const Completion& completion) {
  uint64_t moved = 0;
  if (completion.failed) {
    ++storage.errors;
  } else if (completion.kind == Completion::Kind::kRead) {
    ++storage.reads;
    storage.bytes_read += moved = completion.bytes.length;
  } else if (completion.kind == Completion::Kind::kWrite) {
    ++storage.writes;
    storage.bytes_written += moved = completion.bytes.length;
  } else if (completion.kind == Completion::Kind::kWrittenZero) {
    ++storage.zeroes;
    storage.bytes_written += moved = completion.bytes.length;
  } else {
    ++(completion.kind == Completion::Kind::kZero ? storage.zeroes : storage.flushes);
  }

  constexpr double kMemorySeconds = 4;
  busy_s_ += to_seconds(completion.finished - std::max(completion.started, last_completion_));
  busy_bytes_ += static_cast<double>(moved);
  last_completion_ = completion.finished;
  if (busy_s_ > kMemorySeconds) {
    busy_s_ /= 2;
    busy_bytes_ /= 2;
  }
  roll_window(completion.finished);
  window_bytes_ += moved;
}

void Meters::writers_wait(std::optional<WaitCause> cause) {
  if (!wait_cause_ && !cause) return;
  const TimePoint now = clock_.now();
  if (wait_cause_) {
    const std::array totals{&waited_.memory_s, &waited_.max_age_s, &waited_.short_flushes_s,
                            &waited_.journal_s};
    *totals[static_cast<size_t>(*wait_cause_)] += to_seconds(now - wait_counted_);
  }
  wait_cause_ = cause;
  wait_counted_ = now;
}

// The transfer rate is that of the last whole second.
void Meters::roll_window(TimePoint now) {
  const int64_t seconds = (now - window_start_) / 1s;
  if (seconds == 0) return;
  storage.transfer_bytes_s = seconds == 1 ? static_cast<double>(window_bytes_) : 0;
  window_bytes_ = 0;
  window_start_ += seconds * 1s;
}

Statistics Meters::snapshot() {
  const TimePoint now = clock_.now();
  roll_window(now);
  writers_wait(wait_cause_);
  Statistics result{.uptime_s = to_seconds(now - started_),
                    .cache = cache,
                    .storage = storage,
                    .waits = waited_,
                    .clients = moved_};
  if (ages_ > 0) result.cache.mean_age_written_s = age_queued_s_ / static_cast<double>(ages_);
  if (waits_ > 0) result.storage.avg_wait_ms = wait_ms_ / static_cast<double>(waits_);
  if (busy_s_ > 0) result.storage.bandwidth_bytes_s = busy_bytes_ / busy_s_;

  const Lock guard(mutex_);
  for (Slot& each : slots_) {
    for (const Tally tally : {kHit, kWrite, kAbsorbed, kFlush}) record_untimed(each, tally);
    result.cache.read_hits += each.recorded[kHit];
    result.cache.absorbed_writes += each.recorded[kAbsorbed];
    result.clients.read_bytes += each.bytes[kHit];
    result.clients.written_bytes += each.bytes[kWrite] + each.bytes[kAbsorbed];
  }
  result.read = read_.summary();
  result.write = write_.summary();
  result.flush = flush_.summary();
  return result;
}

}  // namespace lull
