#pragma once

#include <atomic>

#include "cache/durability/flush_rule.h"

namespace lull {

// The rule for flush=ordered without a journal. A flush only ends the epoch, and the dirty set
// keeps the epochs in order. While a write has failed, flushes wait for its next attempt instead.
class Barriers final : public Durability {
 public:
  explicit Barriers(const Parts& parts) : Durability(parts, FlushMode::kOrdered) {}

  bool flush_at_once(Caller caller) override {
    return parts().intake.barrier(caller) && !failing_.load();
  }
  void flush(Request& request) override {
    note_newcomer();
    doubters_.push_back(request);
  }

  void answer_waiters() override {
    const bool failing = parts().dirty.failed_ranges() > 0;
    if (failing_.load(std::memory_order_relaxed) != failing) failing_.store(failing);
    if (!failing) parts().outbox.finish_all(doubters_);
    Durability::answer_waiters();
  }
  void write_back_failed(int error, TimePoint since) override {
    failing_.store(true);
    parts().outbox.finish_all(doubters_, error);
    Durability::write_back_failed(error, since);
  }

  bool need_flush() const override { return !doubters_.empty() || Durability::need_flush(); }
  TimePoint waiting_since() const override {
    return std::min(Durability::waiting_since(),
                    doubters_.empty() ? kNever : doubters_.front().progress.arrived);
  }

 private:
  std::atomic<bool> failing_{false};
  RequestList doubters_;  // Flushes that came while a write had failed.
};

}  // namespace lull
