#include "cache/paths/fua_path.h"

namespace lull {

void FuaPath::acknowledge(Request& request, bool write_through) {
  if (write_through || wants_own_durable(request)) return wait_for_own(request);
  own_is_safe(request);
}

bool FuaPath::wants_own_durable(const Request& request) const {
  return request.fua && parts_.flush_rule.fua_waits_for_own_data();
}

void FuaPath::wait_for_own(Request& request) {
  parts_.flush_rule.note_newcomer();
  request.progress.cutoff = parts_.intake.last_stamp();
  request.progress.done = 0;
  parts_.collector.collect();
  first_pending(request, true);
  request.progress.done = 0;
  watch_own(request);
}

// Goes over the request's bytes until all is written, and once more until all is durable. It stops
// at the first range that is not, and is called again when that one changes.
void FuaPath::watch_own(Request& request) {
  Request::Progress& progress = request.progress;
  for (;; progress.on_storage = true, progress.done = 0) {
    if (const RangeId id = first_pending(request, false); id != kNoId) {
      parts_.dirty.watch(id);
      watcher_needs_flush_ |= parts_.dirty[id].state == RangeState::kWritten;
      watching_since_ = std::min(watching_since_, progress.arrived);
      watchers_.emplace(id, &request);
      return;
    }
    if (progress.on_storage || !wants_own_durable(request)) return own_is_safe(request);
  }
}

// A range that the request still waits for, from Progress::done on. With `queue`, queues them all.
RangeId FuaPath::first_pending(Request& request, bool queue) {
  const Geometry& geometry = parts_.geometry;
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
  return parts_.zeroes.find(bytes,
                            [&](RangeId id) { return consider(id, request, queue) && !queue; });
}

// Whether the request waits for this range, if it overlaps.
bool FuaPath::consider(RangeId id, const Request& request, bool queue) {
  const Range& range = parts_.dirty[id];
  if (range.since > request.progress.cutoff) return false;
  if (range.state >= RangeState::kWritten && !request.progress.on_storage) return false;
  if (queue) parts_.dirty.queue(id);
  return true;
}

// The same for the data and patches in a piece of one page.
RangeId FuaPath::pending_in(ByteRange piece, const Request& request, bool queue) {
  RangeId found = kNoId;
  const auto look_at = [&](RangeId id) {
    if (parts_.dirty[id].bytes().overlaps(piece) && consider(id, request, queue)) found = id;
  };
  if (const LockedPage page = parts_.pool.find(parts_.geometry.page_number(piece.offset))) {
    for (RangeId id = page->first_range(); id != kNoId; id = parts_.dirty[id].chain) look_at(id);
  }
  uint64_t from = parts_.geometry.block_at(piece.offset).offset;
  while (const auto block = parts_.patches.first_in({from, piece.end() - from})) {
    look_at(parts_.patches.find(*block)->range);
    from = *block + 1;
  }
  return found;
}

void FuaPath::own_is_safe(Request& request) {
  if (request.fua && !wants_own_durable(request)) return parts_.flush_rule.flush(request);
  parts_.outbox.finish(request);
}

RangeId FuaPath::awaited() const {
  for (const auto& [id, request] : watchers_) {
    if (parts_.dirty.holds(id) && parts_.dirty[id].state == RangeState::kQueued) return id;
  }
  return kNoId;
}

void FuaPath::run() {
  DirtySet& dirty = parts_.dirty;
  while (!dirty.changed().empty()) {
    const auto [first, last] = watchers_.equal_range(dirty.changed().back());
    dirty.changed().pop_back();
    RequestList woken;
    for (auto watcher = first; watcher != last; ++watcher) woken.push_back(*watcher->second);
    watchers_.erase(first, last);
    while (!woken.empty()) watch_own(woken.pop_front());
  }
  if (watchers_.empty()) watching_since_ = kNever;
}

void FuaPath::write_back_failed(const Failure& failure) {
  for (auto watcher = watchers_.begin(); watcher != watchers_.end();) {
    Request& request = *watcher->second;
    const bool depends =
        parts_.tuning.barriers || failure.bytes.overlaps({request.offset, request.length});
    if (depends && request.progress.cutoff >= failure.since) {
      parts_.outbox.finish(request, failure.error);
      watcher = watchers_.erase(watcher);
    } else {
      ++watcher;
    }
  }
}

}  // namespace lull
