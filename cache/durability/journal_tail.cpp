#include "cache/durability/journal_tail.h"

#include <set>

namespace lull {

void JournalTail::run() {
  if (state_.journal == nullptr) return;
  add_mark();
  state_.collect();
  Journal& journal = *state_.journal;
  Journal::Position durable = waiters_.drained_position();
  if (carried_ && journal.committed() >= *carried_) {
    durable = std::max(durable, pushed_);
    carried_.reset();
  }
  for (; !marks_.empty() &&
         (marks_.front().stamp < state_.dirty.oldest() || marks_.front().position <= durable);
       marks_.pop_front()) {
    durable = std::max(durable, marks_.front().position);
  }
  if (durable > released_) journal.release(released_ = durable);

  if (marks_.empty() || carried_ || waiters_.pushing()) return;
  // What was flushed into a journal that is lost is safe nowhere.
  if (journal.lost()) waiters_.push_through(marks_.back().stamp);
  // fullness() lags while a release is being recorded, and that one may be enough.
  if (journal.released() >= released_ && journal.fullness() > 0.5) make_room();
}

void JournalTail::make_room() {
  if (state_.dirty.failed_ranges() == 0) {
    const Journal::Position middle = released_ + (marked_ - released_) / 2;
    return waiters_.push_through(
        std::ranges::lower_bound(marks_, middle, {}, &Mark::position)->stamp);
  }
  // Carrying takes room too, so it has to free most of what there is.
  if (pushed_ <= released_ || pushed_ - released_ < marked_ - pushed_) {
    pushed_ = marked_;
    waiters_.push_through(marks_.back().stamp);
  }
  if (!waiters_.pushing()) carry_failed();
}

void JournalTail::carry_failed() {
  const Geometry& geometry = state_.geometry;
  // No write may come between reading a page and appending it.
  const Intake::Pause pause(state_.intake);
  state_.collect();
  std::set<uint64_t> pages;
  for (const RangeId id : state_.dirty.oldest_failed()) {
    const Range& range = state_.dirty[id];
    if (range.kind == RangeKind::kZero && range.zeroing == Zeroing::kDiscard) continue;
    for (uint64_t at = range.offset; at < range.bytes().end(); at = geometry.page_at(at).end()) {
      pages.insert(geometry.page_at(at).offset);
      if (pages.size() * geometry.page_bytes() > state_.journal->carry_limit()) return;
    }
  }
  std::vector<Journal::Piece> pieces;
  for (const uint64_t page : pages) state_.copy_known_bytes(page, pieces);
  carried_ = state_.journal->carry(pieces);
  if (carried_) state_.wakeup.notify();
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
