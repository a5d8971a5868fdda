#include "cache/write_path.h"

namespace lull {

void WritePath::write(Request& request) {
  const bool in_cache = request.progress.done == request.length;
  file(request, writers_wait() && !in_cache ? Step::kNoRoom : advance(request));
}

bool WritePath::run() {
  while (!fetcher_.writes_to_resume().empty()) {
    Request& request = fetcher_.writes_to_resume().pop_front();
    file(request, advance(request));
  }
  bool progressed = false;
  for (RequestList* list : {&writers_, &streams_}) {
    while (!list->empty()) {
      Request& request = list->pop_front();
      const uint64_t before = request.progress.done;
      const Step step = advance(request);
      progressed |= request.progress.done != before;
      if (step == Step::kNoRoom || (step == Step::kNoRoomForStream && list == &streams_)) {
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
  (step == Step::kNoRoom ? writers_ : streams_).push_back(request);
}

void WritePath::fail_waiting(int error) {
  for (RequestList* list : {&writers_, &streams_}) {
    while (!list->empty()) state_.finish(list->pop_front(), error);
  }
}

// A zero keeps its whole pages as a range; at its ends it is a write of zero bytes.
WritePath::Step WritePath::advance(Request& request) {
  const Geometry& geometry = state_.geometry;
  const uint64_t end = request.offset + request.length;
  const uint64_t pages_end = end == geometry.disk_bytes() ? end : end - geometry.within_page(end);
  const uint64_t longest_zero = state_.storage.info().fast_zero ? kGiB : 4 * kMiB;
  Step step = Step::kDone;
  while (step == Step::kDone && request.progress.done < request.length) {
    const uint64_t at = request.offset + request.progress.done;
    if (request.op != Op::kWrite && geometry.within_page(at) == 0 && at < pages_end) {
      step = zero_pages(request, {at, std::min(pages_end - at, longest_zero)});
    } else {
      step = write_piece(request, geometry.first_piece(at, end));
    }
  }
  return step;
}

// Writes a piece of one page, or the start of it.
WritePath::Step WritePath::write_piece(Request& request, ByteRange piece) {
  const std::byte* source = source_of(request, request.progress.done, state_.access.payload());
  switch (state_.access.write(piece, source, Caller::kLoop, request.progress.dirtied)) {
    case WriteOutcome::kDone:
      request.progress.done += piece.length;
      return Step::kDone;
    case WriteOutcome::kNoRoom:
      return Step::kNoRoom;
    case WriteOutcome::kNoRoomForStream:
      return Step::kNoRoomForStream;
    case WriteOutcome::kPartial:
      break;
  }
  const ByteRange block = state_.geometry.block_at(piece.offset);
  if (piece.end() <= block.end()) return write_partial(request, piece);
  const uint64_t split =
      piece.offset == block.offset ? state_.geometry.block_at(piece.end() - 1).offset : block.end();
  return write_piece(request, {piece.offset, split - piece.offset});
}

// For part of a block that was not cached a moment ago. kDone without progress means: look again.
WritePath::Step WritePath::write_partial(Request& request, ByteRange piece) {
  const Geometry& geometry = state_.geometry;
  const bool zeroed = state_.zeroes.overlaps(piece);
  if (!zeroed && state_.tuning.fetch != FetchMode::kBlocking) {
    if (const Step step = add_patch(request, piece); step != Step::kFetching) return step;
  }

  LockedPage page = state_.pool.acquire(geometry.page_number(piece.offset));
  if (!page) return Step::kNoRoom;
  if ((page->valid & geometry.touched(piece)) != 0) return Step::kDone;
  const ByteRange block = geometry.block_at(piece.offset);
  if (zeroed) {
    state_.access.clear(state_.pool.data(page.id()), geometry.within_page(block.offset),
                        block.length);
    page->valid |= geometry.touched(block);
    state_.pool.settle(page);
    return Step::kDone;
  }
  // Without room, a patch that is there could not become data, and the fetch would be in vain.
  if (state_.intake.dirty_pages() >= state_.tuning.dirty_page_limit && page->ranges == kNoId) {
    state_.pool.settle(page);
    return Step::kNoRoom;
  }
  const bool joined = page->fetch != kNoId;
  fetcher_.add_part(fetcher_.fetch_for_write(page, piece.offset).id,
                    {&request, {piece.offset, 0}, joined});
  return Step::kFetching;
}

// Returns kFetching if the write cannot be a patch, and has to fetch its block first.
WritePath::Step WritePath::add_patch(Request& request, ByteRange piece) {
  // The depth of Linux's request queue, at which a foreground fetch blocks in Campello et al.
  constexpr uint32_t kCongested = 128;
  const Geometry& geometry = state_.geometry;
  const bool in_foreground = state_.tuning.fetch == FetchMode::kAsyncFg;
  if (in_foreground && (state_.queue.reads_waiting() >= kCongested || !fetcher_.may_pin())) {
    return Step::kNoRoom;
  }

  const Intake::Pause pause(state_.intake);
  state_.collect();
  const uint64_t number = geometry.page_number(piece.offset);
  if (const LockedPage page = state_.pool.find(number)) {
    if ((page->valid & geometry.touched(piece)) != 0) return Step::kDone;
  }
  PatchStore& patches = state_.patches;
  const ByteRange block = geometry.block_at(piece.offset);
  PatchStore::Patch* patch = patches.find(block.offset);
  if (patch != nullptr && state_.dirty[patch->range].epoch != state_.intake.epoch()) {
    return Step::kFetching;
  }
  if (!patches.reserve(piece)) return Step::kFetching;
  Journal* const journal = state_.journal;
  if (journal != nullptr && !journal->reserve(piece.length)) return Step::kNoRoom;
  RangeId made = kNoId;
  if (patch == nullptr) {
    made = state_.intake.make(RangeKind::kPatch, block);
    if (made == kNoId) {
      if (journal != nullptr) journal->unreserve(piece.length);
      return Step::kNoRoom;
    }
    state_.dirty.adopt(made);
    patch = &patches.insert(block.offset, made);
    request.progress.dirtied = true;
  }
  const std::byte* source = source_of(request, request.progress.done, state_.access.payload());
  patches.write(*patch, piece, source);
  if (journal != nullptr) journal->append_write(piece.offset, {source, piece.length});
  request.progress.done += piece.length;

  if (patch->covered == block.length) {
    if (const LockedPage page = state_.pool.acquire(number)) {
      state_.dirty[patch->range].fills_page = block.length == geometry.page_at(piece.offset).length;
      made = patch->range;
      state_.convert_patch(block.offset, page, nullptr);
      state_.pool.settle(page);
    }
    state_.finish_conversions();
  } else if (in_foreground && !patch->fetch_tried) {
    fetcher_.fetch_for_patch(block.offset, false);
  }
  if (made != kNoId) state_.hooks.on_dirty(made);
  return Step::kDone;
}

WritePath::Step WritePath::zero_pages(Request& request, ByteRange bytes) {
  const Intake::Pause pause(state_.intake);
  state_.collect();
  Journal* const journal = state_.journal;
  if (journal != nullptr && !journal->reserve(0)) return Step::kNoRoom;
  const RangeId id = state_.intake.make(RangeKind::kZero, bytes);
  if (id == kNoId) {
    if (journal != nullptr) journal->unreserve(0);
    return Step::kNoRoom;
  }
  DirtySet& dirty = state_.dirty;
  const uint32_t epoch = dirty[id].epoch;
  const bool may_trim = request.op == Op::kTrim || request.may_trim;
  dirty.adopt(id);
  state_.zeroes.add({id, bytes, epoch, may_trim});

  // Data from before a barrier stays on its detached page until the storage has it.
  const Geometry& geometry = state_.geometry;
  state_.pool.for_each_attached(
      geometry.page_number(bytes.offset), geometry.page_number(bytes.end() - 1) + 1, UINT64_MAX,
      [&](uint64_t, LockedPage& page) {
        state_.pool.detach(page);
        victims_.clear();
        for (RangeId each = page->ranges; each != kNoId; each = dirty[each].chain) {
          if (dirty[each].epoch == epoch) victims_.push_back(each);
        }
        state_.pool.settle(page);
        page.unlock();
        for (const RangeId victim : victims_) dirty.swallow(victim, id);
      });
  state_.overwrite_patches(id);

  // Last, so that it follows every write that was under way when the pause began.
  if (journal != nullptr) journal->append_zero(bytes, may_trim);
  request.progress.done += bytes.length;
  request.progress.dirtied = true;
  state_.hooks.on_dirty(id);
  return Step::kDone;
}

}  // namespace lull
