#include "cache/journal_tail.h"

namespace lull {

void JournalTail::run() {
  if (state_.journal == nullptr) return;
  add_mark();
  state_.collect();
  Journal::Position durable = waiters_.drained_position();
  for (; !marks_.empty() && marks_.front().stamp < state_.dirty.oldest(); marks_.pop_front()) {
    durable = std::max(durable, marks_.front().position);
  }
  if (durable > released_) state_.journal->release(released_ = durable);

  // fullness() lags while a release is being recorded, and that one may be enough.
  if (marks_.empty() || waiters_.pushing() || state_.journal->released() < released_ ||
      state_.journal->fullness() <= 0.5) {
    return;
  }
  const Journal::Position middle = released_ + (marked_ - released_) / 2;
  waiters_.push_through(std::ranges::lower_bound(marks_, middle, {}, &Mark::position)->stamp);
}

void JournalTail::add_mark() {
  // In this order: a writer makes its range before it appends.
  const Journal::Position position = state_.journal->appended();
  if (position == marked_) return;
  marks_.push_back({marked_ = position, state_.intake.last_stamp()});

  // Without a mark, the log is only released later.
  constexpr size_t kMostMarks = 4096;
  if (marks_.size() < kMostMarks) return;
  const uint64_t spacing = (position - marks_.front().position) / (kMostMarks / 2);
  size_t kept = 1;
  for (size_t i = 1; i < marks_.size(); ++i) {
    if (marks_[i].position - marks_[kept - 1].position > spacing || i + 1 == marks_.size()) {
      marks_[kept++] = marks_[i];
    }
  }
  marks_.resize(kept);
}

}  // namespace lull
