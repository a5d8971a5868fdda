#include "cache/dirty/dirty_set.h"

#include "common/error.h"

namespace lull {

using enum RangeState;

namespace {

template <typename... States>
constexpr uint32_t any_of(States... states) {
  return ((1U << static_cast<int>(states)) | ...);
}

// A range that the storage is working on cannot simply go, and only a write leads to a flush.
constexpr uint32_t successors_of(RangeState state) {
  constexpr uint32_t kTaken = any_of(kFetching, kWriting, kGone);
  constexpr uint32_t kPutBack = any_of(kQueued, kResting);
  switch (state) {
    // clang-format off
    case kFresh:     return any_of(kWaiting, kHeld, kQueued, kFetching, kWriting);
    case kWaiting:   return kTaken | kPutBack | any_of(kDeferred, kHeld);
    case kHeld:      return kTaken | kPutBack | any_of(kDeferred);
    case kDeferred:  return any_of(kQueued, kGone);
    case kResting:   return kTaken | kPutBack;
    case kQueued:    return kTaken;
    case kFetching:  return kPutBack | any_of(kGone);
    case kWriting:   return kPutBack | any_of(kWritten, kCancelled);
    case kCancelled: return any_of(kGone);
    case kWritten:   return kPutBack | any_of(kFlushing, kGone);
    case kFlushing:  return kPutBack | any_of(kGone);
    default:         return 0;
      // clang-format on
  }
}

bool is_indexed(const Range& range) {
  return range.unwritten() && range.kind != RangeKind::kLogged;
}

}  // namespace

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
      present_(intake.range_ids()),
      waiting_in_page_(pool.size()) {}

void DirtySet::resize() {
  // A policy may still ask for a range that has gone.
  present_.resize(std::max<size_t>(present_.size(), intake_.range_ids()));
  waiting_in_page_.resize(pool_.size());
  waiting_in_page_.shrink_to_fit();
}

// Every change of state. A range that comes to need a place in by_age_ is given it by the caller.
void DirtySet::move(RangeId id, RangeState to, DiskQueue::Place place, RangeId before) {
  Range& range = ranges_[id];
  const RangeState from = range.state;
  LULL_CHECK((successors_of(from) & any_of(to)) != 0 && present_[id] == (from != kFresh));
  LULL_CHECK(from < kQueued || from == kCancelled || range.epoch == epoch_);
  const bool was_indexed = is_indexed(range);
  tally(range, -1);
  if (StateList* list = list_of(range)) list->remove(id);
  if (from == kQueued) queue_.remove_range(id);
  if (from <= kWriting && to > kWriting) by_age_.remove(id);
  if (written_.empty()) oldest_written_ = first_written_at_ = kNever;
  if (from == kFlushing && flushing_.empty()) oldest_flushing_ = kNever;

  range.state.value_ = to;
  present_[id] = to != kGone;
  if (is_indexed(range) != was_indexed)
    was_indexed ? by_address_.erase(id, range) : by_address_.insert(id, range);
  tally(range, 1);
  if (StateList* list = list_of(range)) list->insert_before(before, id);
  if (to == kQueued) queue_.push_range(id, place);
}

StateList* DirtySet::list_of(const Range& range) {
  switch (range.state) {
    // clang-format off
    case kWaiting:  return &waiting_;
    case kHeld:     return &held_;
    case kResting:  return &resting_;
    case kFetching: return range.kind == RangeKind::kLogged ? &due_ : nullptr;
    case kWritten:  return &written_;
    case kFlushing: return &flushing_;
    default:        return nullptr;
      // clang-format on
  }
}

// Adds a range to the totals, or takes it out. Whatever changes it comes between the two.
void DirtySet::tally(const Range& range, int64_t change) {
  if (range.state == kFresh || range.state == kGone) return;
  const int64_t bytes = change * range.length;
  bytes_[static_cast<size_t>(range.kind)] += bytes;
  if (range.failed) {
    failed_ += change;
    if (range.kind == RangeKind::kZero) failed_zeroes_ += change;
  } else if (range.reloaded && range.state == kQueued) {
    reloaded_ += change;
  }
  if (range.kind == RangeKind::kLogged) {
    if (range.state == kWaiting) waiting_group_bytes_ += bytes;
    if (range.state == kFetching) due_group_bytes_ += bytes;
  } else if (range.unwritten()) {
    unwritten_[static_cast<size_t>(range.kind)] += change;
    if (range.kind != RangeKind::kZero) {
      unwritten_bytes_ += bytes;
    } else if (range.zeroing != Zeroing::kDiscard) {
      unwritten_zero_bytes_ += bytes;
    }
  }
  if (range.kind == RangeKind::kData && range.state == kWaiting) {
    uint8_t& count = waiting_in_page_[range.page];
    waiting_pages_ -= count != 0;
    count += change;
    waiting_pages_ += count != 0;
  }
}

// Its place is at or after `from`. Returns the range that it has come before.
RangeId DirtySet::insert_by_age(RangeId id, RangeId from) {
  while (from != kNoId && ranges_[from].since < ranges_[id].since) from = by_age_.next(from);
  by_age_.insert_before(from, id);
  return from;
}

void DirtySet::adopt(RangeId id) {
  if (empty()) epoch_ = ranges_[id].epoch;
  by_age_.push_back(id);
  move(id, kWaiting);
  if (ranges_[id].kind == RangeKind::kZero) zeroes_.add(id);
}

void DirtySet::widen_to_page(RangeId id) {
  Range& range = ranges_[id];
  const ByteRange all = geometry_.page_at(range.offset);
  const LockedPage page = pool_.lock(range.page);
  LULL_CHECK(range.state == kFresh && page->has_all(geometry_.touched(all)));
  page->reopen(geometry_.touched(all));
  range.offset = all.offset;
  range.length = all.length;
}

void DirtySet::swallow(RangeId victim, RangeId heir) {
  const Range& old = ranges_[victim];
  Range& young = ranges_[heir];
  LULL_CHECK(old.epoch == young.epoch && old.state != kFresh);
  if (old.state == kCancelled) return;
  if (old.since < young.since) {
    young.since = old.since;
    by_age_.remove(heir);
    insert_by_age(heir, old.state < kWritten ? victim : by_age_.front());
    if (young.state == kWaiting && old.state == kWaiting) {
      waiting_.remove(heir);
      waiting_.insert_before(victim, heir);
    }
  }
  if (old.state != kWaiting) queue(heir);
  if (old.failed) mark_failed(young);
  if (old.state != kWriting) return release(victim);
  move(victim, kCancelled);
  report(victim);
}

void DirtySet::chain(RangeId id, const LockedPage& page) {
  Range& range = ranges_[id];
  range.chain = page->add_range(id, geometry_.touched(range.bytes()), range.epoch);
}

void DirtySet::convert_patch(RangeId id, PageId page) {
  Range& range = ranges_[id];
  if (range.unwritten()) by_address_.erase(id, range);
  tally(range, -1);
  range.kind = RangeKind::kData;
  range.page = page;
  tally(range, 1);
  if (range.unwritten()) by_address_.insert(id, range);
  if (range.state == kFetching) put_back(id, DiskQueue::Place::kFirst, false);
}

RangeId DirtySet::make_group(RangeId model) {
  const Range& like = ranges_[model];
  const RangeId id = intake_.duplicate({.offset = like.offset,
                                        .since = like.since,
                                        .epoch = like.epoch,
                                        .kind = RangeKind::kLogged});
  if (id == kNoId) return kNoId;
  by_age_.insert_before(model, id);
  const RangeState state = state_as_group(like.state);
  move(id, state, {}, state == kFetching ? kNoId : model);
  return id;
}

void DirtySet::resize_group(RangeId group, int64_t bytes) {
  Range& range = ranges_[group];
  LULL_CHECK(range.kind == RangeKind::kLogged && present_[group]);
  tally(range, -1);
  range.length += bytes;
  tally(range, 1);
  if (range.length == 0) release(group);
}

void DirtySet::rest_group(RangeId group, bool damaged) {
  ranges_[group].damaged = damaged;
  mark_failed(ranges_[group]);
  move(group, kResting);
}

void DirtySet::drop(RangeId id) {
  LULL_CHECK(ranges_[id].unwritten());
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
  chain(id, page);
  by_age_.insert_before(group, id);
  enqueue(id);
  return true;
}

void DirtySet::queue(RangeId id) {
  const Range& range = ranges_[id];
  if (range.state != kWaiting && range.state != kHeld) return;
  meters_.count_age_queued(clock_.now() - range.since);
  ++burst_;
  if (range.epoch == epoch_) return enqueue(id);
  move(id, kDeferred);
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
  move(id, ranges_[id].kind == RangeKind::kLogged ? kFetching : kQueued, place);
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
  for (RangeId id : {first_sound(), by_age_.front()}) {
    while (id != kNoId && !ranges_[id].unwritten()) id = by_age_.next(id);
    if (id != kNoId && ranges_[id].epoch == epoch_) return id;
  }
  return kNoId;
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
  move(id, state);
}

RangeId DirtySet::split_zero(RangeId id, uint64_t length) {
  Range& head = ranges_[id];
  LULL_CHECK(head.kind == RangeKind::kZero && head.state == kWriting && length < head.length);
  const RangeId rest = intake_.duplicate({.offset = head.offset + length,
                                          .since = head.since,
                                          .queued_at = head.queued_at,
                                          .length = static_cast<uint32_t>(head.length - length),
                                          .epoch = head.epoch,
                                          .kind = RangeKind::kZero,
                                          .zeroing = head.zeroing,
                                          .failed = head.failed});
  if (rest == kNoId) return kNoId;
  tally(head, -1);
  head.length = length;
  tally(head, 1);
  by_age_.insert_before(by_age_.next(id), rest);
  move(rest, kWriting);
  zeroes_.split(id, rest);
  report(id);
  return rest;
}

void DirtySet::written(RangeId id) {
  if (ranges_[id].state == kCancelled) return release(id);
  move(id, kWritten);
  if (written_.size() == 1) first_written_at_ = clock_.now();
  oldest_written_ = std::min(oldest_written_, ranges_[id].since);
  report(id);
}

void DirtySet::put_back(RangeId id, DiskQueue::Place place, bool failed) {
  Range& range = ranges_[id];
  if (range.state == kCancelled) return release(id);
  if (failed) mark_failed(range);
  if (range.kind == RangeKind::kData)
    pool_.lock(range.page)->reopen(geometry_.touched(range.bytes()));
  failed ? move(id, kResting) : enqueue(id, place);
}

void DirtySet::mark_failed(Range& range) {
  tally(range, -1);
  range.failed = true;
  tally(range, 1);
}

void DirtySet::wake_resting() {
  while (!resting_.empty()) enqueue(resting_.front(), DiskQueue::Place::kRetry);
}

void DirtySet::begin_flush() {
  LULL_CHECK(flushing_.empty());
  oldest_flushing_ = oldest_written_;
  while (!written_.empty()) move(written_.front(), kFlushing);
}

void DirtySet::flush_succeeded() {
  const TimePoint now = clock_.now();
  while (!flushing_.empty()) {
    meters_.count_age_durable(now - ranges_[flushing_.front()].since, tuning_.max_age);
    release(flushing_.front());
  }
}

void DirtySet::flush_failed(bool blame) {
  std::vector<RangeId> covered;
  for (const StateList* list : {&flushing_, &written_}) {
    for (RangeId id = list->front(); id != kNoId; id = list->next(id)) covered.push_back(id);
  }
  std::ranges::sort(covered, {}, [&](RangeId id) { return ranges_[id].since; });
  RangeId place = by_age_.front();
  for (const RangeId id : covered) {
    place = insert_by_age(id, place);
    put_back(id, DiskQueue::Place::kRetry, blame);
    report(id);
  }
}

// Frees a range, and its page if it was the last there.
void DirtySet::release(RangeId id) {
  const Range& range = ranges_[id];
  move(id, kGone);
  report(id);
  if (range.kind == RangeKind::kZero) zeroes_.remove(id);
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
