#include "common/loop/event_loop.h"

#include <tuple>

namespace lull {

TimePoint EventLoop::next_timer() const {
  return heap_.empty() ? kNever : heap_.front()->due_;
}

void EventLoop::fire_next_timer() {
  Timer& timer = *heap_.front();
  remove(timer);
  timer.callback_();
}

bool EventLoop::exchange(std::atomic<bool>& flag, bool value) const {
  if (!single_threaded_) return flag.exchange(value);
  const bool before = flag.load(std::memory_order_relaxed);
  flag.store(value, std::memory_order_relaxed);
  return before;
}

bool EventLoop::run_wakeups() {
  if (!wakeups_pending_.load()) return false;
  exchange(wakeups_pending_, false);
  // By index, since a callback may add wakeups.
  for (size_t i = 0; i < wakeups_.size(); ++i) {
    Wakeup& wakeup = *wakeups_[i];
    if (wakeup.pending_.load() && exchange(wakeup.pending_, false)) wakeup.callback_();
  }
  return true;
}

void EventLoop::remove(Timer& timer) {
  const size_t slot = timer.slot_;
  timer.due_ = kNever;
  heap_[slot] = heap_.back();
  heap_.pop_back();
  if (slot < heap_.size()) settle(slot);
}

// Moves the timer in `slot` up or down to its place in the heap.
void EventLoop::settle(size_t slot) {
  const auto earlier = [](const Timer* a, const Timer* b) {
    return std::tie(a->due_, a->order_) < std::tie(b->due_, b->order_);
  };
  Timer* const timer = heap_[slot];
  const auto move_to = [&](size_t other) {
    heap_[slot] = heap_[other];
    heap_[slot]->slot_ = slot;
    slot = other;
  };
  while (slot > 0 && earlier(timer, heap_[(slot - 1) / 2])) move_to((slot - 1) / 2);
  for (size_t child = 2 * slot + 1; child < heap_.size(); child = 2 * slot + 1) {
    if (child + 1 < heap_.size() && earlier(heap_[child + 1], heap_[child])) ++child;
    if (!earlier(heap_[child], timer)) break;
    move_to(child);
  }
  heap_[slot] = timer;
  timer->slot_ = slot;
}

void Timer::arm(TimePoint due) {
  if (due == kNever) return cancel();
  if (!armed()) {
    slot_ = loop_.heap_.size();
    loop_.heap_.push_back(this);
  }
  due_ = due;
  order_ = loop_.armings_++;
  loop_.settle(slot_);
}

void Timer::cancel() {
  if (armed()) loop_.remove(*this);
}

Wakeup::Wakeup(EventLoop& loop, std::function<void()> callback)
    : loop_(loop), callback_(std::move(callback)) {
  loop_.wakeups_.push_back(this);
}

Wakeup::~Wakeup() {
  std::erase(loop_.wakeups_, this);
  // A pass that is under way may now step over a neighbour.
  loop_.wakeups_pending_.store(true);
}

void Wakeup::notify() {
  if (loop_.exchange(pending_, true)) return;
  if (!loop_.exchange(loop_.wakeups_pending_, true)) loop_.interrupt();
}

}  // namespace lull
