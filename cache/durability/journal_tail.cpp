#include "cache/durability/journal_tail.h"

namespace lull {

void JournalTail::run(Journal::Position drained) {
  // In this order: a writer makes its range before it appends.
  add_mark(parts_.journal.commits.appended());
  parts_.collector.collect();
  const Journal& journal = parts_.journal;
  Journal::Position durable = drained;
  if (carried_ && journal.commits.committed() >= *carried_) {
    durable = std::max(durable, pushed_);
    carried_.reset();
  }
  for (; !marks_.empty() &&
         (marks_.front().stamp < parts_.dirty.oldest() || marks_.front().position <= durable);
       marks_.pop_front()) {
    durable = std::max(durable, marks_.front().position);
  }
  if (durable > released_) journal.space.release(released_ = durable);

  if (marks_.empty() || carried_ || parts_.dirty.pushing()) return;
  // What was flushed into a journal that is lost is safe nowhere.
  if (journal.commits.lost()) parts_.dirty.push_through(marks_.back().stamp);
  // fullness() lags while a release is being recorded, and that one may be enough.
  if (journal.commits.released() >= released_ && journal.space.fullness() > Journal::kCrowded)
    make_room();
}

void JournalTail::make_room() {
  if (parts_.dirty.failed_ranges() == 0) {
    const Journal::Position step = released_ + (marked_ - released_) / kStepsPerLog;
    return parts_.dirty.push_through(
        std::ranges::lower_bound(marks_, step, {}, &Mark::position)->stamp);
  }
  // Carrying takes room too, so it has to free most of what there is.
  if (pushed_ <= released_ || pushed_ - released_ < marked_ - pushed_) {
    pushed_ = marked_;
    parts_.dirty.push_through(marks_.back().stamp);
  }
  if (!parts_.dirty.pushing()) carry_failed();
}

void JournalTail::carry_failed() {
  // No write may come between reading a page and appending it.
  const Intake::Pause pause(parts_.intake);
  parts_.collector.collect();
  std::set<uint64_t> pages;
  std::vector<LoggedPages::Entry> lost;
  for (const RangeId id : parts_.dirty.oldest_failed()) {
    if (!add_carried(id, pages, lost)) return;
  }
  std::vector<Journal::Piece> pieces;
  for (const uint64_t page : pages) copy_known_bytes(page, pieces);
  for (const LoggedPages::Entry& entry : lost) {
    const ByteRange bytes = parts_.geometry.page_at(entry.page * parts_.geometry.page_bytes());
    pieces.push_back({bytes.offset, {}, static_cast<uint32_t>(bytes.length)});
  }
  // Where spilled pages lie on a failed zero, no carried entry says that the storage's contents are
  // unknown, as the witnesses must learn before the tail moves.
  for (const RangeId id : parts_.dirty.oldest_failed()) {
    const Range& range = parts_.dirty[id];
    if (range.kind == RangeKind::kZero && parts_.logged.any())
      pieces.push_back({.offset = range.offset, .unknown_bytes = range.length});
  }
  carried_ = parts_.journal.space.carry(pieces);
  if (!carried_) return;
  for (const LoggedPages::Entry& entry : lost) parts_.logged.mark_lost(entry.page);
  parts_.wakeup.notify();
}

// Notes what has to be carried for a failed range. False if it cannot be.
bool JournalTail::add_carried(RangeId id, std::set<uint64_t>& pages,
                              std::vector<LoggedPages::Entry>& lost) const {
  const Geometry& geometry = parts_.geometry;
  const Range& range = parts_.dirty[id];
  if (range.kind == RangeKind::kLogged) {
    // A page that could not be read may yet be, so only one that is damaged is given up.
    const auto [from, to] = parts_.logged.bounds_of(id);
    parts_.logged.for_each_in(from, range.damaged ? to : from,
                              [&](const LoggedPages::Entry& entry) {
                                if (entry.group == id) lost.push_back(entry);
                                return entry.group != id;
                              });
    return range.damaged;
  }
  if (range.kind == RangeKind::kZero && range.zeroing == Zeroing::kDiscard) return true;
  for (uint64_t at = range.offset; at < range.bytes().end(); at = geometry.page_at(at).end()) {
    // A spilled page on top of a zero has a later entry of its own.
    if (!parts_.logged.find(geometry.page_number(at))) pages.insert(geometry.page_at(at).offset);
    if (pages.size() * geometry.page_bytes() > parts_.journal.space.carry_limit()) return false;
  }
  return true;
}

// Adds all that the cache knows of the page at `offset`: its data, zeroes and patches.
void JournalTail::copy_known_bytes(uint64_t offset, std::vector<Journal::Piece>& pieces) {
  const ByteRange all = parts_.geometry.page_at(offset);
  const LockedPage page = parts_.pool.find(parts_.geometry.page_number(offset));
  // The bytes that are added are zero until they are filled in.
  const auto add = [&](ByteRange bytes) {
    if (pieces.empty() || bytes.offset == all.offset ||
        pieces.back().offset + pieces.back().data.size() != bytes.offset) {
      pieces.push_back({bytes.offset, {}});
    }
    std::vector<std::byte>& data = pieces.back().data;
    data.resize(data.size() + bytes.length);
    return &data[data.size() - bytes.length];
  };
  for (uint64_t at = all.offset; at < all.end(); at = parts_.geometry.block_at(at).end()) {
    const ByteRange block = parts_.geometry.block_at(at);
    if (page && page->has_any(parts_.geometry.touched(block))) {
      parts_.payload.copy(add(block), 0, parts_.pool.data(page.id()),
                          parts_.geometry.within_page(at), block.length);
    } else if (parts_.zeroes.overlaps(block)) {
      add(block);
    } else if (const PatchStore::Patch* patch = parts_.patches.find(at)) {
      for (const ByteRange run : parts_.patches.runs(*patch, at))
        parts_.patches.apply(*patch, run, add(run));
    }
  }
}

void JournalTail::add_mark(Journal::Position position) {
  if (position == marked_) return;
  marks_.push_back({marked_ = position, parts_.intake.last_stamp()});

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
