#include "cache/transfer/fetcher.h"

namespace lull {

Fetcher::Fetch& Fetcher::open(ByteRange page) {
  Fetch& fetch = fetches_.take(*this);
  fetch.offset = page.offset;
  fetch.length = page.length;
  fetch.pins.clear();
  fetch.parts.clear();
  fetch.scan = fetch.background = fetch.for_old_version = fetch.for_patch = false;
  return fetch;
}

void Fetcher::pin(Fetch& fetch, const LockedPage& page, uint64_t offset) {
  page->pin(fetch.id);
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
  if (page->pinned()) return fetches_[page->fetch()];
  Fetch& fetch = open(parts_.geometry.page_at(offset));
  pin(fetch, page, fetch.offset);
  queue(fetch);
  ++parts_.meters.cache.fetches;
  return fetch;
}

bool Fetcher::fetch_for_patch(uint64_t block, bool background) {
  if (!may_pin()) return false;
  const LockedPage page = parts_.pool.acquire(parts_.geometry.page_number(block));
  if (!page) return false;
  parts_.patches.mark_fetch_tried(*parts_.patches.find(block));
  if (!page->pinned()) {
    fetch_for_write(page, block).background = background;
    in_background_ += background;
  }
  return true;
}

void Fetcher::fetch_in_background() {
  if (parts_.patches.empty()) return;
  const Tuning& tuning = parts_.tuning;
  const auto wanted = [&] {
    if (parts_.quota.used() + in_background_ >= parts_.quota.limit()) return false;
    // One more than the storage works on keeps it busy, and a client's read waits for no more.
    if (tuning.fetch == FetchMode::kAsyncBg)
      return in_background_ <= tuning.queue_depth.value_or(4);
    return tuning.fetch == FetchMode::kAuto && parts_.queue.length() == 0 &&
           parts_.patches.used_bytes() > tuning.patch_limit / 2;
  };
  while (wanted()) {
    const auto block = parts_.patches.next_untried();
    if (!block || !fetch_for_patch(*block, true)) return;
  }
}

Launch Fetcher::complete_patch(RangeId id) {
  if (!parts_.quota.has_urgent_room()) return Launch::kStarved;
  const ByteRange block = parts_.dirty[id].bytes();
  PatchStore::Patch& patch = *parts_.patches.find(block.offset);
  Fetch* made = nullptr;
  if (patch.superseded) {
    // With no frame for the result, it would be fetched again and again ahead of what can free one.
    const LockedPage frame = parts_.pool.take_frame();
    if (!frame) return Launch::kStarved;
    parts_.pool.settle(frame);
    made = &open(block);
    made->for_old_version = true;
    queue(*made);
    ++parts_.meters.cache.fetches;
    patch.fetch = made->id;
    parts_.dirty.take(id, RangeState::kFetching);
  } else {
    LockedPage page = parts_.pool.acquire(parts_.geometry.page_number(block.offset));
    if (!page) return Launch::kStarved;
    if (page->has_any(parts_.geometry.touched(block))) {
      // A client has just overwritten the block.
      page.unlock();
      parts_.collector.collect();
      return Launch::kStarted;
    }
    parts_.dirty.take(id, RangeState::kFetching);
    if (patch.covered == block.length && convert_patch(block.offset, page, nullptr)) {
      page.unlock();
      finish_conversions();
      return Launch::kStarted;
    }
    const bool under_way = page->pinned();
    Fetch& fetch = fetch_for_write(page, block.offset);
    patch.fetch = fetch.id;
    parts_.patches.mark_fetch_tried(patch);
    if (!under_way) made = &fetch;
  }
  // It has had its turn in the queue. If no buffer is free, it waits among the reads.
  if (made != nullptr) {
    made->for_patch = true;
    made->for_patch = start(*made) == Launch::kStarted;
  }
  return Launch::kStarted;
}

bool Fetcher::convert_patch(uint64_t block, const LockedPage& page, const std::byte* base) {
  const PatchStore::Patch& patch = *parts_.patches.find(block);
  const Range& range = parts_.dirty[patch.range];
  const bool urgent = range.state == RangeState::kFetching;
  if (!page->dirty() && !parts_.quota.claim(urgent)) return false;

  std::byte* const target = parts_.pool.data(page.id()) + parts_.geometry.within_page(block);
  if (base != nullptr) parts_.payload.copy(target, 0, base, 0, range.length);
  parts_.patches.apply(patch, range.bytes(), target);
  page->make_valid(parts_.geometry.touched(range.bytes()));
  parts_.dirty.chain(patch.range, page);
  parts_.recorder.record_arrival(page, range.bytes());
  converted_.emplace_back(patch.range, page.id());
  parts_.meters.cache.fetches_avoided += !patch.fetch_tried && patch.covered == range.length;
  parts_.patches.erase(block);
  return true;
}

void Fetcher::finish_conversions() {
  for (const auto& [range, page] : converted_) parts_.dirty.convert_patch(range, page);
  converted_.clear();
}

Launch Fetcher::start(DiskRequest& read) {
  const auto buffer = parts_.staging.take(read.length);
  if (!buffer) return Launch::kBusy;
  read.data = *buffer;
  parts_.queue.remove(read);
  parts_.queue.start(read);
  return Launch::kStarted;
}

void Fetcher::completed(Fetch& fetch) {
  parts_.queue.finish(fetch);
  in_background_ -= fetch.background;
  pinned_ -= fetch.pins.size();
  // If a page was zeroed or forked meanwhile, what it held when the read came is not at hand.
  bool whole = true;
  for (const Fetch::Pin& pin : fetch.pins) whole &= fill(fetch, pin);
  if (fetch.for_old_version && fetch.error == 0) fill_old_version(fetch);
  finish_conversions();
  requeue_patches(fetch);

  for (const FetchPart& part : fetch.parts)
    deliver(part, fetch.error, whole, fetch.data, fetch.offset);
  parts_.staging.give_back(fetch.data, fetch.length);
  fetches_.give_back(fetch);
  parts_.wakeup.notify();
}

void Fetcher::deliver(const FetchPart& part, int error, bool current, const std::byte* data,
                      uint64_t offset) {
  Request& request = *part.request;
  const bool fails = error != 0 && !part.joined;
  if (fails) request.error = error;
  if (request.op == Op::kRead && !fails) {
    if (error != 0 || !current) return reads_to_retry_.push_back(part);
    parts_.payload.copy(request.data, part.bytes.offset - request.offset, data,
                        part.bytes.offset - offset, part.bytes.length);
  }
  if (--request.progress.parts > 0) return;
  part.bytes.length == 0 ? writes_to_resume_.push_back(request) : parts_.outbox.finish(request);
}

// Unpins a page, and leaves both it and the fetch's buffer with the current data. Returns false if
// the page has been detached.
bool Fetcher::fill(Fetch& fetch, const Fetch::Pin& pin) {
  const Geometry& geometry = parts_.geometry;
  const LockedPage page = parts_.pool.lock(pin.page);
  LULL_CHECK(page->fetch() == fetch.id);
  page->unpin();
  const bool attached = page.attached();
  if (attached && fetch.error == 0) {
    const ByteRange all = geometry.page_at(pin.offset);
    const bool plain = page->valid() == 0 && !parts_.patches.first_in(all);
    for (uint64_t at = all.offset; at < all.end();) {
      const ByteRange bytes = plain ? all : geometry.block_at(at);
      std::byte* const cached = parts_.pool.data(pin.page) + (at - all.offset);
      std::byte* const fetched = fetch.data != nullptr ? fetch.data + (at - fetch.offset) : nullptr;
      if (page->has_any(geometry.touched(bytes))) {
        parts_.payload.copy(fetched, 0, cached, 0, bytes.length);
      } else if (PatchStore::Patch* patch = plain ? nullptr : parts_.patches.find(at)) {
        parts_.patches.mark_fetch_tried(*patch);
        parts_.patches.apply(*patch, bytes, fetched);
        convert_patch(at, page, fetched);
      } else {
        parts_.payload.copy(cached, 0, fetched, 0, bytes.length);
        page->make_valid(geometry.touched(bytes));
      }
      at = bytes.end();
    }
  }
  parts_.pool.settle(page, fetch.scan);
  return attached;
}

// A superseded patch gets a frame of its own, which no read finds.
void Fetcher::fill_old_version(const Fetch& fetch) {
  const PatchStore::Patch* patch = parts_.patches.find(fetch.offset);
  if (patch == nullptr || patch->fetch != fetch.id) return;
  if (const LockedPage frame = parts_.pool.take_frame()) {
    convert_patch(fetch.offset, frame, fetch.data);
    parts_.pool.settle(frame);
  }
}

// Patches that were due and waited for this fetch, but are still patches, take another turn.
void Fetcher::requeue_patches(const Fetch& fetch) {
  uint64_t from = fetch.offset;
  while (const auto block = parts_.patches.first_in({from, fetch.bytes().end() - from})) {
    from = *block + 1;
    PatchStore::Patch& patch = *parts_.patches.find(*block);
    if (patch.fetch != fetch.id) continue;
    patch.fetch = kNoId;
    const Range& range = parts_.dirty[patch.range];
    // A longer fetch may have failed elsewhere, and the patch then gets one of its own.
    const bool failed = fetch.error != 0 && fetch.length <= parts_.geometry.page_bytes();
    parts_.dirty.put_back(patch.range, DiskQueue::Place::kRetry, failed);
    if (failed) {
      parts_.write_back.failed(fetch.error, "to complete a partial write, reading", range.bytes(),
                               range.since);
    }
  }
}

}  // namespace lull
