#include "cache/paths/flush_path.h"

namespace lull {

bool Waiters::flush_at_once(Caller caller) {
  if (mode_ != FlushMode::kOrdered) return mode_ == FlushMode::kIgnore;
  if (state_.journal == nullptr) return state_.intake.barrier(caller) && !failing_.load();
  state_.journal->request_commit();
  return state_.journal->last_error() == 0 && !state_.journal->lost();
}

void Waiters::flush(Request& request) {
  if (flush_at_once(Caller::kLoop)) return state_.finish(request);
  if (state_.journal != nullptr) {
    request.progress.position = state_.journal->appended();
    state_.journal->request_commit();
    commits_.push_back(request);
  } else if (mode_ == FlushMode::kOrdered) {
    newcomer_ = true;
    recoveries_.push_back(request);
  } else {
    client_flushes_ = true;
    wait_for_older(request);
  }
}

void Waiters::drain(Request& request) {
  // Read before the cutoff, so that all before this position is among what the drain waits for.
  if (state_.journal != nullptr) {
    request.progress.position = state_.journal->appended();
    state_.journal->request_commit();
  }
  wait_for_older(request);
}

void Waiters::acknowledge(Request& request, bool write_through) {
  if (write_through || wants_own_durable(request)) return wait_for_own(request);
  own_is_safe(request);
}

void Waiters::push_through(TimePoint stamp) {
  pushed_ = std::max(pushed_, stamp);
  state_.collect();
  state_.dirty.queue_through(stamp);
}

void Waiters::wait_for_older(Request& request) {
  newcomer_ = true;
  request.progress.cutoff = state_.intake.last_stamp();
  state_.collect();
  state_.dirty.queue_through(request.progress.cutoff);
  flushes_.push_back(&request);
}

bool Waiters::wants_own_durable(const Request& request) const {
  return request.fua && mode_ == FlushMode::kDurable && state_.journal == nullptr;
}

void Waiters::wait_for_own(Request& request) {
  newcomer_ = true;
  request.progress.cutoff = state_.intake.last_stamp();
  request.progress.done = 0;
  state_.collect();
  first_pending(request, true);
  request.progress.done = 0;
  watch_own(request);
}

// Goes over the request's bytes until all is written, and once more until all is durable. It stops
// at the first range that is not, and is called again when that one changes.
void Waiters::watch_own(Request& request) {
  Request::Progress& progress = request.progress;
  for (;; progress.on_storage = true, progress.done = 0) {
    if (const RangeId id = first_pending(request, false); id != kNoId) {
      state_.dirty[id].watched = true;
      watcher_needs_flush_ |= state_.dirty[id].state == RangeState::kWritten;
      watching_since_ = std::min(watching_since_, progress.arrived);
      watchers_.emplace(id, &request);
      return;
    }
    if (progress.on_storage || !wants_own_durable(request)) return own_is_safe(request);
  }
}

// A range that the request still waits for, from Progress::done on. With `queue`, queues them all.
RangeId Waiters::first_pending(Request& request, bool queue) {
  const Geometry& geometry = state_.geometry;
  const ByteRange bytes{request.offset, request.length};
  for (uint64_t& done = request.progress.done; done < bytes.length;) {
    const ByteRange piece = geometry.first_piece(bytes.offset + done, bytes.end());
    if (const RangeId id = pending_in(piece, request, queue); id != kNoId && !queue) return id;
    done += piece.length;
    // A trim or zero has data only in its first and last pages.
    if (request.op != Op::kWrite && done < bytes.length)
      done = geometry.page_at(bytes.end() - 1).offset - bytes.offset;
  }
  // Its own zeroes, or one that has taken the place and the age of its data.
  return state_.zeroes.find(bytes,
                            [&](RangeId id) { return consider(id, request, queue) && !queue; });
}

// Whether the request waits for this range, if it overlaps.
bool Waiters::consider(RangeId id, const Request& request, bool queue) {
  const Range& range = state_.dirty[id];
  if (range.since > request.progress.cutoff) return false;
  if (range.state >= RangeState::kWritten && !request.progress.on_storage) return false;
  if (queue) state_.dirty.queue(id);
  return true;
}

// The same for the data and patches in a piece of one page.
RangeId Waiters::pending_in(ByteRange piece, const Request& request, bool queue) {
  RangeId found = kNoId;
  const auto look_at = [&](RangeId id) {
    if (state_.dirty[id].bytes().overlaps(piece) && consider(id, request, queue)) found = id;
  };
  if (const LockedPage page = state_.pool.find(state_.geometry.page_number(piece.offset))) {
    for (RangeId id = page->ranges; id != kNoId; id = state_.dirty[id].chain) look_at(id);
  }
  uint64_t from = state_.geometry.block_at(piece.offset).offset;
  while (const auto block = state_.patches.first_in({from, piece.end() - from})) {
    look_at(state_.patches.find(*block)->range);
    from = *block + 1;
  }
  return found;
}

void Waiters::own_is_safe(Request& request) {
  if (request.fua && !wants_own_durable(request)) return flush(request);
  state_.finish(request);
}

void Waiters::run() {
  DirtySet& dirty = state_.dirty;
  while (!dirty.changed().empty()) {
    const auto [first, last] = watchers_.equal_range(dirty.changed().back());
    dirty.changed().pop_back();
    RequestList woken;
    for (auto watcher = first; watcher != last; ++watcher) woken.push_back(*watcher->second);
    watchers_.erase(first, last);
    while (!woken.empty()) watch_own(woken.pop_front());
  }
  if (watchers_.empty()) watching_since_ = kNever;

  const bool failing = dirty.failed_ranges() > 0;
  if (failing_.load(std::memory_order_relaxed) != failing) failing_.store(failing);
  while (!failing && !recoveries_.empty()) state_.finish(recoveries_.pop_front());

  Journal* const journal = state_.journal;
  while (!flushes_.empty() && flushes_.front()->progress.cutoff < dirty.oldest()) {
    Request& request = *flushes_.front();
    flushes_.pop_front();
    if (request.op == Op::kDrain && journal != nullptr) {
      drained_ = std::max(drained_, request.progress.position);
      releases_.push_back(request);
    } else {
      state_.finish(request);
    }
  }
  if (journal == nullptr) return;
  while (!commits_.empty() && commits_.front().progress.position <= journal->committed()) {
    Request& request = commits_.pop_front();
    journal->lost() ? wait_for_older(request) : state_.finish(request);
  }
  while (!releases_.empty() && releases_.front().progress.position <= journal->released()) {
    state_.finish(releases_.pop_front());
  }
}

void Waiters::write_back_failed(int error, ByteRange bytes, TimePoint since) {
  failing_.store(true);
  fail_all(recoveries_, error);
  while (!flushes_.empty() && flushes_.back()->progress.cutoff >= since) {
    state_.finish(*flushes_.back(), error);
    flushes_.pop_back();
  }
  for (auto watcher = watchers_.begin(); watcher != watchers_.end();) {
    Request& request = *watcher->second;
    const bool depends = state_.tuning.barriers || bytes.overlaps({request.offset, request.length});
    if (depends && request.progress.cutoff >= since) {
      state_.finish(request, error);
      watcher = watchers_.erase(watcher);
    } else {
      ++watcher;
    }
  }
}

void Waiters::journal_failed(int error) {
  fail_all(commits_, error);
  fail_all(releases_, error);
}

void Waiters::fail_all(RequestList& list, int error) {
  while (!list.empty()) state_.finish(list.pop_front(), error);
}

bool Waiters::need_flush() const {
  const DirtySet& dirty = state_.dirty;
  if (watcher_needs_flush_ || !recoveries_.empty()) return true;
  if (dirty.oldest_written() <= pushed_ && dirty.oldest_sound_not_written() > pushed_) return true;
  if (flushes_.empty()) return false;
  const TimePoint cutoff = flushes_.front()->progress.cutoff;
  return dirty.oldest_written() <= cutoff && dirty.oldest_not_written() > cutoff;
}

RangeId Waiters::awaited() const {
  for (const auto& [id, request] : watchers_) {
    if (state_.dirty.holds(id) && state_.dirty[id].state == RangeState::kQueued) return id;
  }
  return kNoId;
}

TimePoint Waiters::waiting_since() const {
  return std::min({watching_since_, flushes_.empty() ? kNever : flushes_.front()->progress.arrived,
                   recoveries_.empty() ? kNever : recoveries_.front().progress.arrived});
}

}  // namespace lull
