#include "cache/cache_state.h"

namespace lull {

CacheState::CacheState(EventLoop& event_loop, Storage& below, const Settings& settings,
                       Journal* log, bool payload, Hooks engine_hooks)
    : loop(event_loop),
      storage(below),
      journal(log),
      hooks(std::move(engine_hooks)),
      geometry(storage.info().size, std::max<uint64_t>(storage.info().block_size,
                                                       settings.storage_block_size.value_or(0))),
      tuning(settings, storage.info(), geometry, journal != nullptr),
      wakeup(loop, hooks.run),
      meters(loop),
      pool(tuning.pages, geometry.page_bytes(), payload),
      intake(loop, geometry, tuning, wakeup),
      access(geometry, pool, intake, journal, payload, wakeup),
      queue(loop, storage, intake.ranges(), tuning, meters, hooks.on_completion),
      zeroes(intake.ranges()),
      dirty(loop, geometry, tuning, pool, intake, queue, zeroes, meters),
      patches(geometry, tuning, pool, intake, payload),
      staging(tuning.staging_bytes),
      poll_(loop, [this] {
        if (!intake.stop_polling()) hooks.run();
      }) {}

bool CacheState::collect() {
  RangeId next = intake.collect();
  if (next == kNoId) return false;
  // While writes keep coming, the loop looks for them, so that writers need not wake it.
  if (!poll_.armed()) poll_.arm_after(5ms);
  while (next != kNoId) {
    const RangeId id = std::exchange(next, dirty[next].by_state.next);
    const Range& range = dirty[id];
    dirty.adopt(id);
    if (!patches.empty()) overwrite_patches(id);
    hooks.on_dirty(id);
    if (range.fills_cluster) {
      const uint64_t end = range.bytes().end();
      const uint64_t length = std::min(end, tuning.cluster_bytes);
      dirty.queue_region(range.epoch, {end - length, length});
    }
  }
  return true;
}

void CacheState::overwrite_patches(RangeId heir) {
  const uint64_t end = dirty[heir].bytes().end();
  uint64_t from = dirty[heir].offset;
  while (const auto block = patches.first_in({from, end - from})) {
    from = *block + 1;
    PatchStore::Patch& patch = *patches.find(*block);
    if (dirty[patch.range].epoch != dirty[heir].epoch) {
      patch.superseded = true;
      patches.mark_fetch_tried(patch);
      continue;
    }
    meters.cache.fetches_avoided += !patch.fetch_tried;
    dirty.swallow(patch.range, heir);
    patches.erase(*block);
  }
}

bool CacheState::convert_patch(uint64_t block, const LockedPage& page, const std::byte* base) {
  const PatchStore::Patch& patch = *patches.find(block);
  Range& range = dirty[patch.range];
  const bool urgent = range.state == RangeState::kFetching;
  if (page->ranges == kNoId && !intake.claim_page(urgent)) return false;

  std::byte* const target = pool.data(page.id()) + geometry.within_page(block);
  if (base != nullptr) access.copy(target, 0, base, 0, range.length);
  patches.apply(patch, range.bytes(), target);
  page->valid |= geometry.touched(range.bytes());
  page->open |= geometry.touched(range.bytes());
  page->epoch = range.epoch;
  range.chain = std::exchange(page->ranges, patch.range);
  if (journal != nullptr) access.logged_at(page.id()) = journal->appended();
  converted_.emplace_back(patch.range, page.id());
  meters.cache.fetches_avoided += !patch.fetch_tried && patch.covered == range.length;
  patches.erase(block);
  return true;
}

void CacheState::finish_conversions() {
  for (const auto& [range, page] : converted_) dirty.convert_patch(range, page);
  converted_.clear();
}

void CacheState::copy_known_bytes(uint64_t offset, std::vector<Journal::Piece>& pieces) {
  const ByteRange all = geometry.page_at(offset);
  const LockedPage page = pool.find(geometry.page_number(offset));
  // The bytes that are added are zero until they are filled in.
  const auto add = [&](ByteRange bytes) {
    if (pieces.empty() || bytes.offset == all.offset ||
        pieces.back().offset + pieces.back().data.size() != bytes.offset) {
      pieces.push_back({bytes.offset, {}});
    }
    std::vector<std::byte>& data = pieces.back().data;
    data.resize(data.size() + bytes.length);
    return &data[data.size() - bytes.length];
  };
  for (uint64_t at = all.offset; at < all.end(); at = geometry.block_at(at).end()) {
    const ByteRange block = geometry.block_at(at);
    if (page && (page->valid & geometry.touched(block)) != 0) {
      access.copy(add(block), 0, pool.data(page.id()), geometry.within_page(at), block.length);
    } else if (zeroes.overlaps(block)) {
      add(block);
    } else if (const PatchStore::Patch* patch = patches.find(at)) {
      for (const ByteRange run : patches.runs(*patch, at)) patches.apply(*patch, run, add(run));
    }
  }
}

void CacheState::finish(Request& request, int error) {
  if (error != 0) request.error = error;
  finished.push_back(request);
}

std::optional<std::byte*> CacheState::take_buffer(uint64_t bytes) {
  if (!access.payload()) return nullptr;
  std::byte* const buffer = staging.take(bytes);
  return buffer != nullptr ? std::optional(buffer) : std::nullopt;
}

void CacheState::give_back_buffer(const DiskRequest& request) {
  if (request.data != nullptr) staging.give_back(request.data, request.length);
}

}  // namespace lull
