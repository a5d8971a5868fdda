#include "cache/waiters.h"

namespace lull {

bool Waiters::flush_at_once(Caller caller) {
  if (mode_ != FlushMode::kOrdered) return mode_ == FlushMode::kIgnore;
  if (state_.journal == nullptr) return state_.intake.barrier(caller) && !failing_.load();
  state_.journal->request_commit();
  return state_.journal->last_error() == 0;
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
  const ByteRange bytes{request.offset, request.length};
  if (state_.zeroes.overlaps(bytes)) return wait_for_older(request);
  for (uint64_t at = bytes.offset; at < bytes.end(); at = state_.geometry.page_at(at).end()) {
    pending_in(state_.geometry.first_piece(at, bytes.end()), request, true);
  }
  watch_own(request);
}

// Goes over the request's pages until all is written, and once more until all is durable. It stops
// at the first range that is not, and is called again when that one changes.
void Waiters::watch_own(Request& request) {
  Request::Progress& progress = request.progress;
  const ByteRange bytes{request.offset, request.length};
  // A zero may have taken the place of its data. Zeroes go in order, so this is as good as a flush.
  if (state_.zeroes.overlaps(bytes)) return wait_for_older(request);
  for (;; progress.on_storage = true, progress.done = 0) {
    while (progress.done < bytes.length) {
      const ByteRange piece =
          state_.geometry.first_piece(bytes.offset + progress.done, bytes.end());
      if (const RangeId id = pending_in(piece, request, false); id != kNoId) {
        state_.dirty[id].watched = true;
        watcher_needs_flush_ |= state_.dirty[id].state == RangeState::kWritten;
        watching_since_ = std::min(watching_since_, progress.arrived);
        watchers_.emplace(id, &request);
        return;
      }
      progress.done += piece.length;
    }
    if (progress.on_storage || !wants_own_durable(request)) return own_is_safe(request);
  }
}

// A range in this piece of a page that the request still waits for. With `queue`, queues them all.
RangeId Waiters::pending_in(ByteRange piece, const Request& request, bool queue) {
  RangeId found = kNoId;
  const auto consider = [&](RangeId id) {
    const Range& range = state_.dirty[id];
    if (range.since > request.progress.cutoff || !range.bytes().overlaps(piece)) return;
    if (range.state >= RangeState::kWritten && !request.progress.on_storage) return;
    if (queue) state_.dirty.queue(id);
    found = id;
  };
  if (const LockedPage page = state_.pool.find(state_.geometry.page_number(piece.offset))) {
    for (RangeId id = page->ranges; id != kNoId; id = state_.dirty[id].chain) consider(id);
  }
  uint64_t from = state_.geometry.block_at(piece.offset).offset;
  while (const auto block = state_.patches.first_in({from, piece.end() - from})) {
    consider(state_.patches.find(*block)->range);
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
    state_.finish(commits_.pop_front());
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
  const auto lacks_only_flush = [&](TimePoint cutoff) {
    return dirty.oldest_written() <= cutoff && dirty.oldest_not_written() > cutoff;
  };
  return watcher_needs_flush_ || !recoveries_.empty() || lacks_only_flush(pushed_) ||
         (!flushes_.empty() && lacks_only_flush(flushes_.front()->progress.cutoff));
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
