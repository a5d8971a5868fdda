#include "cache/dirty/queue_orders.h"

#include <tuple>

namespace lull {
namespace {

// The defaults of Linux's mq-deadline: fifo_batch, writes_starved, read_expire and write_expire.
constexpr uint32_t kBatchRequests = 16;
constexpr uint32_t kMostPassed = 2;
constexpr std::array<Duration, 2> kExpiry{500ms, 5s};

}  // namespace

Turn QueueOrders::next(QueueOrder order, TimePoint now, const Line& reads, const Line* writes) {
  offered_ = batch_;
  if (order == QueueOrder::kElevator) return next_in_sweep({&reads, writes});
  if (order == QueueOrder::kDeadline) return next_by_deadline(now, {&reads, writes});
  const Turn read = reads.first();
  const Turn write = writes != nullptr ? writes->first() : Turn();
  return std::tie(read.queued_at, read.arrival) < std::tie(write.queued_at, write.arrival) ? read
                                                                                           : write;
}

Turn QueueOrders::next_in_sweep(const Lines& lines) const {
  Turn best;
  for (const Line* line : lines) {
    if (line == nullptr) continue;
    const Turn ahead = line->first_from(head_);
    const Turn next = ahead ? ahead : line->first_from(0);
    // The differences wrap, as the elevator does.
    if (next && (!best || next.offset - head_ < best.offset - head_)) best = next;
  }
  return best;
}

// Requests go in batches of one direction, in address order. A new batch is of reads, unless writes
// have been passed over twice. It starts at the oldest if that has expired or nothing lies ahead.
Turn QueueOrders::next_by_deadline(TimePoint now, const Lines& lines) {
  std::array<Turn, 2> oldest;
  std::array<Turn, 2> ahead;
  for (const Direction each : {kReads, kWrites}) {
    if (lines[each] == nullptr) continue;
    oldest[each] = lines[each]->first();
    ahead[each] = lines[each]->first_from(positions_[each]);
  }
  ++offered_.requests;
  if (ahead[batch_.direction] && batch_.requests < kBatchRequests) return ahead[batch_.direction];
  const bool reads = oldest[kReads] && !(oldest[kWrites] && batch_.passed_writes >= kMostPassed);
  const Direction way = reads ? kReads : kWrites;
  offered_ = {way, 1, reads ? batch_.passed_writes + static_cast<bool>(oldest[kWrites]) : 0};
  return ahead[way] && now - oldest[way].queued_at < kExpiry[way] ? ahead[way] : oldest[way];
}

void QueueOrders::took(uint64_t position) {
  batch_ = offered_;
  positions_[batch_.direction] = position;
}

}  // namespace lull
