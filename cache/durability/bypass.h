#pragma once

#include <absl/container/btree_map.h>

#include "cache/durability/recorder.h"

namespace lull {

// The rule for a journal on the storage's own disk, where logging a byte means writing it twice. A
// write is not logged as it comes. A flush then logs the scattered data before it, and sends long
// runs straight to the storage: they *bypass* the log. So does whatever nobody flushes.
//
// No old entry can be replayed over bypassed data, because a page that the log may still have an
// entry for is always logged. That needs no order among pages, so it cannot serve flush=ordered.
class SharedJournal final : public Journalled {
 public:
  using Journalled::Journalled;

  Reservation reserve_write(ByteRange piece, const Request& write) override;
  void record_zero(ByteRange bytes, Zeroing zeroing) override;
  Gate gate_of(const LockedPage& page, ByteRange bytes) override;

  void flush(Request& request) override;
  void answer_waiters() override;
  void tidy() override;
  void write_back_failed(int error, TimePoint since) override;
  int take_failure() override;

  bool need_flush() const override;
  TimePoint waiting_since() const override;
  bool may_stay(RangeId id) override;
  bool client_flushes() const override;
  // Its writers go on when the log is full.
  uint64_t allowance() const override { return UINT64_MAX; }
  JournalStatistics statistics() const override;

 private:
  // Ranges that a flush has met and that are not safe yet, by their stamps.
  using Unsafe = absl::btree_map<TimePoint, RangeId>;

  bool should_spill() const override;
  void drop_sample_in(ByteRange bytes);
  void sort_out_new_ranges();
  bool is_unsafe(TimePoint since, RangeId id);
  bool has_unlogged_data(const Range& range) const;
  void send_home(RangeId id);
  void log_scattered();
  void follow_bypassing();
  void fail_flushes(int error, TimePoint since);

  TimePoint sorted_through_ = TimePoint::min();
  Unsafe to_log_;
  Unsafe to_write_;
  Unsafe to_flush_;
  std::deque<Request*> flushes_;  // In the order of their cutoffs.
  int storage_error_ = 0;
  TimePoint last_bypass_ = TimePoint::min();
  uint64_t bypassed_bytes_ = 0;
  std::vector<RangeId> batch_;
  // A bypassed sector, by which the journal can know its storage once all up to the stamp is
  // durable.
  std::optional<Journal::Piece> sample_;
  TimePoint sample_stamp_;
  TimePoint next_sample_ = TimePoint::min();
};

}  // namespace lull
