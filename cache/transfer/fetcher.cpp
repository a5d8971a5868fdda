#include "cache/transfer/fetcher.h"

namespace lull {

Fetcher::Fetch& Fetcher::open(ByteRange page) {
  Fetch& fetch = fetches_.take(*this);
  fetch.offset = page.offset;
  fetch.length = page.length;
  fetch.pins.clear();
  fetch.parts.clear();
  fetch.scan = fetch.background = fetch.for_old_version = false;
  return fetch;
}

void Fetcher::pin(Fetch& fetch, const LockedPage& page, uint64_t offset) {
  page->fetch = fetch.id;
  fetch.pins.push_back({offset, page.id()});
  ++pinned_;
}

void Fetcher::add_part(uint32_t fetch, const FetchPart& part) {
  std::vector<FetchPart>& parts = fetches_[fetch].parts;
  if (!parts.empty() && parts.back().request == part.request &&
      parts.back().bytes.end() == part.bytes.offset) {
    parts.back().bytes.length += part.bytes.length;
    return;
  }
  parts.push_back(part);
  ++part.request->progress.parts;
}

Fetcher::Fetch& Fetcher::fetch_for_write(const LockedPage& page, uint64_t offset) {
  if (page->fetch != kNoId) return fetches_[page->fetch];
  Fetch& fetch = open(state_.geometry.page_at(offset));
  pin(fetch, page, fetch.offset);
  queue(fetch);
  ++state_.meters.cache.fetches;
  return fetch;
}

bool Fetcher::fetch_for_patch(uint64_t block, bool background) {
  if (!may_pin()) return false;
  const LockedPage page = state_.pool.acquire(state_.geometry.page_number(block));
  if (!page) return false;
  state_.patches.mark_fetch_tried(*state_.patches.find(block));
  if (page->fetch == kNoId) {
    fetch_for_write(page, block).background = background;
    in_background_ += background;
  }
  return true;
}

void Fetcher::fetch_in_background() {
  if (state_.patches.empty()) return;
  const Tuning& tuning = state_.tuning;
  const auto wanted = [&] {
    if (state_.intake.dirty_pages() + in_background_ >= tuning.dirty_page_limit) return false;
    // One more than the storage works on keeps it busy, and a client's read waits for no more.
    if (tuning.fetch == FetchMode::kAsyncBg)
      return in_background_ <= tuning.queue_depth.value_or(4);
    return tuning.fetch == FetchMode::kAuto && state_.queue.length() == 0 &&
           state_.patches.used_bytes() > tuning.patch_limit / 2;
  };
  while (wanted()) {
    const auto block = state_.patches.next_untried();
    if (!block || !fetch_for_patch(*block, true)) return;
  }
}

Launch Fetcher::complete_patch(RangeId id) {
  if (!state_.intake.has_urgent_room()) return Launch::kStarved;
  const ByteRange block = state_.dirty[id].bytes();
  PatchStore::Patch& patch = *state_.patches.find(block.offset);
  Fetch* made = nullptr;
  if (patch.superseded) {
    // With no frame for the result, it would be fetched again and again ahead of what can free one.
    const LockedPage frame = state_.pool.take_frame();
    if (!frame) return Launch::kStarved;
    state_.pool.settle(frame);
    made = &open(block);
    made->for_old_version = true;
    queue(*made);
    ++state_.meters.cache.fetches;
    patch.fetch = made->id;
    state_.dirty.take(id, RangeState::kFetching);
  } else {
    LockedPage page = state_.pool.acquire(state_.geometry.page_number(block.offset));
    if (!page) return Launch::kStarved;
    if ((page->valid & state_.geometry.touched(block)) != 0) {
      // A client has just overwritten the block.
      page.unlock();
      state_.collect();
      return Launch::kStarted;
    }
    state_.dirty.take(id, RangeState::kFetching);
    if (patch.covered == block.length && state_.convert_patch(block.offset, page, nullptr)) {
      page.unlock();
      state_.finish_conversions();
      return Launch::kStarted;
    }
    const bool under_way = page->fetch != kNoId;
    Fetch& fetch = fetch_for_write(page, block.offset);
    patch.fetch = fetch.id;
    state_.patches.mark_fetch_tried(patch);
    if (!under_way) made = &fetch;
  }
  // It has had its turn in the queue. If no buffer is free, it waits among the reads.
  if (made != nullptr) start(*made);
  return Launch::kStarted;
}

Launch Fetcher::start(DiskRequest& read) {
  const auto buffer = state_.take_buffer(read.length);
  if (!buffer) return Launch::kBusy;
  read.data = *buffer;
  state_.queue.remove_read(read);
  state_.queue.start(read);
  return Launch::kStarted;
}

void Fetcher::completed(Fetch& fetch) {
  state_.queue.finish(fetch);
  in_background_ -= fetch.background;
  pinned_ -= fetch.pins.size();
  // If a page was zeroed or forked meanwhile, what it held when the read came is not at hand.
  bool whole = true;
  for (const Fetch::Pin& pin : fetch.pins) whole &= fill(fetch, pin);
  if (fetch.for_old_version && fetch.error == 0) fill_old_version(fetch);
  state_.finish_conversions();
  requeue_patches(fetch);

  for (const FetchPart& part : fetch.parts) {
    Request& request = *part.request;
    const bool fails = fetch.error != 0 && !part.joined;
    if (fails) request.error = fetch.error;
    if (request.op == Op::kRead && !fails) {
      if (fetch.error != 0 || !whole) {
        reads_to_retry_.push_back(part);
        continue;
      }
      state_.access.copy(request.data, part.bytes.offset - request.offset, fetch.data,
                         part.bytes.offset - fetch.offset, part.bytes.length);
    }
    if (--request.progress.parts > 0) continue;
    if (part.bytes.length == 0) {
      writes_to_resume_.push_back(request);
    } else {
      state_.finish(request);
    }
  }
  state_.give_back_buffer(fetch);
  fetches_.give_back(fetch);
  state_.wakeup.notify();
}

// Unpins a page, and leaves both it and the fetch's buffer with the current data. Returns false if
// the page has been detached.
bool Fetcher::fill(Fetch& fetch, const Fetch::Pin& pin) {
  const Geometry& geometry = state_.geometry;
  const LockedPage page = state_.pool.lock(pin.page);
  page->fetch = kNoId;
  const bool attached = page.attached();
  if (attached && fetch.error == 0) {
    const ByteRange all = geometry.page_at(pin.offset);
    const bool plain = page->valid == 0 && !state_.patches.first_in(all);
    for (uint64_t at = all.offset; at < all.end();) {
      const ByteRange bytes = plain ? all : geometry.block_at(at);
      std::byte* const cached = state_.pool.data(pin.page) + (at - all.offset);
      std::byte* const fetched = fetch.data != nullptr ? fetch.data + (at - fetch.offset) : nullptr;
      if ((page->valid & geometry.touched(bytes)) != 0) {
        state_.access.copy(fetched, 0, cached, 0, bytes.length);
      } else if (PatchStore::Patch* patch = plain ? nullptr : state_.patches.find(at)) {
        state_.patches.mark_fetch_tried(*patch);
        state_.patches.apply(*patch, bytes, fetched);
        state_.convert_patch(at, page, fetched);
      } else {
        state_.access.copy(cached, 0, fetched, 0, bytes.length);
        page->valid |= geometry.touched(bytes);
      }
      at = bytes.end();
    }
  }
  state_.pool.settle(page, fetch.scan);
  return attached;
}

// A superseded patch gets a frame of its own, which no read finds.
void Fetcher::fill_old_version(const Fetch& fetch) {
  const PatchStore::Patch* patch = state_.patches.find(fetch.offset);
  if (patch == nullptr || patch->fetch != fetch.id) return;
  if (const LockedPage frame = state_.pool.take_frame()) {
    state_.convert_patch(fetch.offset, frame, fetch.data);
    state_.pool.settle(frame);
  }
}

// Patches that were due and waited for this fetch, but are still patches, take another turn.
void Fetcher::requeue_patches(const Fetch& fetch) {
  uint64_t from = fetch.offset;
  while (const auto block = state_.patches.first_in({from, fetch.bytes().end() - from})) {
    from = *block + 1;
    PatchStore::Patch& patch = *state_.patches.find(*block);
    if (patch.fetch != fetch.id) continue;
    patch.fetch = kNoId;
    const Range& range = state_.dirty[patch.range];
    state_.dirty.put_back(patch.range, DiskQueue::Place::kRetry, fetch.error != 0);
    if (fetch.error != 0) {
      write_back_.failed(fetch.error, "to complete a partial write, reading", range.bytes(),
                         range.since);
    }
  }
}

}  // namespace lull
