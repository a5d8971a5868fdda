#include "cache/direct/handover.h"

namespace lull {

void Handover::choose(bool direct) {
  wants_direct_ = direct;
  open_or_close();
}

void Handover::pause(bool paused) {
  paused_ = paused;
  open_or_close();
}

bool Handover::at_rest() const {
  return admitted_ == 0 && parts_.queue.length() == 0 && parts_.dirty.empty() &&
         !parts_.flusher.unflushed();
}

// A client may have seen the cache open a moment ago, so the intake has to refuse it too.
void Handover::open_or_close() {
  open_ = !direct_ && !wants_direct_ && !paused_;
  parts_.intake.open_to_clients(open_);
}

bool Handover::admit(Request& request) {
  if (holds(request)) {
    held_.push_back(request);
    return false;
  }
  ++admitted_;
  changes_ += changes_data(request.op);
  return true;
}

// While the cache empties it still serves reads. If the storage refuses some of its data, that may
// take for ever, and it serves everything.
bool Handover::holds(const Request& request) const {
  if (!changing()) return false;
  // Changes that are under way can take long, and reads are held only once they have ended.
  if (direct_ || parts_.dirty.empty()) return request.op != Op::kRead || changes_ == 0;
  return changes_data(request.op) && parts_.dirty.failed_ranges() == 0;
}

RequestList Handover::run() {
  if (direct_ != wants_direct_ && at_rest()) {
    direct_ = wants_direct_;
    if (direct_) parts_.pool.forget_all();
    open_or_close();
  }
  RequestList freed;
  while (!held_.empty() && !holds(held_.front())) freed.push_back(held_.pop_front());
  return freed;
}

}  // namespace lull
