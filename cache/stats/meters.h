#pragma once

#include <array>
#include <atomic>

#include "cache/request.h"
#include "cache/stats/statistics.h"
#include "common/loop/event_loop.h"
#include "common/system/locks.h"
#include "common/system/thread_slot.h"
#include "policies/dispatching_policy.h"

namespace lull {

// The counters behind the statistics.
class Meters {
 public:
  explicit Meters(const EventLoop& clock) : clock_(clock), started_(clock.now()) {}

  // For requests that are done on the caller's thread; thread-safe. Reading the clock would cost a
  // fifth of such a request, so all are counted, but of the small ones only a sample is timed:
  // start() gives kNever for the others.
  TimePoint start(const Request& request) const {
    thread_local uint32_t turn = 0;
    return turn++ % kSampleEvery == 0 || request.length > kSmall ? clock_.now() : kNever;
  }
  void count_inline(const Request& request, TimePoint start) {
    const Tally tally = tally_of(request);
    const uint32_t slot = ThreadSlot::mine();
    const auto add = [slot](std::atomic<uint64_t>& total, uint64_t more) {
      // An atomic addition would wait until the payload just copied has reached memory.
      if (slot != ThreadSlot::kShared) {
        total.store(total.load(std::memory_order_relaxed) + more, std::memory_order_relaxed);
      } else {
        total.fetch_add(more, std::memory_order_relaxed);
      }
    };
    add(slots_[slot].counts[tally], 1);
    add(slots_[slot].bytes[tally], request.length);
    if (start != kNever) time_inline(tally, clock_.now() - start, request.length > kSmall);
  }

  // The rest is for the loop's thread.
  void count_request(const Request& request, TimePoint now);
  void count_completion(const Completion& completion);
  void count_queue_wait(Duration wait) {
    wait_ms_ += to_ms(wait);
    ++waits_;
  }
  void count_age_queued(Duration age) {
    // The stamps of one moment lie a few nanoseconds ahead of the clock.
    age_queued_s_ += to_seconds(std::max(age, 0ns));
    ++ages_;
  }
  void count_age_durable(Duration age, Duration max_age) {
    cache.max_age_seen_s = std::max(cache.max_age_seen_s, to_seconds(age));
    cache.age_overruns += age > max_age;
  }
  // Whether writers wait from now on, and why.
  void writers_wait(std::optional<WaitCause> cause);
  // What the meters know; the engine adds the present state.
  Statistics snapshot();

  Statistics::Cache cache;
  Statistics::Storage storage;

 private:
  enum Tally : uint8_t { kHit, kWrite, kAbsorbed, kFlush, kTallies };
  static constexpr uint32_t kSampleEvery = 61;  // A prime, so as not to fall into step with a load.
  static constexpr uint64_t kSmall = 32 * kKiB;

  struct alignas(64) Slot {
    std::array<std::atomic<uint64_t>, kTallies> counts{};
    std::array<std::atomic<uint64_t>, kTallies> bytes{};
    std::array<uint64_t, kTallies> recorded{};  // Under mutex_.
  };

  static Tally tally_of(const Request& request) {
    if (request.op == Op::kRead) return kHit;
    if (request.op == Op::kFlush) return kFlush;
    return request.progress.dirtied ? kWrite : kAbsorbed;
  }
  void time_inline(Tally tally, Duration time, bool large);
  void record_untimed(Slot& slot, Tally tally) LULL_REQUIRES(mutex_);
  Histogram& histogram(Tally tally) LULL_REQUIRES(mutex_) {
    return tally == kHit ? read_ : tally == kFlush ? flush_ : write_;
  }
  void roll_window(TimePoint now);

  const EventLoop& clock_;
  const TimePoint started_;
  std::array<Slot, ThreadSlot::kShared + 1> slots_;

  SpinLock mutex_;
  std::array<Duration, kTallies> last_sample_ LULL_GUARDED_BY(mutex_){};
  Histogram read_ LULL_GUARDED_BY(mutex_);
  Histogram write_ LULL_GUARDED_BY(mutex_);
  Histogram flush_ LULL_GUARDED_BY(mutex_);

  Statistics::Clients moved_;  // By requests that were not done on the caller's thread.
  Statistics::Waits waited_;
  std::optional<WaitCause> wait_cause_;
  TimePoint wait_counted_;
  double wait_ms_ = 0;
  uint64_t waits_ = 0;
  double age_queued_s_ = 0;
  uint64_t ages_ = 0;
  TimePoint last_completion_;
  double busy_s_ = 0;  // With busy_bytes_, fades as the storage works.
  double busy_bytes_ = 0;
  TimePoint window_start_ = started_;
  uint64_t window_bytes_ = 0;
};

}  // namespace lull
