#pragma once

#include <string>

#include "policies/policy.h"

// What the papers' policies have in common.
namespace lull {

// Stamps of one moment differ by nanoseconds, which a cutoff at that moment must not tell apart.
inline constexpr Duration kSameMoment = 100us;

// A periodic tick that keeps its phase over missed turns.
class Ticker {
 public:
  Ticker(TimePoint start, Duration period) : period_(period), next_(start + period) {}

  // The latest tick that has come since the last call. Ticks from before `relevant_from` do not
  // count: the engine sets no timer while the disk is clean, so those found nothing to do.
  std::optional<TimePoint> take(TimePoint now, TimePoint relevant_from = TimePoint::min()) {
    if (now < next_) return std::nullopt;
    const TimePoint tick = now - (now - next_) % period_;
    next_ = tick + period_;
    return tick >= relevant_from ? std::optional(tick) : std::nullopt;
  }
  TimePoint next() const { return next_; }
  Duration period() const { return period_; }

 private:
  Duration period_;
  TimePoint next_;
};

inline TimePoint oldest_waiting_since(const Backlog& backlog) {
  const auto oldest = backlog.oldest_waiting();
  return oldest ? oldest->since : kNever;
}

// Gives `release` the oldest waiting range until none is as old as `cutoff` and memory is not
// short.
template <typename Release>
void release_aged(Backlog& backlog, std::optional<TimePoint> cutoff, Release release) {
  while (const auto oldest = backlog.oldest_waiting()) {
    if (!backlog.load().pressure && (!cutoff || oldest->since > *cutoff + kSameMoment)) break;
    release(*oldest);
  }
}

inline void queue_aged(Backlog& backlog, std::optional<TimePoint> cutoff) {
  release_aged(backlog, cutoff, [&](const DirtyRange& range) { backlog.queue(range.id); });
}

// Queues what has reached `age`, and returns when the next range will.
inline TimePoint queue_at_age(Backlog& backlog, TimePoint now, Duration age) {
  queue_aged(backlog, now - age);
  const auto oldest = backlog.oldest_waiting();
  return oldest ? oldest->since + age : kNever;
}

// The cutoff for a scan at `tick`, if there is one.
inline std::optional<TimePoint> aged_at(std::optional<TimePoint> tick, Duration age) {
  return tick ? std::optional(*tick - age) : std::nullopt;
}

// For Policy::activity(): the state of the backlog, and then `rule`.
std::string describe_activity(const Backlog& backlog, const std::string& rule);

}  // namespace lull
