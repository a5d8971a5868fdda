#include "cache/durability/journalled.h"

namespace lull {

Journalled::Journalled(const Parts& parts, FlushMode mode, const JournalTail::Parts& tail)
    : Durability(parts, mode), journal_(tail.journal), tail_(tail), gates_(tail.pool.size()) {
  journal_.report_to(tail.wakeup);
}

bool Journalled::flush_at_once(Caller) {
  if (mode() != FlushMode::kOrdered) return mode() == FlushMode::kIgnore;
  journal_.request_commit();
  return journal_.last_error() == 0 && !journal_.lost();
}

void Journalled::flush(Request& request) {
  request.progress.position = journal_.appended();
  journal_.request_commit();
  commits_.push_back(request);
}

void Journalled::drain(Request& request) {
  // Read before the cutoff, so that all before this position is among what the drain waits for.
  request.progress.position = journal_.appended();
  journal_.request_commit();
  wait_for_storage(request);
}

void Journalled::storage_has(Request& request) {
  if (request.op != Op::kDrain) return parts().outbox.finish(request);
  drained_ = std::max(drained_, request.progress.position);
  releases_.push_back(request);
}

void Journalled::answer_waiters() {
  while (!commits_.empty() && commits_.front().progress.position <= journal_.committed()) {
    Request& request = commits_.pop_front();
    journal_.lost() ? wait_for_storage(request) : parts().outbox.finish(request);
  }
  Durability::answer_waiters();
  while (!releases_.empty() && releases_.front().progress.position <= journal_.released())
    parts().outbox.finish(releases_.pop_front());
}

int Journalled::take_failure() {
  const int error = journal_.take_failure();
  if (error != 0) {
    parts().outbox.finish_all(commits_, error);
    parts().outbox.finish_all(releases_, error);
  }
  return error;
}

}  // namespace lull
