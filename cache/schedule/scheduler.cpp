#include "cache/schedule/scheduler.h"

namespace lull {

void Scheduler::set_policy(std::unique_ptr<Policy> policy) {
  dispatcher_ = policy->dispatcher();
  if (dispatcher_ != nullptr) dispatcher_->attach(parts_.view);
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
  if (now_ >= parts_.write_back.retry_at()) parts_.dirty.wake_resting();
  may_write_ = true;
  parts_.log_fetcher.run();
  parts_.storage_flush.set_starved(parts_.log_fetcher.starved());
  if (parts_.log_fetcher.starved()) relieve_memory();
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
    if (const TimePoint due = parts_.storage_flush.due(now_); due > now_)
      wake = std::min(wake, due);
  }
  // What is first may need a block or a buffer that a write at its gate has, so an idle storage
  // gets whatever can start.
  if (DiskRequest* request = parts_.queue.first_urgent(); request && parts_.queue.in_flight() == 0)
    start(*request, UINT64_MAX);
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
  if (parts_.storage_flush.starved() && parts_.queue.in_flight() == 0)
    wake = std::min(wake, now_ + 1ms);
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

void Scheduler::dispatch_in_order() {
  DiskQueue& queue = parts_.queue;
  const bool reads_first = parts_.backlog.policy().reads_first();
  const uint32_t depth = parts_.tuning.queue_depth.value_or(32);
  const uint32_t write_depth = parts_.tuning.queue_depth.value_or(reads_first ? 2 : depth);
  while (queue.in_flight() < depth) {
    const bool writes_may_go = queue.reads_waiting() == 0 || !reads_first;
    if (writes_may_go && parts_.storage_flush.due(now_) <= now_) {
      parts_.storage_flush.start();
      continue;
    }
    const Turn turn = queue.next(writes_may_go && may_write_ && !queue.writes_held() &&
                                     parts_.write_back.writes_under_way() < write_depth,
                                 writes_may_go);
    if (!turn) return;
    if ((turn.request != nullptr ? start(*turn.request, UINT64_MAX)
                                 : write(turn.range, UINT64_MAX)) == Launch::kBusy) {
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
        if (start(*parts_.queue.first_read(), UINT64_MAX) != Launch::kStarted) return;
        break;
      case Dispatch::Kind::kWrite:
        if (dispatch.range == PolicyView::kUrgent) {
          start(*parts_.queue.first_urgent(), dispatch.max_bytes);
        } else if (write(dispatch.range, dispatch.max_bytes) != Launch::kStarted) {
          may_write_ = false;
        }
        break;
      case Dispatch::Kind::kFlush:
        parts_.storage_flush.start();
        break;
    }
  }
}

Launch Scheduler::start(DiskRequest& request, uint64_t max_bytes) {
  if (request.op == IoOp::kRead) return parts_.fetcher.start(request);
  parts_.queue.remove(request);
  request.length = std::min(
      request.length, round_down(std::max(max_bytes, Staging::kAlignment), Staging::kAlignment));
  parts_.queue.start(request);
  return Launch::kStarted;
}

Launch Scheduler::write(RangeId id, uint64_t max_bytes) {
  if (parts_.dirty[id].kind == RangeKind::kLogged) {
    parts_.dirty.queue(id);
    return Launch::kStarted;
  }
  if (parts_.dirty[id].kind == RangeKind::kPatch) {
    if (parts_.fetcher.complete_patch(id) == Launch::kStarted) return Launch::kStarted;
    // The room that it needs is held by data, so that goes first, even past the write limit.
    parts_.storage_flush.set_starved(true);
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
  parts_.backlog.refresh(now_);
  if (dispatcher_ != nullptr) parts_.view.refresh(!may_write_);
}

}  // namespace lull
