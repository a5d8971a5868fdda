#include "cache/schedule/scheduler.h"

namespace lull {

void Scheduler::set_policy(std::unique_ptr<Policy> policy) {
  dispatcher_ = policy->dispatcher();
  if (dispatcher_ != nullptr) dispatcher_->attach(*this);
  parts_.backlog.set_policy(std::move(policy));
}

bool Scheduler::regulate() {
  Allowance limit;
  if (dispatcher_ != nullptr) {
    now_ = parts_.loop.now();
    refresh();
    limit = dispatcher_->allowance(now_, parts_.backlog);
  }
  return parts_.throttle.regulate(limit);
}

TimePoint Scheduler::run() {
  now_ = parts_.loop.now();
  const bool flush_came = parts_.flush_rule.take_newcomer();
  if (parts_.fua_path.take_newcomer() || flush_came) parts_.write_back.retry_now();
  if (now_ >= parts_.write_back.retry_at()) parts_.dirty.wake_resting();
  may_write_ = true;
  parts_.log_fetcher.run();
  starved_ = parts_.log_fetcher.starved();
  if (starved_) relieve_memory();
  TimePoint wake = kNever;
  if (dispatcher_ != nullptr) {
    dispatch_as_picked();
    const uint32_t reads = parts_.queue.reads_waiting();
    parts_.fetcher.fetch_in_background();
    if (parts_.queue.reads_waiting() > reads) dispatch_as_picked();
    wake = parts_.backlog.policy().run(now_, parts_.backlog);
  } else {
    refresh();
    wake = parts_.backlog.policy().run(now_, parts_.backlog);
    if (parts_.throttle.writers_wait()) relieve_memory();
    parts_.fetcher.fetch_in_background();
    dispatch_in_order();
    // What is ahead of the journal in the queue may be waiting for a write at its gate.
    if (parts_.queue.in_flight() == 0 && log_waits_since() != kNever)
      parts_.log_queue->start_piece(UINT64_MAX);
    if (const TimePoint due = flush_due(); due > now_) wake = std::min(wake, due);
  }
  // Groups that have just been queued, or room that write-back has just made.
  if (parts_.dirty.due_group_bytes() > 0) {
    const uint64_t queued = parts_.queue.length();
    parts_.log_fetcher.run();
    if (parts_.queue.length() > queued) wake = now_;
  }
  // By the time at the start of this turn, since the hold may have ended during it.
  if (const TimePoint until = parts_.queue.writes_held_until();
      until > now_ && parts_.queue.ranges_waiting() > 0)
    wake = std::min(wake, until);
  if (parts_.dirty.any_resting()) wake = std::min(wake, parts_.write_back.retry_at());
  // A page that another thread held at the wrong moment gives no sign when it is free.
  if (starved_ && parts_.queue.in_flight() == 0) wake = std::min(wake, now_ + 1ms);
  return parts_.dirty.empty() && parts_.queue.reads_waiting() == 0 ? kNever : wake;
}

std::string Scheduler::activity() {
  now_ = parts_.loop.now();
  refresh();
  return parts_.backlog.policy().activity(now_, parts_.backlog);
}

// The last resort, for a policy that holds on to its data although memory is needed.
void Scheduler::relieve_memory() {
  DirtySet& dirty = parts_.dirty;
  if (parts_.queue.length() > 0 || dirty.written_ranges() > 0 ||
      parts_.write_back.writes_under_way() > 0) {
    return;
  }
  if (!parts_.throttle.short_of_memory()) return;
  for (uint64_t n = 1 + (dirty.waiting().size() + dirty.held().size()) / 16; n > 0; --n) {
    const StateList& list = dirty.held().empty() ? dirty.waiting() : dirty.held();
    if (!list.empty()) dirty.queue(list.front());
  }
}

bool Scheduler::flush_needed() const {
  if (!parts_.write_back.can_flush()) return false;
  const DirtySet& dirty = parts_.dirty;
  if (parts_.flush_rule.needs_storage_flush() || parts_.fua_path.needs_storage_flush() ||
      dirty.push_needs_flush() || dirty.barrier_reached() || starved_)
    return true;
  // Pages are free only once they are durable.
  const uint32_t limit = parts_.quota.limit();
  const bool crowded =
      (parts_.throttle.writers_wait() && (dispatcher_ == nullptr || parts_.tuning.has_journal)) ||
      (parts_.logged.any() && dirty.written_ranges() > limit / 8) ||
      parts_.quota.used() > limit / 8 * 7;
  if (crowded && dirty.written_ranges() > limit / 16) return true;
  return parts_.throttle.writers_wait() && dispatcher_ == nullptr &&
         parts_.queue.ranges_waiting() == 0 && parts_.write_back.writes_under_way() == 0;
}

// Nobody has to ask for a storage flush, but one should serve many writes.
TimePoint Scheduler::flush_due() const {
  if (!parts_.write_back.can_flush()) return kNever;
  if (flush_needed()) return now_;
  return parts_.dirty.first_written_at() + std::min<Duration>(500ms, parts_.tuning.max_age / 8);
}

void Scheduler::dispatch_in_order() {
  DiskQueue& queue = parts_.queue;
  const bool reads_first = parts_.backlog.policy().reads_first();
  const uint32_t depth = parts_.tuning.queue_depth.value_or(32);
  const uint32_t write_depth = parts_.tuning.queue_depth.value_or(reads_first ? 2 : depth);
  while (queue.in_flight() < depth) {
    DiskRequest* const read = queue.first_read();
    const bool writes_may_go = read == nullptr || !reads_first;
    // Behind the queued ranges, a journal would make no flush quick.
    if (writes_may_go && log_waits_since() < (read != nullptr ? read->queued_at : kNever)) {
      parts_.log_queue->start_piece(UINT64_MAX);
      continue;
    }
    if (writes_may_go && flush_due() <= now_) {
      flush();
      continue;
    }
    const Turn turn = queue.next(writes_may_go && may_write_ && !queue.writes_held() &&
                                 parts_.write_back.writes_under_way() < write_depth);
    if (!turn) return;
    if (turn.request != nullptr ? parts_.fetcher.start(*turn.request) != Launch::kStarted
                                : write(turn.range, UINT64_MAX) == Launch::kBusy) {
      return;
    }
    queue.took(turn);
  }
}

void Scheduler::dispatch_as_picked() {
  for (;;) {
    refresh();
    const Dispatch dispatch = dispatcher_->next(now_, parts_.backlog);
    switch (dispatch.kind) {
      case Dispatch::Kind::kNothing:
        return;
      case Dispatch::Kind::kRead:
        if (parts_.fetcher.start(*parts_.queue.first_read()) != Launch::kStarted) return;
        break;
      case Dispatch::Kind::kWrite:
        if (write(dispatch.range, dispatch.max_bytes) != Launch::kStarted) may_write_ = false;
        break;
      case Dispatch::Kind::kFlush:
        flush();
        break;
      case Dispatch::Kind::kLog:
        parts_.log_queue->start_piece(dispatch.max_bytes);
        break;
    }
  }
}

void Scheduler::flush() {
  parts_.fua_path.flush_started();
  parts_.write_back.flush();
}

Launch Scheduler::write(RangeId id, uint64_t max_bytes) {
  if (parts_.dirty[id].kind == RangeKind::kLogged) {
    parts_.dirty.queue(id);
    return Launch::kStarted;
  }
  if (parts_.dirty[id].kind == RangeKind::kPatch) {
    if (parts_.fetcher.complete_patch(id) == Launch::kStarted) return Launch::kStarted;
    // The room that it needs is held by data, so that goes first, even past the write limit.
    starved_ = true;
    id = parts_.queue.first_data_range();
    if (id == kNoId) id = parts_.dirty.first_writable_data();
    if (id == kNoId) {
      may_write_ = false;
      return Launch::kStarved;
    }
  }
  return parts_.write_back.write(id, max_bytes, dispatcher_ != nullptr);
}

void Scheduler::refresh() {
  const DirtySet& dirty = parts_.dirty;
  parts_.backlog.refresh(now_);
  if (dispatcher_ == nullptr) return;

  parts_.queue.describe(traffic_);
  traffic_.queue_depth = parts_.tuning.queue_depth;
  traffic_.writes_in_flight = parts_.write_back.writes_under_way() +
                              parts_.queue.fetches_in_flight() +
                              (parts_.log_queue != nullptr && parts_.log_queue->busy());
  traffic_.log_waits = log_waits_since() != kNever;
  traffic_.flush_in_flight = parts_.write_back.flushing();
  // Writes at their gates wait for the journal, so they must not keep it waiting.
  if (traffic_.log_waits) {
    traffic_.writes_in_flight =
        parts_.queue.in_flight() - traffic_.reads_in_flight - traffic_.flush_in_flight;
  }
  const uint64_t spilled = dirty.bytes(RangeKind::kLogged);
  traffic_.unwritten_bytes = dirty.unwritten_bytes() + spilled;
  traffic_.unwritten_runs = dirty.unwritten().runs() + parts_.logged.runs();
  traffic_.spilled_bytes = spilled;
  traffic_.due_spilled_bytes = dirty.due_group_bytes();
  traffic_.due_spilled_runs = 0;
  traffic_.oldest_due_spilled = kNever;
  if (dirty.due_group_bytes() > 0) {
    const double part = static_cast<double>(dirty.due_group_bytes()) / static_cast<double>(spilled);
    traffic_.due_spilled_runs =
        static_cast<uint64_t>(part * static_cast<double>(parts_.logged.runs()));
    traffic_.oldest_due_spilled = dirty[dirty.due_groups().front()].since;
  }
  traffic_.unwritten_patches = dirty.unwritten_count(RangeKind::kPatch);
  traffic_.unwritten_zeroes = dirty.unwritten_count(RangeKind::kZero);
  traffic_.zero_bytes_to_write = parts_.storage.info().fast_zero ? 0 : dirty.unwritten_zero_bytes();
  traffic_.failed_ranges = dirty.failed_ranges();
  traffic_.barriers = dirty.empty() ? 0 : parts_.intake.epoch() - dirty.epoch();
  traffic_.oldest_dirty = dirty.oldest();
  traffic_.oldest_unflushed = dirty.oldest_written();
  traffic_.flush_needed = flush_needed();
  traffic_.client_waits_since = std::min(
      {parts_.flush_rule.waiting_since(), parts_.fua_path.waiting_since(), log_waits_since()});
  traffic_.client_flushes = parts_.flush_rule.flushes_reach_storage();
  traffic_.writers_wait = parts_.throttle.writers_wait();
  traffic_.journal_waits = parts_.throttle.writers_wait_for_storage();
  traffic_.may_write = may_write_;
  traffic_.backing_off = dirty.any_resting();
}

// The policy's own queueing changes only this.
const Traffic& Scheduler::traffic() const {
  traffic_.queued_runs = parts_.queue.runs();
  return traffic_;
}

std::optional<DirtyRange> Scheduler::oldest_unwritten() const {
  return parts_.backlog.describe(parts_.dirty.oldest_writable());
}

std::optional<DirtyRange> Scheduler::first_queued() const {
  return parts_.backlog.describe(parts_.queue.first_range());
}

std::optional<DirtyRange> Scheduler::awaited() const {
  return parts_.backlog.describe(parts_.fua_path.awaited());
}

std::optional<DirtyRange> Scheduler::queued_from(uint64_t offset) const {
  return parts_.backlog.describe(parts_.queue.range_from(offset));
}

bool Scheduler::may_stay(RangeId id) {
  const Range& range = parts_.dirty[id];
  return range.kind == RangeKind::kLogged ||
         (range.kind == RangeKind::kData && parts_.bypass != nullptr &&
          !parts_.bypass->has_unlogged_data(range));
}

bool Scheduler::take_rewritten(RangeId range) {
  if (parts_.dirty[range].kind != RangeKind::kData) return false;
  return parts_.pool.lock(parts_.dirty[range].page)->take_rewritten();
}

}  // namespace lull
