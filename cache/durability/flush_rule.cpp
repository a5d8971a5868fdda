#include "cache/durability/flush_rule.h"

namespace lull {

// Under flush=ordered the order is kept by epochs or by the log, so a flush only has to find out
// whether all is well.
bool FlushRule::answer_at_once(Caller caller) {
  if (parts_.mode != FlushMode::kOrdered) return parts_.mode == FlushMode::kIgnore;
  if (parts_.journal == nullptr) return parts_.intake.barrier(caller) && !failing_.load();
  parts_.journal->request_commit();
  return parts_.journal->last_error() == 0 && !parts_.journal->look_for_loss();
}

void FlushRule::flush(Request& request) {
  if (answer_at_once(Caller::kLoop)) return parts_.outbox.finish(request);
  // A FUA write is in the log already, and need not wait for others' data.
  if (parts_.bypass != nullptr && request.op == Op::kFlush)
    return wait(for_bypass_, request, parts_.bypass->sort_out());
  if (parts_.journal != nullptr) return wait_for_commit(request);
  if (parts_.mode == FlushMode::kOrdered) {
    newcomer_ = true;
    return for_retry_.push_back(request);
  }
  storage_was_asked_ = true;
  wait_for_storage(request);
}

void FlushRule::drain(Request& request) {
  if (parts_.journal != nullptr) {
    // Read before the cutoff, so that all before this position is among what the drain waits for.
    request.progress.position = parts_.journal->appended();
    parts_.journal->request_commit();
  }
  wait_for_storage(request);
}

void FlushRule::wait_for_commit(Request& request) {
  request.progress.position = parts_.journal->appended();
  parts_.journal->request_commit();
  for_commit_.push_back(request);
}

void FlushRule::wait_for_storage(Request& request) {
  wait(for_storage_, request, parts_.collector.queue_all());
}

void FlushRule::wait(Waiters& waiters, Request& request, TimePoint cutoff) {
  LULL_CHECK(waiters.empty() || waiters.back()->progress.cutoff <= cutoff);
  newcomer_ = true;
  request.progress.cutoff = cutoff;
  waiters.push_back(&request);
}

void FlushRule::run() {
  Journal::Commits* const journal = parts_.journal;
  const auto is_past = [](const Waiters& waiters, TimePoint oldest_unsafe) {
    return !waiters.empty() && waiters.front()->progress.cutoff < oldest_unsafe;
  };
  const auto has_reached = [](const RequestList& waiters, Journal::Position position) {
    return !waiters.empty() && waiters.front().progress.position <= position;
  };

  // The commit comes after, since a zero that has taken a range's place is safe only by its entry.
  if (parts_.bypass != nullptr) {
    fail(for_bypass_, storage_error_, parts_.bypass->run());
    for (; is_past(for_bypass_, parts_.bypass->oldest_unsafe()); for_bypass_.pop_front())
      wait_for_commit(*for_bypass_.front());
  }
  if (journal != nullptr && has_reached(for_commit_, journal->committed())) {
    // A flush that needs no new commit must find out too.
    for (const bool lost = journal->look_for_loss();
         has_reached(for_commit_, journal->committed());) {
      Request& request = for_commit_.pop_front();
      lost ? wait_for_storage(request) : parts_.outbox.finish(request);
    }
  }
  if (journal == nullptr && parts_.mode == FlushMode::kOrdered) {
    const bool failing = parts_.dirty.failed_ranges() > 0;
    if (failing_.load(std::memory_order_relaxed) != failing) failing_.store(failing);
    if (!failing) parts_.outbox.finish_all(for_retry_);
  }
  for (; is_past(for_storage_, parts_.dirty.oldest()); for_storage_.pop_front()) {
    Request& request = *for_storage_.front();
    if (journal != nullptr && request.op == Op::kDrain) {
      drained_ = std::max(drained_, request.progress.position);
      for_release_.push_back(request);
    } else {
      parts_.outbox.finish(request);
    }
  }
  while (journal != nullptr && has_reached(for_release_, journal->released()))
    parts_.outbox.finish(for_release_.pop_front());
}

void FlushRule::write_back_failed(int error, TimePoint since) {
  storage_error_ = error;
  failing_.store(true);
  // What the storage refuses is logged instead, so a bad sector fails no flush that can bypass.
  if (parts_.bypass != nullptr) parts_.bypass->log_failed(since);
  parts_.outbox.finish_all(for_retry_, error);
  fail(for_storage_, error, since);
}

void FlushRule::commit_failed(int error) {
  parts_.outbox.finish_all(for_commit_, error);
  parts_.outbox.finish_all(for_release_, error);
  if (parts_.bypass != nullptr) fail(for_bypass_, error, parts_.bypass->oldest_to_log());
}

void FlushRule::fail(Waiters& waiters, int error, TimePoint since) {
  for (; !waiters.empty() && waiters.back()->progress.cutoff >= since; waiters.pop_back()) {
    LULL_CHECK(error != 0);
    parts_.outbox.finish(*waiters.back(), error);
  }
}

bool FlushRule::needs_storage_flush() const {
  if (!for_retry_.empty()) return true;
  if (!for_bypass_.empty() && parts_.bypass->lacks_only_flush(for_bypass_.front()->progress.cutoff))
    return true;
  if (for_storage_.empty()) return false;
  const TimePoint cutoff = for_storage_.front()->progress.cutoff;
  return parts_.dirty.oldest_written() <= cutoff && parts_.dirty.oldest_not_written() > cutoff;
}

TimePoint FlushRule::waiting_since() const {
  TimePoint since = for_retry_.empty() ? kNever : for_retry_.front().progress.arrived;
  for (const Waiters* waiters : {&for_bypass_, &for_storage_}) {
    if (!waiters->empty()) since = std::min(since, waiters->front()->progress.arrived);
  }
  if (parts_.bypass == nullptr || for_commit_.empty()) return since;
  return std::min(since, for_commit_.front().progress.arrived);
}

}  // namespace lull
