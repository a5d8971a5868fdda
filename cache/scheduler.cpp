#include "cache/scheduler.h"

#include <cmath>

namespace lull {

void Scheduler::set_policy(std::unique_ptr<Policy> policy) {
  policy_ = std::move(policy);
  dispatcher_ = policy_->dispatcher();
  if (dispatcher_ != nullptr) dispatcher_->attach(*this);
  state_.queue.retune(dispatcher_ != nullptr);
  // What the last policy held was due, and write-through leaves nothing waiting.
  state_.dirty.queue_through(policy_->write_through() ? kNever : TimePoint::min());
}

void Scheduler::on_dirty(RangeId id) {
  if (state_.dirty[id].state != RangeState::kWaiting) return;
  if (policy_->write_through()) return state_.dirty.queue(id);
  refresh();
  policy_->on_dirty(*describe(id), *this);
}

bool Scheduler::regulate() {
  uint64_t allowance = UINT64_MAX;
  if (dispatcher_ != nullptr) {
    now_ = state_.loop.now();
    refresh();
    allowance = dispatcher_->allowance(now_, *this);
  }
  state_.intake.regulate(allowance, write_path_.writers_wait(), write_path_.streams_wait());
  return std::exchange(allowance_, allowance) == 0 && allowance > 0;
}

TimePoint Scheduler::run() {
  now_ = state_.loop.now();
  if (waiters_.take_newcomer()) write_back_.retry_now();
  if (now_ >= write_back_.retry_at()) state_.dirty.wake_resting();
  may_write_ = true;
  starved_ = false;
  TimePoint wake = kNever;
  if (dispatcher_ != nullptr) {
    dispatch_as_picked();
    fetcher_.fetch_in_background();
    if (state_.queue.reads_waiting() > traffic_.reads_waiting) dispatch_as_picked();
    wake = policy_->run(now_, *this);
  } else {
    refresh();
    wake = policy_->run(now_, *this);
    relieve_writers();
    fetcher_.fetch_in_background();
    dispatch_in_order();
    if (const TimePoint due = flush_due(); due > now_) wake = std::min(wake, due);
  }
  if (state_.dirty.any_resting()) wake = std::min(wake, write_back_.retry_at());
  // A page that another thread held at the wrong moment gives no sign when it is free.
  if (starved_ && state_.queue.in_flight() == 0) wake = std::min(wake, now_ + 1ms);
  return state_.dirty.empty() && state_.queue.reads_waiting() == 0 ? kNever : wake;
}

std::string Scheduler::activity() {
  now_ = state_.loop.now();
  refresh();
  return policy_->activity(now_, *this);
}

// The last resort, for a policy that holds on to its data although writers cannot go on.
void Scheduler::relieve_writers() {
  DirtySet& dirty = state_.dirty;
  if (!write_path_.anyone_waits() || state_.queue.length() > 0 || dirty.written_ranges() > 0 ||
      write_back_.writes_under_way() > 0) {
    return;
  }
  // With little dirty, they wait for the journal's buffer, and no write-back would help.
  if (state_.intake.dirty_pages() < state_.tuning.dirty_page_limit / 4 * 3 &&
      dirty.waiting().size() + dirty.held().size() < state_.intake.range_capacity() / 2) {
    return;
  }
  for (uint64_t n = 1 + (dirty.waiting().size() + dirty.held().size()) / 16; n > 0; --n) {
    const StateList& list = dirty.held().empty() ? dirty.waiting() : dirty.held();
    if (!list.empty()) dirty.queue(list.front());
  }
}

bool Scheduler::flush_needed() const {
  if (!write_back_.can_flush()) return false;
  const DirtySet& dirty = state_.dirty;
  if (waiters_.need_flush() || dirty.barrier_reached() || starved_) return true;
  // Pages are free only once they are durable.
  const uint32_t limit = state_.tuning.dirty_page_limit;
  const bool crowded = write_path_.anyone_waits() || state_.intake.dirty_pages() > limit / 8 * 7;
  if (crowded && dirty.written_ranges() > limit / 16) return true;
  return write_path_.anyone_waits() && dispatcher_ == nullptr &&
         state_.queue.ranges_waiting() == 0 && write_back_.writes_under_way() == 0;
}

// Nobody has to ask for a storage flush, but one should serve many writes.
TimePoint Scheduler::flush_due() const {
  if (!write_back_.can_flush()) return kNever;
  if (flush_needed()) return now_;
  return state_.dirty.first_written_at() + std::min<Duration>(500ms, state_.tuning.max_age / 8);
}

void Scheduler::dispatch_in_order() {
  DiskQueue& queue = state_.queue;
  const bool reads_first = policy_->reads_first();
  const uint32_t depth = state_.tuning.queue_depth.value_or(32);
  const uint32_t write_depth = state_.tuning.queue_depth.value_or(reads_first ? 2 : depth);
  while (queue.in_flight() < depth) {
    DiskRequest* const read = queue.next_read();
    const bool writes_may_go = read == nullptr || !reads_first;
    if (writes_may_go && flush_due() <= now_) {
      write_back_.flush();
      continue;
    }
    const RangeId range =
        writes_may_go && may_write_ && write_back_.writes_under_way() < write_depth
            ? queue.next_range()
            : kNoId;
    if (read != nullptr && (range == kNoId || queue.read_is_ahead(*read, range))) {
      if (fetcher_.start(*read) != Launch::kStarted) return;
    } else if (range == kNoId || write(range, UINT64_MAX) == Launch::kBusy) {
      return;
    }
  }
}

void Scheduler::dispatch_as_picked() {
  for (;;) {
    refresh();
    const Dispatch dispatch = dispatcher_->next(now_, *this);
    switch (dispatch.kind) {
      case Dispatch::Kind::kNothing:
        return;
      case Dispatch::Kind::kRead:
        if (fetcher_.start(*state_.queue.next_read()) != Launch::kStarted) return;
        break;
      case Dispatch::Kind::kWrite:
        if (write(dispatch.range, dispatch.max_bytes) != Launch::kStarted) may_write_ = false;
        break;
      case Dispatch::Kind::kFlush:
        write_back_.flush();
        break;
    }
  }
}

Launch Scheduler::write(RangeId id, uint64_t max_bytes) {
  if (state_.dirty[id].kind == RangeKind::kPatch) {
    if (fetcher_.complete_patch(id) == Launch::kStarted) return Launch::kStarted;
    // The room that it needs is held by data, so that goes first, even past the write limit.
    starved_ = true;
    id = state_.queue.first_data_range();
    if (id == kNoId) id = state_.dirty.first_writable_data();
    if (id == kNoId) {
      may_write_ = false;
      return Launch::kStarved;
    }
  }
  return write_back_.write(id, max_bytes, dispatcher_ != nullptr);
}

void Scheduler::refresh() {
  const DirtySet& dirty = state_.dirty;
  const Tuning& tuning = state_.tuning;
  const uint64_t page_bytes = state_.geometry.page_bytes();
  const uint64_t undecided_pages = dirty.waiting_pages() + state_.patches.frames();
  state_.queue.describe(load_, now_);
  load_.disk_bytes = state_.geometry.disk_bytes();
  load_.page_bytes = page_bytes;
  load_.cluster_bytes = tuning.cluster_bytes;
  load_.capacity_bytes = tuning.dirty_page_limit * page_bytes;
  load_.waiting_ranges = dirty.waiting().size();
  load_.waiting_bytes = load_.waiting_ranges > 0 ? undecided_pages * page_bytes : 0;
  load_.held_ranges = dirty.held().size();
  load_.pressure = 4 * load_.waiting_bytes > 3 * load_.capacity_bytes ||
                   4 * load_.waiting_ranges > uint64_t{3} * state_.intake.range_capacity();
  if (dispatcher_ == nullptr) return;

  state_.queue.describe(traffic_);
  traffic_.queue_depth = tuning.queue_depth;
  traffic_.writes_in_flight = write_back_.writes_under_way();
  traffic_.flush_in_flight = write_back_.flushing();
  traffic_.unwritten_bytes = dirty.unwritten_bytes();
  traffic_.unwritten_runs = dirty.unwritten().runs();
  traffic_.unwritten_patches = dirty.unwritten_count(RangeKind::kPatch);
  traffic_.unwritten_zeroes = dirty.unwritten_count(RangeKind::kZero);
  traffic_.zero_bytes_to_write = state_.storage.info().fast_zero ? 0 : dirty.unwritten_zero_bytes();
  traffic_.failed_ranges = dirty.failed_ranges();
  traffic_.barriers = dirty.empty() ? 0 : state_.intake.epoch() - dirty.epoch();
  traffic_.oldest_unflushed = dirty.oldest_written();
  traffic_.flush_needed = flush_needed();
  traffic_.client_waits_since = waiters_.waiting_since();
  traffic_.client_flushes = waiters_.client_flushes();
  traffic_.writers_wait = write_path_.anyone_waits();
  traffic_.may_write = may_write_;
  traffic_.backing_off = dirty.any_resting();
}

std::optional<DirtyRange> Scheduler::describe(RangeId id) const {
  if (id == kNoId) return std::nullopt;
  const Range& range = state_.dirty[id];
  return DirtyRange{id, range.kind, range.fills_page, range.failed, range.bytes(), range.since};
}

std::optional<DirtyRange> Scheduler::oldest_waiting() const {
  return describe(state_.dirty.waiting().front());
}

std::optional<DirtyRange> Scheduler::next_younger(RangeId waiting) const {
  return describe(state_.dirty.waiting().next(waiting));
}

bool Scheduler::still_waits(const DirtyRange& range) const {
  return state_.dirty.holds(range.id) && state_.dirty[range.id].since == range.since &&
         state_.dirty[range.id].state == RangeState::kWaiting;
}

void Scheduler::queue(RangeId range) {
  state_.dirty.queue(range);
  refresh();
}

// Behind barriers, a region is that of the oldest epoch in which anything waits.
void Scheduler::queue_region(ByteRange region) {
  DirtySet& dirty = state_.dirty;
  if (dirty.waiting().empty()) return;
  dirty.queue_region(dirty[dirty.waiting().front()].epoch, region);
  refresh();
}

void Scheduler::queue_pool_slice(double from, double to) {
  const auto page_at = [&](double fraction) {
    return static_cast<PageId>(std::lround(std::clamp(fraction, 0.0, 1.0) * state_.pool.size()));
  };
  state_.dirty.queue_pages(page_at(from), page_at(to));
  refresh();
}

void Scheduler::hold(RangeId range) {
  state_.dirty.hold(range);
  refresh();
}

std::optional<DirtyRange> Scheduler::first_held() const {
  return describe(state_.dirty.held().front());
}

std::optional<DirtyRange> Scheduler::oldest_unwritten() const {
  return describe(state_.dirty.oldest_writable());
}

std::optional<DirtyRange> Scheduler::first_queued() const {
  return describe(state_.queue.first_range());
}

std::optional<DirtyRange> Scheduler::awaited() const {
  return describe(waiters_.awaited());
}

std::optional<DirtyRange> Scheduler::queued_from(uint64_t offset) const {
  return describe(state_.queue.range_from(offset));
}

bool Scheduler::take_rewritten(RangeId range) {
  if (state_.dirty[range].kind != RangeKind::kData) return false;
  const LockedPage page = state_.pool.lock(state_.dirty[range].page);
  const bool rewritten = page->rewritten;
  page->rewritten = false;
  return rewritten;
}

}  // namespace lull
