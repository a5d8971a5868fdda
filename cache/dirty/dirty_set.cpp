#include "cache/dirty/dirty_set.h"

#include "common/error.h"

namespace lull {

using enum RangeState;

DirtySet::DirtySet(const EventLoop& clock, const Geometry& geometry, const Tuning& tuning,
                   PagePool& pool, Intake& intake, DiskQueue& queue, ZeroRanges& zeroes,
                   Meters& meters)
    : clock_(clock),
      geometry_(geometry),
      tuning_(tuning),
      pool_(pool),
      intake_(intake),
      queue_(queue),
      zeroes_(zeroes),
      meters_(meters),
      ranges_(intake.ranges()),
      by_age_(ranges_),
      waiting_(ranges_),
      held_(ranges_),
      due_(ranges_),
      resting_(ranges_),
      written_(ranges_),
      flushing_(ranges_),
      present_(intake.range_ids()),
      waiting_in_page_(pool.size()) {}

void DirtySet::resize() {
  // A policy may still ask for a range that has gone.
  present_.resize(std::max<size_t>(present_.size(), intake_.range_ids()));
  waiting_in_page_.resize(pool_.size());
  waiting_in_page_.shrink_to_fit();
}

void DirtySet::adopt(RangeId id) {
  Range& range = ranges_[id];
  LULL_CHECK(range.state == kFresh && !present_[id]);
  if (empty()) epoch_ = range.epoch;
  range.state = kWaiting;
  present_[id] = true;
  by_age_.push_back(id);
  waiting_.push_back(id);
  count_waiting(range, 1);
  if (range.kind != RangeKind::kLogged) index(id);
  bytes_[static_cast<size_t>(range.kind)] += range.length;
  if (range.kind == RangeKind::kZero) zeroes_.add(id);
}

void DirtySet::swallow(RangeId victim, RangeId heir) {
  Range& old = ranges_[victim];
  Range& young = ranges_[heir];
  LULL_CHECK(old.epoch == young.epoch && old.state != kFresh);
  if (old.state == kCancelled) return;
  const bool by_age = old.state < kWritten;
  if (old.since < young.since) {
    young.since = old.since;
    by_age_.remove(heir);
    RangeId place = by_age ? victim : by_age_.front();
    while (place != kNoId && ranges_[place].since < young.since) place = by_age_.next(place);
    by_age_.insert_before(place, heir);
    if (young.state == kWaiting && old.state == kWaiting) {
      waiting_.remove(heir);
      waiting_.insert_before(victim, heir);
    }
  }
  if (old.state != kWaiting) queue(heir);
  if (old.failed) mark_failed(young);

  if (by_age) by_age_.remove(victim);
  if (old.unwritten()) unindex(victim);
  leave_state(victim);
  if (old.state == kWriting) {
    old.state = kCancelled;
    report(victim);
  } else {
    release(victim);
  }
}

void DirtySet::convert_patch(RangeId id, PageId page) {
  Range& range = ranges_[id];
  const bool indexed = range.unwritten();
  if (indexed) unindex(id);
  bytes_[static_cast<size_t>(RangeKind::kPatch)] -= range.length;
  bytes_[static_cast<size_t>(RangeKind::kData)] += range.length;
  range.kind = RangeKind::kData;
  range.page = page;
  if (indexed) index(id);
  if (range.state == kWaiting) count_waiting(range, 1);
  if (range.state == kFetching) put_back(id, DiskQueue::Place::kFirst, false);
}

RangeId DirtySet::make_group(RangeId model) {
  const Range& like = ranges_[model];
  const RangeId id = intake_.duplicate({.offset = like.offset,
                                        .since = like.since,
                                        .epoch = like.epoch,
                                        .kind = RangeKind::kLogged,
                                        .state = state_as_group(like.state)});
  if (id == kNoId) return kNoId;
  present_[id] = true;
  by_age_.insert_before(model, id);
  if (like.state == kWaiting || like.state == kHeld) {
    (like.state == kWaiting ? waiting_ : held_).insert_before(model, id);
  } else {
    enqueue(id);
  }
  return id;
}

void DirtySet::resize_group(RangeId group, int64_t bytes) {
  Range& range = ranges_[group];
  LULL_CHECK(range.kind == RangeKind::kLogged && present_[group]);
  range.length += bytes;
  bytes_[static_cast<size_t>(RangeKind::kLogged)] += bytes;
  if (range.state == kWaiting) waiting_group_bytes_ += bytes;
  if (range.state == kFetching) due_group_bytes_ += bytes;
  if (range.length > 0) return;
  by_age_.remove(group);
  leave_state(group);
  release(group);
}

void DirtySet::rest_group(RangeId group) {
  leave_state(group);
  mark_failed(ranges_[group]);
  ranges_[group].state = kResting;
  resting_.push_back(group);
}

void DirtySet::drop(RangeId id) {
  LULL_CHECK(ranges_[id].unwritten());
  by_age_.remove(id);
  unindex(id);
  leave_state(id);
  release(id);
}

void DirtySet::inherit(RangeId heir, RangeId group) {
  Range& young = ranges_[heir];
  const Range& old = ranges_[group];
  if (old.state != kWaiting) queue(heir);
  if (old.since >= young.since) return;
  young.since = old.since;
  by_age_.remove(heir);
  by_age_.insert_before(by_age_.next(group), heir);
  if (young.state != kWaiting) return;
  waiting_.remove(heir);
  waiting_.insert_before(waiting_.next(group), heir);
}

bool DirtySet::reload(RangeId group, const LockedPage& page, ByteRange bytes) {
  const Range& old = ranges_[group];
  const RangeId id = intake_.duplicate({.offset = bytes.offset,
                                        .since = old.since,
                                        .length = static_cast<uint32_t>(bytes.length),
                                        .epoch = old.epoch,
                                        .page = page.id(),
                                        .reloaded = true});
  if (id == kNoId) return false;
  ranges_[id].chain = page->add_range(id, geometry_.touched(bytes), old.epoch);
  present_[id] = true;
  by_age_.insert_before(group, id);
  bytes_[static_cast<size_t>(RangeKind::kData)] += bytes.length;
  index(id);
  enqueue(id);
  return true;
}

void DirtySet::hold(RangeId id) {
  LULL_CHECK(ranges_[id].state == kWaiting);
  leave_state(id);
  ranges_[id].state = kHeld;
  held_.push_back(id);
}

void DirtySet::queue(RangeId id) {
  Range& range = ranges_[id];
  if (range.state != kWaiting && range.state != kHeld) return;
  meters_.count_age_queued(clock_.now() - range.since);
  leave_state(id);
  ++burst_;
  if (range.epoch == epoch_) return enqueue(id);
  range.state = kDeferred;
  const bool first = !wanted_epoch_;
  if (first || range.epoch - epoch_ > *wanted_epoch_ - epoch_) wanted_epoch_ = range.epoch;
  if (first) queue_epoch();
}

void DirtySet::queue_through(TimePoint stamp) {
  while (!held_.empty()) queue(held_.front());
  while (!waiting_.empty() && ranges_[waiting_.front()].since <= stamp) queue(waiting_.front());
}

void DirtySet::push_through(TimePoint stamp) {
  pushed_ = std::max(pushed_, stamp);
  queue_through(stamp);
}

void DirtySet::queue_region(uint32_t epoch, ByteRange region) {
  for (auto entry = by_address_.lower_bound(epoch, region.offset);
       entry != by_address_.end() && entry->epoch() == epoch && entry->offset() < region.end();
       ++entry) {
    const Range& range = ranges_[entry->id()];
    if (range.state == kWaiting && range.kind != RangeKind::kZero) queue(entry->id());
  }
}

void DirtySet::queue_pages(PageId from, PageId to, TimePoint stamp) {
  for (PageId id = from; id < to; ++id) {
    if (waiting_in_page_[id] == 0) continue;
    const LockedPage page = pool_.lock(id);
    for (RangeId range = page->first_range(); range != kNoId; range = ranges_[range].chain) {
      if (ranges_[range].state == kWaiting && ranges_[range].since <= stamp) queue(range);
    }
  }
}

void DirtySet::enqueue(RangeId id, DiskQueue::Place place) {
  Range& range = ranges_[id];
  if (range.kind == RangeKind::kLogged) {
    range.state = kFetching;
    due_group_bytes_ += range.length;
    return due_.push_back(id);
  }
  range.state = kQueued;
  reloaded_ += range.reloaded && !range.failed;
  queue_.push_range(id, place);
}

// Queues what was deferred in the oldest epoch, and all of it if a later one is wanted.
void DirtySet::queue_epoch() {
  if (wanted_epoch_ && static_cast<int32_t>(*wanted_epoch_ - epoch_) <= 0) wanted_epoch_.reset();
  for (RangeId id = by_age_.front(); id != kNoId && ranges_[id].epoch == epoch_;
       id = by_age_.next(id)) {
    if (ranges_[id].state == kDeferred) {
      enqueue(id);
    } else if (wanted_epoch_) {
      queue(id);
    }
  }
}

void DirtySet::advance_epoch() {
  if (!written_.empty() || !flushing_.empty()) return;
  if (by_age_.empty()) wanted_epoch_.reset();
  if (!barrier_reached()) return;
  epoch_ = ranges_[by_age_.front()].epoch;
  if (wanted_epoch_) queue_epoch();
}

RangeId DirtySet::oldest_writable() const {
  RangeId id = by_age_.front();
  while (id != kNoId && !ranges_[id].unwritten()) id = by_age_.next(id);
  return id != kNoId && ranges_[id].epoch == epoch_ ? id : kNoId;
}

RangeId DirtySet::first_sound() const {
  // Twice the pages that a journal can carry, and short enough a walk for every turn of the loop.
  constexpr uint64_t kFewFailures = 512;
  RangeId id = by_age_.front();
  while (failed_ <= kFewFailures && id != kNoId && ranges_[id].failed) id = by_age_.next(id);
  return id;
}

TimePoint DirtySet::oldest_sound_not_written() const {
  const RangeId id = first_sound();
  return id == kNoId ? kNever : ranges_[id].since;
}

std::vector<RangeId> DirtySet::oldest_failed() const {
  std::vector<RangeId> found;
  for (RangeId id = by_age_.front(), end = first_sound(); id != end; id = by_age_.next(id))
    found.push_back(id);
  return found;
}

RangeId DirtySet::first_writable_data() const {
  for (auto entry = by_address_.lower_bound(epoch_, 0);
       entry != by_address_.end() && entry->epoch() == epoch_; ++entry) {
    if (entry->length() != 0 && ranges_[entry->id()].state != kResting) return entry->id();
  }
  return kNoId;
}

void DirtySet::take(RangeId id, RangeState state) {
  Range& range = ranges_[id];
  LULL_CHECK(range.unwritten() && range.epoch == epoch_);
  if (range.state != kQueued) {
    range.queued_at = clock_.now();
    meters_.count_age_queued(range.queued_at - range.since);
    burst_ = std::max<uint64_t>(burst_, 1);
  }
  unindex(id);
  leave_state(id);
  range.state = state;
}

RangeId DirtySet::split_zero(RangeId id, uint64_t length) {
  Range& head = ranges_[id];
  LULL_CHECK(head.kind == RangeKind::kZero && head.state == kWriting && length < head.length);
  const RangeId rest = intake_.duplicate(head);
  if (rest == kNoId) return kNoId;
  Range& tail = ranges_[rest];
  head.length = length;
  tail.offset += length;
  tail.length -= length;
  tail.watched = tail.failed = false;
  if (head.failed) mark_failed(tail);
  present_[rest] = true;
  by_age_.insert_before(by_age_.next(id), rest);
  zeroes_.split(id, rest);
  report(id);
  return rest;
}

void DirtySet::written(RangeId id) {
  Range& range = ranges_[id];
  if (range.state == kCancelled) return release(id);
  LULL_CHECK(range.state == kWriting);
  if (written_.empty()) first_written_at_ = clock_.now();
  by_age_.remove(id);
  range.state = kWritten;
  written_.push_back(id);
  oldest_written_ = std::min(oldest_written_, range.since);
  report(id);
}

void DirtySet::put_back(RangeId id, DiskQueue::Place place, bool failed) {
  Range& range = ranges_[id];
  if (range.state == kCancelled) return release(id);
  if (failed) mark_failed(range);
  if (range.kind == RangeKind::kData)
    pool_.lock(range.page)->reopen(geometry_.touched(range.bytes()));
  index(id);
  if (!failed) return enqueue(id, place);
  range.state = kResting;
  resting_.push_back(id);
}

void DirtySet::mark_failed(Range& range) {
  failed_ += !range.failed;
  failed_zeroes_ += !range.failed && range.kind == RangeKind::kZero;
  range.failed = true;
}

void DirtySet::wake_resting() {
  while (!resting_.empty()) {
    const RangeId id = resting_.front();
    resting_.remove(id);
    enqueue(id, DiskQueue::Place::kRetry);
  }
}

void DirtySet::begin_flush() {
  LULL_CHECK(flushing_.empty());
  std::swap(written_, flushing_);
  oldest_flushing_ = std::exchange(oldest_written_, kNever);
  first_written_at_ = kNever;
  for (RangeId id = flushing_.front(); id != kNoId; id = flushing_.next(id)) {
    ranges_[id].state = kFlushing;
  }
}

void DirtySet::flush_succeeded() {
  const TimePoint now = clock_.now();
  while (!flushing_.empty()) {
    const RangeId id = flushing_.front();
    meters_.count_age_durable(now - ranges_[id].since, tuning_.max_age);
    leave_state(id);
    release(id);
  }
}

void DirtySet::flush_failed(bool blame) {
  scratch_.clear();
  for (const StateList* list : {&flushing_, &written_}) {
    while (!list->empty()) {
      scratch_.push_back(list->front());
      leave_state(list->front());
    }
  }
  std::ranges::sort(scratch_, {}, [&](RangeId id) { return ranges_[id].since; });
  RangeId place = by_age_.front();
  for (const RangeId id : scratch_) {
    while (place != kNoId && ranges_[place].since < ranges_[id].since) place = by_age_.next(place);
    by_age_.insert_before(place, id);
    put_back(id, DiskQueue::Place::kRetry, blame);
    report(id);
  }
}

void DirtySet::leave_state(RangeId id) {
  const Range& range = ranges_[id];
  switch (range.state) {
    case kWaiting:
      waiting_.remove(id);
      return count_waiting(range, -1);
    case kHeld:
      return held_.remove(id);
    case kResting:
      return resting_.remove(id);
    case kQueued:
      reloaded_ -= range.reloaded && !range.failed;
      return queue_.remove_range(id);
    case kFetching:
      if (range.kind != RangeKind::kLogged) return;
      due_group_bytes_ -= range.length;
      return due_.remove(id);
    case kWritten:
      written_.remove(id);
      if (written_.empty()) oldest_written_ = first_written_at_ = kNever;
      return;
    case kFlushing:
      flushing_.remove(id);
      if (flushing_.empty()) oldest_flushing_ = kNever;
      return;
    default:
      return;
  }
}

void DirtySet::count_waiting(const Range& range, int change) {
  if (range.kind == RangeKind::kLogged) waiting_group_bytes_ += int64_t{change} * range.length;
  if (range.kind != RangeKind::kData) return;
  uint8_t& count = waiting_in_page_[range.page];
  waiting_pages_ -= count != 0;
  count += change;
  waiting_pages_ += count != 0;
}

void DirtySet::count_unwritten(const Range& range, int64_t change) {
  unwritten_[static_cast<size_t>(range.kind)] += change;
  if (range.kind != RangeKind::kZero) {
    unwritten_bytes_ += change * range.length;
  } else if (range.zeroing != Zeroing::kDiscard) {
    unwritten_zero_bytes_ += change * range.length;
  }
}

void DirtySet::index(RangeId id) {
  by_address_.insert(id, ranges_[id]);
  count_unwritten(ranges_[id], 1);
}

void DirtySet::unindex(RangeId id) {
  by_address_.erase(id, ranges_[id]);
  count_unwritten(ranges_[id], -1);
}

// Frees a range that is in no list, and its page if it was the last there.
void DirtySet::release(RangeId id) {
  Range& range = ranges_[id];
  report(id);
  present_[id] = false;
  failed_ -= range.failed;
  failed_zeroes_ -= range.failed && range.kind == RangeKind::kZero;
  if (range.kind == RangeKind::kZero) zeroes_.remove(id);
  bytes_[static_cast<size_t>(range.kind)] -= range.length;
  bool page_is_clean = false;
  if (range.kind == RangeKind::kData) {
    const LockedPage page = pool_.lock(range.page);
    if (page->first_range() == id) {
      page->drop_first_range(range.chain);
    } else {
      RangeId before = page->first_range();
      while (ranges_[before].chain != id) before = ranges_[before].chain;
      ranges_[before].chain = range.chain;
    }
    page_is_clean = !page->dirty();
    pool_.settle(page, (range.scan || range.reloaded) && !page->referenced());
  }
  intake_.free(id, page_is_clean);
}

void DirtySet::report(RangeId id) {
  if (!ranges_[id].watched) return;
  ranges_[id].watched = false;
  changed_.push_back(id);
}

}  // namespace lull
