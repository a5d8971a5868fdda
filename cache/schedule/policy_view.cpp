#include "cache/schedule/policy_view.h"

namespace lull {

void PolicyView::refresh(bool blocked) {
  const DirtySet& dirty = parts_.dirty;
  const DiskQueue& queue = parts_.queue;
  const WriteBack& write_back = parts_.write_back;
  const DiskRequest* const urgent = queue.first_urgent();
  summary_.owed = {.all = {dirty.unwritten_bytes() + dirty.bytes(RangeKind::kLogged),
                           dirty.unwritten().runs() + parts_.logged.runs()},
                   .bytes_in_memory = dirty.unwritten_bytes(),
                   .reads = dirty.unwritten_count(RangeKind::kPatch),
                   .zeroes = dirty.unwritten_count(RangeKind::kZero),
                   .zero_bytes = parts_.storage.info().fast_zero ? 0 : dirty.unwritten_zero_bytes(),
                   .flushes = dirty.empty() ? 0 : parts_.intake.epoch() - dirty.epoch(),
                   .failed = dirty.failed_ranges()};
  summary_.deadlines = {.unflushed_since = dirty.oldest_written(),
                        .soft = parts_.tuning.has_journal};
  const TimePoint since =
      std::min({parts_.flush_rule.waiting_since(), parts_.fua_path.waiting_since(),
                urgent != nullptr ? urgent->queued_at : kNever});
  summary_.waiters = {.reads = queue.reads_waiting(),
                      .since = since,
                      .lack_flush = parts_.storage_flush.needed(),
                      .writers = parts_.throttle.writers_wait(),
                      .for_work = since != kNever || parts_.throttle.writers_wait_for_storage(),
                      .keep_flushing = parts_.flush_rule.flushes_reach_storage()};
  // Writes at their gates may be waiting for the urgent one, so they must not keep it waiting.
  const uint32_t at_gates = urgent != nullptr ? 0 : write_back.writes_at_gates();
  summary_.storage = {
      .depth = parts_.tuning.queue_depth,
      .reads = queue.reads_in_flight(),
      .writes = queue.in_flight() - queue.reads_in_flight() - write_back.flushing() + at_gates,
      .flushing = write_back.flushing(),
      .flush_ready = write_back.can_flush() && urgent == nullptr,
      .blocked = blocked,
      .backing_off = dirty.any_resting()};
  describe_due();
}

void PolicyView::describe_due() const {
  const DirtySet& dirty = parts_.dirty;
  const DiskQueue& queue = parts_.queue;
  const bool urgent = queue.first_urgent() != nullptr;
  const uint64_t spilled = dirty.due_group_bytes();
  described_size_ = due_size();
  summary_.storage.write_ready =
      urgent || (queue.ranges_waiting() > 0 && !summary_.storage.blocked && !queue.writes_held());
  summary_.owed.due = {parts_.backlog.load().queued_bytes + spilled, queue.runs() + urgent};

  TimePoint since = kNever;
  if (spilled > 0) {
    const double part =
        static_cast<double>(spilled) / static_cast<double>(dirty.bytes(RangeKind::kLogged));
    summary_.owed.due.runs +=
        std::max<uint64_t>(1, part * static_cast<double>(parts_.logged.runs()));
    since = dirty[dirty.due_groups().front()].since;
  }
  if (summary_.owed.flushes > 0) {
    // What lies behind a barrier is in no queue yet, and waits for all before it.
    since = dirty.oldest();
  } else if (queue.ranges_waiting() + spilled > 0) {
    // The search passes all that is in flight, so it is spared where it could change little.
    const auto first = first_queued();
    if (first && first->since - dirty.oldest_not_written() < parts_.tuning.max_age / 100) {
      since = std::min(since, dirty.oldest_not_written());
    } else if (const RangeId id = dirty.oldest_writable(); id != kNoId) {
      since = std::min(since, dirty[id].since);
    }
  }
  summary_.deadlines.due_since = since;
}

std::optional<DirtyRange> PolicyView::awaited() const {
  if (const DiskRequest* const urgent = parts_.queue.first_urgent())
    return DirtyRange{.id = kUrgent, .since = urgent->queued_at};
  return parts_.backlog.describe(parts_.fua_path.awaited());
}

// What a flush has logged is mostly scattered, so it frees little memory for the time that it
// takes.
bool PolicyView::may_stay(RangeId id) {
  const Range& range = parts_.dirty[id];
  if (range.kind != RangeKind::kData) return range.kind == RangeKind::kLogged;
  return parts_.bypass != nullptr && !parts_.bypass->has_unlogged_data(range);
}

}  // namespace lull
