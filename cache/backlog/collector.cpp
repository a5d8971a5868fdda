#include "cache/backlog/collector.h"

namespace lull {

Collector::Collector(const Parts& parts)
    : parts_(parts), poll_(parts.loop, [this] {
        if (!parts_.intake.stop_polling()) parts_.wakeup.notify();
      }) {}

bool Collector::collect() {
  RangeId next = parts_.intake.collect();
  if (next == kNoId) return false;
  // While writes keep coming, the loop looks for them, so that writers need not wake it.
  if (!poll_.armed()) poll_.arm_after(5ms);
  while (next != kNoId) {
    const RangeId id = std::exchange(next, parts_.dirty[next].by_state.next);
    const Range& range = parts_.dirty[id];
    const bool spilled = parts_.logged.find(parts_.geometry.page_number(range.offset)).has_value();
    // It takes the place of a spilled page, all of which the storage has yet to get.
    if (spilled) parts_.dirty.widen_to_page(id);
    parts_.dirty.adopt(id);
    if (spilled) parts_.logged.overwrite(id);
    if (!parts_.patches.empty()) overwrite_patches(id);
    parts_.backlog.announce(id);
    if (range.fills_cluster) {
      const uint64_t end = range.bytes().end();
      const uint64_t length = std::min(end, parts_.tuning.cluster_bytes);
      parts_.dirty.queue_region(range.epoch, {end - length, length});
    }
  }
  return true;
}

void Collector::overwrite_patches(RangeId heir) {
  const uint64_t end = parts_.dirty[heir].bytes().end();
  uint64_t from = parts_.dirty[heir].offset;
  while (const auto block = parts_.patches.first_in({from, end - from})) {
    from = *block + 1;
    PatchStore::Patch& patch = *parts_.patches.find(*block);
    if (parts_.dirty[patch.range].epoch != parts_.dirty[heir].epoch) {
      patch.superseded = true;
      parts_.patches.mark_fetch_tried(patch);
      continue;
    }
    parts_.meters.cache.fetches_avoided += !patch.fetch_tried;
    parts_.dirty.swallow(patch.range, heir);
    parts_.patches.erase(*block);
  }
}

TimePoint Collector::queue_all() {
  const TimePoint cutoff = parts_.intake.last_stamp();
  collect();
  parts_.dirty.queue_through(cutoff);
  return cutoff;
}

}  // namespace lull
