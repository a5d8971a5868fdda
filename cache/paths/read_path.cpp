#include "cache/paths/read_path.h"

namespace lull {

void ReadPath::read(Request& request) {
  const ReadAhead::Advice advice = read_ahead_.on_read({request.offset, request.length});
  const uint64_t done = request.progress.done;
  request.progress.parts = 1;
  const ByteRange rest{request.offset + done, request.length - done};
  gather(&request, rest, advice.in_stream ? rest : read_around_.widen(rest), advice.scan);
  part_done(request);
  fetch_ahead(advice);
}

void ReadPath::prefetch(Request& request) {
  const uint64_t most = uint64_t{parts_.pool.size()} / 4 * parts_.geometry.page_bytes();
  request.progress.parts = 1;
  const ByteRange bytes{request.offset, std::min(request.length, most)};
  gather(&request, bytes, bytes, false);
  part_done(request);
}

void ReadPath::run() {
  if (starved()) {
    for (const FetchPart& part : std::exchange(parts_.fetcher.reads_to_retry(), {})) {
      gather(part.request, part.bytes, part.bytes, false);
      part_done(*part.request);
    }
  }
  parts_.access.take_marks([&](uint64_t offset) { fetch_ahead(read_ahead_.on_read({offset, 1})); });
}

void ReadPath::fetch_ahead(const ReadAhead::Advice& advice) {
  if (advice.ahead.length == 0) return;
  gather(nullptr, {}, advice.ahead, advice.scan);
  if (const LockedPage first = parts_.pool.find(parts_.geometry.page_number(advice.ahead.offset))) {
    first->mark_for_read_ahead();
  }
}

void ReadPath::gather(Request* asker, ByteRange wanted, ByteRange bytes, bool scan) {
  // Reading over cached pages is cheaper than a second request, up to this many bytes of them.
  constexpr uint64_t kLargestGap = 256 * kKiB;
  const Geometry& geometry = parts_.geometry;
  // A bad sector that nobody asked for must not fail the read, which is then tried alone.
  const bool widened = bytes.length > wanted.length;
  Fetcher::Fetch* fetch = nullptr;
  for (uint64_t at = bytes.offset; at < bytes.end(); at = geometry.page_at(at).end()) {
    const ByteRange whole = geometry.page_at(at);
    Request* const request = whole.overlaps(wanted) ? asker : nullptr;
    const bool wants_data = request != nullptr && request->op == Op::kRead;
    const ByteRange piece = intersection(whole, request != nullptr ? wanted : bytes);
    const uint64_t number = geometry.page_number(at);
    if (const auto spilled = parts_.logged.find(number)) {
      if (wants_data) read_spilled(*request, piece, *spilled);
      continue;
    }
    const bool patched = !parts_.patches.empty() && parts_.patches.first_in(whole);
    const bool may_add = !patched && parts_.fetcher.may_pin() && !parts_.zeroes.overlaps(piece);
    LockedPage page = may_add ? parts_.pool.acquire(number) : parts_.pool.find(number);
    if (page && wants_data) page->take_read_ahead_mark();
    if (serve(wants_data ? request : nullptr, piece, page)) continue;

    if (request != nullptr) request->progress.missed = true;
    if (!page && patched) page = parts_.pool.acquire(number);
    if (page && page->pinned()) {
      if (request != nullptr) parts_.fetcher.add_part(page->fetch(), {request, piece, true});
      continue;
    }
    if (!page && !wants_data) {
      if (asker != nullptr && widened) continue;
      break;
    }
    if (!page && patched) {
      // Without a pinned page, the patch could be written and gone before the fetch returns.
      ++request->progress.parts;
      parts_.fetcher.reads_to_retry().push_back({request, piece, false});
      continue;
    }

    if (fetch != nullptr && (whole.offset - fetch->bytes().end() > kLargestGap ||
                             whole.end() - fetch->offset > parts_.tuning.largest_request)) {
      parts_.fetcher.queue(*std::exchange(fetch, nullptr));
    }
    if (fetch == nullptr) fetch = &parts_.fetcher.open(whole);
    fetch->length = whole.end() - fetch->offset;
    fetch->scan = scan;
    if (page) parts_.fetcher.pin(*fetch, page, whole.offset);
    if (request != nullptr) parts_.fetcher.add_part(fetch->id, {request, piece, widened});
  }
  if (fetch != nullptr) parts_.fetcher.queue(*fetch);
}

void ReadPath::read_spilled(Request& request, ByteRange piece, const LoggedPages::Entry& entry) {
  const LockedPage page = parts_.pool.find(entry.page);
  if (page && page->valid() != 0 && serve(&request, piece, page)) return;
  request.progress.missed = true;
  parts_.log_fetcher.fetch(entry, {&request, piece, false});
}

// Copies a piece of one page to the request, if the cache knows all of it. `page` may be empty.
bool ReadPath::serve(Request* request, ByteRange piece, const LockedPage& page) {
  const Geometry& geometry = parts_.geometry;
  const BlockMask valid = page ? page->valid() : 0;
  const bool all_valid = (geometry.touched(piece) & ~valid) == 0;
  const bool zeroed = !all_valid && parts_.zeroes.overlaps(piece);
  if (!all_valid && !zeroed && parts_.patches.empty()) return false;

  for (uint64_t at = piece.offset; at < piece.end();) {
    const ByteRange block = geometry.block_at(at);
    const ByteRange part = all_valid ? piece : intersection(piece, block);
    const bool cached = (geometry.touched(part) & valid) != 0;
    const PatchStore::Patch* patch = cached || zeroed ? nullptr : parts_.patches.find(block.offset);
    if (!cached && !zeroed && (patch == nullptr || !parts_.patches.covers(*patch, part))) {
      return false;
    }
    if (request != nullptr && parts_.payload.kept()) {
      std::byte* const target = request->data + (at - request->offset);
      if (cached) {
        std::memcpy(target, parts_.pool.data(page.id()) + geometry.within_page(at), part.length);
      } else if (zeroed) {
        std::memset(target, 0, part.length);
      } else {
        parts_.patches.apply(*patch, part, target);
      }
    }
    at = part.end();
  }
  return true;
}

void ReadPath::part_done(Request& request) {
  if (--request.progress.parts == 0) parts_.outbox.finish(request);
}

}  // namespace lull
