#include "cache/durability/flush_rule.h"

namespace lull {

void Durability::flush(Request& request) {
  client_flushes_ = true;
  wait_for_storage(request);
}

void Durability::wait_for_storage(Request& request) {
  newcomer_ = true;
  request.progress.cutoff = parts_.collector.queue_all();
  waiters_.push_back(&request);
}

void Durability::answer_waiters() {
  while (!waiters_.empty() && waiters_.front()->progress.cutoff < parts_.dirty.oldest()) {
    Request& request = *waiters_.front();
    waiters_.pop_front();
    storage_has(request);
  }
}

void Durability::write_back_failed(int error, TimePoint since) {
  for (; !waiters_.empty() && waiters_.back()->progress.cutoff >= since; waiters_.pop_back())
    parts_.outbox.finish(*waiters_.back(), error);
}

bool Durability::need_flush() const {
  if (waiters_.empty()) return false;
  const TimePoint cutoff = waiters_.front()->progress.cutoff;
  return parts_.dirty.oldest_written() <= cutoff && parts_.dirty.oldest_not_written() > cutoff;
}

TimePoint Durability::waiting_since() const {
  return waiters_.empty() ? kNever : waiters_.front()->progress.arrived;
}

}  // namespace lull
