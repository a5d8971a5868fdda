#include "cache/engine.h"

#include <fmt/core.h>

#include "cache/engine_parts.h"
#include "common/error.h"
#include "policies/registry.h"
#include "text/units.h"

namespace lull {

std::string warning_about(const StorageInfo& storage) {
  if (storage.can_flush || storage.read_only) return {};
  return storage.name + " has no flush, so this storage makes nothing durable";
}

Engine::Engine(EventLoop& loop, Storage& storage, const Settings& settings, EngineOptions options)
    : parts_(std::make_unique<Parts>(loop, storage, settings, std::move(options))) {
  reconfigure(settings);
  check(settings, storage.info(), parts_->journal_statistics().size_bytes);
}

Engine::~Engine() = default;

void Engine::check(const Settings& settings, const StorageInfo& storage, uint64_t log_bytes) {
  const uint64_t block = settings.storage_block_size.value_or(storage.block_size);
  if (block < storage.block_size) {
    throw UsageError(fmt::format("storage-block-size: {} needs blocks of at least {} bytes",
                                 storage.name, storage.block_size));
  }
  const Geometry geometry(storage.size, block);
  [[maybe_unused]] const Tuning fits(settings, storage, geometry, log_bytes > 0);
  // A page and its index must be a small part of the log, or writers would never find room.
  if (const uint64_t least = uint64_t{12} * (geometry.page_bytes() + 4096);
      log_bytes > 0 && log_bytes < least) {
    throw UsageError("journal: with this storage's blocks it needs more than " +
                     format_size(least));
  }
}

BacklogLimits Engine::backlog_limits(const Settings& settings, const StorageInfo& storage) {
  const Geometry geometry(storage.size, settings.storage_block_size.value_or(storage.block_size));
  const Tuning tuning(settings, storage, geometry, true);
  // Patches take up to twice the room of their bytes.
  return {.disk_bytes = storage.size,
          .page_bytes = geometry.page_bytes(),
          .zeroes = tuning.pages,
          .pieced_pages = tuning.patch_limit / geometry.page_bytes() / 2};
}

void Engine::restore(const LogBacklog& backlog) {
  LULL_CHECK(parts_->journal != nullptr);
  struct Restored final : Request {
    void complete() override {}
  };
  const auto put = [&](Op op, ByteRange bytes, const std::byte* data, bool may_trim) {
    Restored change;
    change.op = op;
    change.may_trim = may_trim;
    change.offset = bytes.offset;
    change.length = bytes.length;
    change.data = const_cast<std::byte*>(data);
    if (parts_->write_path.restore(change)) return;
    throw Error(
        "what the storage refuses does not fit the cache; raise cache-size and patch-limit");
  };
  parts_->recorder.set_restoring(true);
  for (const LogBacklog::Zero& zero : backlog.zeroes)
    put(Op::kZero, zero.bytes, nullptr, zero.zeroing == Zeroing::kFreeSpace);
  for (const Journal::Piece& piece : backlog.pieces)
    put(Op::kWrite, {piece.offset, piece.data.size()}, piece.data.data(), false);
  parts_->recorder.set_restoring(false);
  parts_->spiller->restore(backlog.pages);
  parts_->push_all();
  parts_->wakeup.notify();
}

bool Engine::submit(Request& request) {
  Parts& parts = *parts_;
  request.progress = {};
  request.error = parts.refuse(request);
  if (request.error != 0) return true;
  if (request.length == 0 && request.op != Op::kFlush && request.op != Op::kDrain) return true;

  const TimePoint start = parts.meters.start(request);
  if (parts.try_on_callers_thread(request)) {
    parts.meters.count_inline(request, start);
    return true;
  }
  request.progress.arrived = start != kNever ? start : parts.loop.now();
  parts.inbox.put(request);
  parts.wakeup.notify();
  return false;
}

void Engine::reconfigure(const Settings& settings) {
  Parts& parts = *parts_;
  Settings next = settings;
  next.cache_size = parts_->settings.cache_size;
  next.patch_limit = parts_->settings.patch_limit;
  next.flush = parts_->settings.flush;
  next.journal = parts_->settings.journal;
  const Tuning tuning(next, parts.storage.info(), parts.geometry, parts.journal != nullptr);
  const PolicyEntry& entry = checked_policy(next);
  auto policy = entry.make(next, parts.loop.now());

  parts_->settings = next;
  parts.tuning = tuning;
  parts.intake.retune(tuning);
  parts_->write_through = policy->write_through();
  parts_->scheduler.set_policy(std::move(policy));
  parts_->scheduler.regulate();
  parts.handover.choose(!entry.caches);
  parts.wakeup.notify();
}

void Engine::resize_cache(uint64_t bytes, Resized done) {
  Parts& parts = *parts_;
  Settings next = parts.settings;
  next.cache_size = bytes;
  check(next, parts.storage.info(), 0);
  parts.resizer.begin({bytes < parts.settings.cache_size,
                       [&parts, bytes] { parts.fit_cache_to(bytes); }, std::move(done)});
}

void Engine::grow_disk(uint64_t bytes, Resized done) {
  Parts& parts = *parts_;
  LULL_CHECK(bytes >= disk_bytes() && bytes <= parts.storage.info().size);
  // Ranges, pages and requests at the end of the disk know the length of a short last page.
  const bool short_page = parts.geometry.within_page(disk_bytes()) != 0;
  const auto apply = [&parts, bytes, short_page] {
    if (short_page) parts.pool.forget_all();
    parts.geometry.grow(bytes);
    parts.disk_bytes = bytes;
  };
  parts.resizer.begin({short_page, apply, std::move(done)});
}

uint64_t Engine::disk_bytes() const {
  return parts_->disk_bytes;
}

void Engine::hurry() {
  parts_->hurrying = true;
  parts_->recorder.hurry();
  parts_->wakeup.notify();
}

Statistics Engine::statistics() {
  Parts& parts = *parts_;
  const uint64_t dirty = dirty_bytes();
  const TimePoint now = parts.loop.now();
  Statistics result = parts.meters.snapshot();
  result.policy = parts_->settings.policy;
  result.activity = parts_->scheduler.activity();
  result.max_age_s = to_seconds(parts.tuning.max_age);
  result.write_rate_bytes_s = parts.tuning.write_rate;
  if (parts.resizer.empties_cache())
    result.activity = "emptying the cache to change a size; " + result.activity;
  result.trouble = parts_->trouble();
  result.warning = warning_about(parts.storage.info());
  result.journal = parts_->journal_statistics();
  const Journal* const journal = parts.journal;
  const bool log_is_safe =
      journal != nullptr && !journal->commits.lost() && journal->space.storage().info().lasts;
  result.unsafe_bytes = log_is_safe ? std::min(dirty, result.journal.uncommitted_bytes) : dirty;
  result.disk = {parts.storage.info().name, disk_bytes(), parts.settings.model,
                 flush_mode_names()[static_cast<size_t>(parts.settings.flush)],
                 parts.settings.journal};

  Statistics::Cache& cache = result.cache;
  cache.size_bytes = parts_->settings.cache_size;
  cache.dirty_bytes = dirty;
  cache.zero_bytes = parts.dirty.bytes(RangeKind::kZero);
  cache.unwritten_bytes = parts.dirty.unwritten_bytes() + parts.dirty.bytes(RangeKind::kLogged);
  cache.patch_bytes = parts.patches.used_bytes();
  if (!parts.dirty.empty())
    cache.oldest_dirty_s = std::max(0.0, to_seconds(now - parts.dirty.oldest()));
  cache.max_age_seen_s = std::max(cache.max_age_seen_s, cache.oldest_dirty_s);
  auto& by_age = cache.dirty_bytes_by_age;
  parts.dirty.for_each([&](const Range& range) {
    const double part = std::max(0.0, to_seconds(now - range.since)) / result.max_age_s;
    const auto slot = static_cast<size_t>(std::min(part, 0.999) * by_age.size());
    if (range.kind == RangeKind::kData || range.kind == RangeKind::kLogged)
      by_age[slot] += range.length;
  });

  const Load& load = parts_->backlog.load();
  result.storage.queue_length = load.queue_length;
  result.storage.late_for_model = parts.storage.late_requests();
  if (result.uptime_s > 0)
    result.storage.avg_queue_length = load.queue_length_seconds / result.uptime_s;
  if (const auto estimate = parts_->backlog.policy().bandwidth()) {
    result.storage.bandwidth_bytes_s = *estimate;
  }
  return result;
}

uint64_t Engine::dirty_bytes() {
  Parts& parts = *parts_;
  if (parts.collector.collect()) parts.wakeup.notify();
  return parts.dirty.bytes(RangeKind::kData) + parts.dirty.bytes(RangeKind::kLogged) +
         parts.patches.used_bytes();
}

std::string Engine::failure() const {
  const Parts& parts = *parts_;
  if (std::string loss = parts.storage.loss(); !loss.empty()) return loss;
  if (parts.direct_flusher.loss() != 0) return parts.direct_flusher.trouble();
  if (std::string cause = parts.write_back.journal_trouble(); !cause.empty()) return cause;
  return parts.recorder.trouble();
}

std::vector<ByteRange> Engine::unwritten() {
  Parts& parts = *parts_;
  if (parts.collector.collect()) parts.wakeup.notify();
  std::vector<ByteRange> all;
  parts.dirty.for_each([&](const Range& range) {
    if (range.kind != RangeKind::kLogged) all.push_back(range.bytes());
  });
  parts.logged.for_each_in(0, UINT64_MAX, [&](const LoggedPages::Entry& entry) {
    all.push_back(parts.geometry.page_at(entry.page * parts.geometry.page_bytes()));
    return true;
  });
  return joined(std::move(all));
}

const DirtySet& Engine::dirty_set() const {
  return parts_->dirty;
}

}  // namespace lull
