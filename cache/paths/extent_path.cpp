#include "cache/paths/extent_path.h"

#include <span>

namespace lull {
namespace {

void append_extent(std::vector<Extent>& list, const Extent& extent) {
  if (!list.empty() && list.back().offset + list.back().length == extent.offset &&
      list.back().hole == extent.hole && list.back().zero == extent.zero) {
    list.back().length += extent.length;
  } else {
    list.push_back(extent);
  }
}

}  // namespace

void ExtentPath::map(Request& request) {
  const Geometry& geometry = parts_.geometry;
  const uint64_t start = geometry.page_at(request.offset).offset;
  const uint64_t length = std::min(request.length, 4 * kGiB);
  const uint64_t end = geometry.page_at(request.offset + length - 1).end();
  Query& query = queries_.take(*this);
  query.request = &request;
  query.op = IoOp::kExtents;
  query.offset = geometry.block_at(request.offset).offset;
  query.length = note_changes(query, {start, end - start}) - query.offset;
  query.error = 0;
  query.stored.clear();
  query.extents = &query.stored;
  parts_.storage.submit(query);
}

// Returns how far it looked: a client asks again for the rest, so one answer's work is bounded.
uint64_t ExtentPath::note_changes(Query& query, ByteRange bytes) {
  constexpr size_t kMostPieces = 4096;
  constexpr uint64_t kMostRegions = 64;
  constexpr uint64_t kMostSpilledPages = 16384;
  const Geometry& geometry = parts_.geometry;
  const uint64_t page_bytes = geometry.page_bytes();
  uint64_t end = bytes.end();
  query.zeroed.clear();
  query.dirty.clear();

  parts_.zeroes.for_each_in(bytes, [&](ByteRange zero, Zeroing zeroing) {
    append_extent(query.zeroed, {zero.offset, zero.length, zeroing == Zeroing::kFreeSpace,
                                 zeroing != Zeroing::kDiscard});
    if (query.zeroed.size() == kMostPieces) end = zero.end();
    return query.zeroed.size() < kMostPieces;
  });
  const uint64_t reached = parts_.pool.for_each_attached(
      geometry.page_number(bytes.offset), geometry.page_number(end - 1) + 1, kMostRegions,
      [&](uint64_t number, const LockedPage& page) {
        if (page->dirty()) append_extent(query.dirty, {number * page_bytes, page_bytes});
      });
  end = std::min(end, reached * page_bytes);
  std::vector<Extent> spilled;
  uint64_t spilled_pages = 0;
  parts_.logged.for_each_in(geometry.page_number(bytes.offset), geometry.page_number(end - 1) + 1,
                            [&](const LoggedPages::Entry& entry) {
                              append_extent(spilled, {entry.page * page_bytes, page_bytes});
                              if (++spilled_pages == kMostSpilledPages)
                                end = std::min(end, (entry.page + 1) * page_bytes);
                              return spilled_pages < kMostSpilledPages;
                            });
  query.dirty.insert(query.dirty.end(), spilled.begin(), spilled.end());
  for (uint64_t from = bytes.offset; from < end;) {
    const auto block = parts_.patches.first_in({from, end - from});
    if (!block) break;
    query.dirty.push_back({*block, geometry.block_bytes()});
    from = *block + geometry.block_bytes();
  }
  std::ranges::sort(query.dirty, {}, &Extent::offset);
  return end;
}

void ExtentPath::completed(Query& query) {
  Request& request = *query.request;
  if (query.error == 0) {
    const Extent& last = query.stored.back();
    const uint64_t end = std::min(request.offset + request.length, last.offset + last.length);
    // The first layer that has an extent at an offset decides, up to where an earlier one begins.
    std::array<std::span<const Extent>, 3> layers{query.dirty, query.zeroed, query.stored};
    for (uint64_t at = request.offset; at < end;) {
      uint64_t limit = end;
      for (auto& layer : layers) {
        while (!layer.empty() && layer[0].offset + layer[0].length <= at) layer = layer.subspan(1);
        if (layer.empty()) continue;
        if (layer[0].offset > at) {
          limit = std::min(limit, layer[0].offset);
          continue;
        }
        limit = std::min(limit, layer[0].offset + layer[0].length);
        append_extent(*request.extents, {at, limit - at, layer[0].hole, layer[0].zero});
        break;
      }
      at = limit;
    }
    // The storage's answer ended inside the block, before the offset that was asked about.
    if (end <= request.offset) request.extents->push_back({request.offset, 1});
  }
  parts_.outbox.finish(request, query.error);
  queries_.give_back(query);
  parts_.wakeup.notify();
}

}  // namespace lull
