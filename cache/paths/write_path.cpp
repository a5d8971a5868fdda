#include "cache/paths/write_path.h"

namespace lull {

void WritePath::write(Request& request) {
  const StorageInfo& storage = parts_.storage.info();
  if (request.op == Op::kTrim && !storage.fast_zero && !storage.can_discard)
    request.progress.done = request.length;
  const bool in_cache = request.progress.done == request.length;
  file(request, writers_wait() && !in_cache ? Step::kNoRoom : advance(request));
  if (frees_space(request)) let_trims_pass();
}

bool WritePath::restore(Request& request) {
  parts_.intake.regulate(UINT64_MAX, false, false);
  restoring_ = true;
  const Step step = advance(request);
  restoring_ = false;
  return step == Step::kDone;
}

bool WritePath::run() {
  while (!parts_.fetcher.writes_to_resume().empty()) {
    Request& request = parts_.fetcher.writes_to_resume().pop_front();
    if (request.error == 0) {
      file(request, advance(request));
    } else {
      let_go(request);
      parts_.outbox.finish(request);
    }
  }
  let_trims_pass();
  give_up_excess_holds();
  // A flush or a journal can make room for tens of megabytes at once, and reads should not wait for
  // all that to be copied. Since there was progress, the next turn follows at once.
  constexpr uint64_t kMostBytesPerTurn = kMiB;
  uint64_t copied_bytes = 0;
  bool progressed = false;
  for (RequestList* list : {&holders_, &writers_, &streams_}) {
    while (!list->empty()) {
      if (parts_.payload.kept() && copied_bytes >= kMostBytesPerTurn) return true;
      Request& request = list->pop_front();
      const uint64_t before = request.progress.done;
      const Step step = advance(request);
      copied_bytes += request.progress.done - before;
      progressed |= request.progress.done != before;
      const bool stays =
          list == &holders_
              ? step != Step::kFetching && request.progress.held_page != kNoId
              : step == Step::kNoRoom || (step == Step::kNoRoomForStream && list == &streams_);
      if (stays) {
        list->push_front(request);
        return progressed;
      }
      file(request, step);
    }
  }
  return progressed;
}

void WritePath::file(Request& request, Step step) {
  if (step == Step::kDone) return accepted_.push_back(request);
  if (step == Step::kFetching) return;
  request.progress.throttled = true;
  if (request.progress.held_page != kNoId) return holders_.push_back(request);
  (step == Step::kNoRoom ? writers_ : streams_).push_back(request);
}

// While the storage fails, writers may wait for ever, and a trim may be just what the storage
// needs.
void WritePath::let_trims_pass() {
  if (parts_.dirty.failed_ranges() == 0) return;
  for (RequestList waiting = std::exchange(writers_, {}); !waiting.empty();) {
    Request& request = waiting.pop_front();
    file(request, frees_space(request) ? advance(request) : Step::kNoRoom);
  }
}

bool WritePath::frees_space(const Request& request) const {
  return request.op == Op::kTrim ||
         (request.op == Op::kZero && request.may_trim && parts_.storage.info().fast_zero);
}

void WritePath::fail_waiting(int error) {
  for (RequestList* list : {&holders_, &writers_, &streams_}) {
    while (!list->empty()) {
      let_go(list->front());
      parts_.outbox.finish(list->pop_front(), error);
    }
  }
}

WritePath::Step WritePath::advance(Request& request) {
  const uint64_t end = request.offset + request.length;
  Step step = Step::kDone;
  while (step == Step::kDone && request.progress.done < request.length) {
    const uint64_t before = request.progress.done;
    step = request.op != Op::kWrite
               ? advance_zero(request)
               : write_piece(request, parts_.geometry.first_piece(request.offset + before, end));
    if (request.progress.done != before) let_go(request);
  }
  return step;
}

// The whole pages of a trim or zero are kept as ranges, and go first since they need no memory. Its
// ends are then writes of zero bytes, unless it is only a hint.
WritePath::Step WritePath::advance_zero(Request& request) {
  const Geometry& geometry = parts_.geometry;
  const bool fast = parts_.storage.info().fast_zero;
  const Zeroing zeroing = request.op == Op::kTrim && !fast              ? Zeroing::kDiscard
                          : request.op == Op::kTrim || request.may_trim ? Zeroing::kFreeSpace
                                                                        : Zeroing::kKeepSpace;
  const uint64_t end = request.offset + request.length;
  const uint64_t from = std::min(round_up(request.offset, geometry.page_bytes()), end);
  const uint64_t to =
      std::max(from, end == geometry.disk_bytes() ? end : end - geometry.within_page(end));
  uint64_t& done = request.progress.done;
  if (from + done < to) {
    // Zeroes that have to be written enter in steps, so that the policy can slow them.
    const uint64_t longest = fast || zeroing == Zeroing::kDiscard || restoring_ ? kGiB : 4 * kMiB;
    return zero_pages(request, {from + done, std::min(to - from - done, longest)}, zeroing);
  }
  if (zeroing == Zeroing::kDiscard) {
    done = request.length;
    return Step::kDone;
  }
  const uint64_t in_head = request.offset + done - (to - from);
  return write_piece(request, in_head < from
                                  ? ByteRange{in_head, from - in_head}
                                  : ByteRange{request.offset + done, request.length - done});
}

// Writes a piece of one page, or the start of it.
WritePath::Step WritePath::write_piece(Request& request, ByteRange piece) {
  switch (parts_.access.write(request, piece, Caller::kLoop)) {
    case WriteOutcome::kDone:
      request.progress.done += piece.length;
      return Step::kDone;
    case WriteOutcome::kNoRoom:
      return Step::kNoRoom;
    case WriteOutcome::kNoRoomForStream:
      return Step::kNoRoomForStream;
    case WriteOutcome::kSpilled:
      return fetch_spilled(request, piece);
    case WriteOutcome::kPartial:
      break;
  }
  const ByteRange block = parts_.geometry.block_at(piece.offset);
  if (piece.end() <= block.end()) return write_partial(request, piece);
  const uint64_t split =
      piece.offset == block.offset ? parts_.geometry.block_at(piece.end() - 1).offset : block.end();
  return write_piece(request, {piece.offset, split - piece.offset});
}

// For part of a block that was not cached a moment ago. kDone without progress means: look again.
WritePath::Step WritePath::write_partial(Request& request, ByteRange piece) {
  const Geometry& geometry = parts_.geometry;
  let_go(request);
  const bool zeroed = parts_.zeroes.overlaps(piece);
  if (!zeroed && fetch_mode() != FetchMode::kBlocking) {
    if (const Step step = add_patch(request, piece); step != Step::kFetching) return step;
  }

  LockedPage page = parts_.pool.acquire(geometry.page_number(piece.offset));
  if (!page) return Step::kNoRoom;
  if (page->has_any(geometry.touched(piece))) return Step::kDone;
  const ByteRange block = geometry.block_at(piece.offset);
  if (zeroed) {
    parts_.payload.clear(parts_.pool.data(page.id()), geometry.within_page(block.offset),
                         block.length);
    page->make_valid(geometry.touched(block));
    parts_.pool.settle(page);
    return Step::kDone;
  }
  // Without room, a patch that is there could not become data, and the fetch would be in vain.
  const bool full = parts_.quota.used() >= parts_.quota.limit() && !page->dirty();
  if (full || !hold(request, page)) {
    parts_.pool.settle(page);
    return Step::kNoRoom;
  }
  const bool joined = page->pinned();
  parts_.fetcher.add_part(parts_.fetcher.fetch_for_write(page, piece.offset).id,
                          {&request, {piece.offset, 0}, joined});
  return Step::kFetching;
}

WritePath::Step WritePath::fetch_spilled(Request& request, ByteRange piece) {
  let_go(request);
  const uint64_t number = parts_.geometry.page_number(piece.offset);
  const LockedPage page = parts_.pool.acquire(number);
  if (!page) return Step::kNoRoom;
  if (!hold(request, page)) {
    parts_.pool.settle(page);
    return Step::kNoRoom;
  }
  parts_.log_fetcher.fetch(parts_.logged.find(number).value(),
                           {&request, {piece.offset, 0}, false});
  return Step::kFetching;
}

// Most of the pool is left to others, since write-back may need pages too.
bool WritePath::hold(Request& request, const LockedPage& page) {
  const bool has_room = page->dirty() || parts_.quota.used() + holds_.size() < parts_.quota.limit();
  if (!page->held() && (!has_room || holds_.size() >= parts_.pool.size() / 8)) return false;
  ++holds_[page.id()];
  page->set_held(true);
  request.progress.held_page = page.id();
  return true;
}

// Others have used the room that the holders counted on, and the reserve is for write-back.
void WritePath::give_up_excess_holds() {
  while (!holders_.empty() && parts_.quota.used() + holds_.size() > parts_.quota.limit()) {
    let_go(holders_.front());
    writers_.push_front(holders_.pop_front());
  }
}

void WritePath::let_go(Request& request) {
  const PageId id = std::exchange(request.progress.held_page, kNoId);
  if (id == kNoId || --holds_[id] > 0) return;
  holds_.erase(id);
  const LockedPage page = parts_.pool.lock(id);
  page->set_held(false);
  parts_.pool.settle(page);
}

// Returns kFetching if the write cannot be a patch, and has to fetch its block first.
WritePath::Step WritePath::add_patch(Request& request, ByteRange piece) {
  // The depth of Linux's request queue, at which a foreground fetch blocks in Campello et al.
  constexpr uint32_t kCongested = 128;
  const Geometry& geometry = parts_.geometry;
  const bool in_foreground = fetch_mode() == FetchMode::kAsyncFg;
  if (in_foreground && (parts_.queue.reads_waiting() >= kCongested || !parts_.fetcher.may_pin())) {
    return Step::kNoRoom;
  }

  const Intake::Pause pause(parts_.intake);
  parts_.collector.collect();
  const uint64_t number = geometry.page_number(piece.offset);
  if (const LockedPage page = parts_.pool.find(number)) {
    if (page->has_any(geometry.touched(piece))) return Step::kDone;
  }
  PatchStore& patches = parts_.patches;
  const ByteRange block = geometry.block_at(piece.offset);
  PatchStore::Patch* patch = patches.find(block.offset);
  if (patch != nullptr && parts_.dirty[patch->range].epoch != parts_.intake.epoch()) {
    return Step::kFetching;
  }
  if (!patches.reserve(piece)) return Step::kFetching;
  Recorder& recorder = parts_.recorder;
  if (!recorder.reserve(piece.length)) return Step::kNoRoom;
  RangeId made = kNoId;
  if (patch == nullptr) {
    made = parts_.intake.make(RangeKind::kPatch, block);
    if (made == kNoId) {
      recorder.unreserve(piece.length);
      return Step::kNoRoom;
    }
    parts_.dirty.adopt(made);
    patch = &patches.insert(block.offset, made);
    request.progress.dirtied = true;
  }
  const std::byte* source = source_of(request, request.progress.done, parts_.payload.kept());
  patches.write(*patch, piece, source);
  recorder.record_patch(piece.offset, {source, piece.length});
  request.progress.done += piece.length;

  if (patch->covered == block.length) {
    if (const LockedPage page = parts_.pool.acquire(number)) {
      made = patch->range;
      if (block == geometry.page_at(piece.offset)) parts_.dirty.note_fills_page(made);
      parts_.fetcher.convert_patch(block.offset, page, nullptr);
      parts_.pool.settle(page);
    }
    parts_.fetcher.finish_conversions();
  } else if (in_foreground && !patch->fetch_tried) {
    parts_.fetcher.fetch_for_patch(block.offset, false);
  }
  if (made != kNoId) parts_.backlog.announce(made);
  return Step::kDone;
}

WritePath::Step WritePath::zero_pages(Request& request, ByteRange bytes, Zeroing zeroing) {
  const Intake::Pause pause(parts_.intake);
  parts_.collector.collect();
  DirtySet& dirty = parts_.dirty;
  const bool urgent = frees_space(request) && dirty.failed_ranges() > 0;
  const bool written = !parts_.storage.info().fast_zero && zeroing != Zeroing::kDiscard;
  const uint64_t weight = urgent    ? 0
                          : written ? 1 + bytes.length / parts_.geometry.page_bytes()
                                    : 1;
  Recorder& recorder = parts_.recorder;
  if (!(urgent ? recorder.reserve_for_urgent_trim() : recorder.reserve(0))) return Step::kNoRoom;
  const RangeId id = parts_.intake.make(RangeKind::kZero, bytes, weight, zeroing);
  if (id == kNoId) {
    recorder.unreserve(0);
    return Step::kNoRoom;
  }
  const uint32_t epoch = dirty[id].epoch;
  dirty.adopt(id);

  for (const RangeId old : parts_.zeroes.replaced_by(id)) dirty.swallow(old, id);

  // Data from before a barrier stays on its detached page until the storage has it.
  const Geometry& geometry = parts_.geometry;
  parts_.pool.for_each_attached(
      geometry.page_number(bytes.offset), geometry.page_number(bytes.end() - 1) + 1, UINT64_MAX,
      [&](uint64_t, LockedPage& page) {
        parts_.pool.detach(page);
        victims_.clear();
        for (RangeId each = page->first_range(); each != kNoId; each = dirty[each].chain) {
          if (dirty[each].epoch == epoch) victims_.push_back(each);
        }
        parts_.pool.settle(page);
        page.unlock();
        for (const RangeId victim : victims_) dirty.swallow(victim, id);
      });
  parts_.collector.overwrite_patches(id);
  parts_.logged.overwrite(id);

  // Last, so that it follows every write that was under way when the pause began.
  recorder.record_zero(bytes, zeroing);
  request.progress.done += bytes.length;
  request.progress.dirtied = true;
  if (urgent) dirty.queue(id);
  parts_.backlog.announce(id);
  return Step::kDone;
}

}  // namespace lull
