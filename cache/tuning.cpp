#include "cache/tuning.h"

#include <fmt/core.h>

#include <algorithm>

#include "cache/memory/staging.h"
#include "common/error.h"

namespace lull {
namespace {

// A hard disk transfers this much in about a third of the time of a short seek and half a turn.
constexpr uint64_t kReadAroundBytes = 256 * kKiB;

// Under write-rate. A link is then shared in turns that are too short for a call or a video to
// notice.
constexpr uint64_t kLeastWritesPerSecond = 20;

uint32_t page_count(uint64_t cache_bytes, uint32_t page_bytes) {
  constexpr uint64_t kFewest = 8;
  constexpr uint64_t kMost = Tuning::kMostPages;
  const uint64_t pages = cache_bytes / page_bytes;
  if (pages < kFewest || pages > kMost) {
    throw UsageError(fmt::format("cache-size: with pages of {} bytes it must be from {} to {}",
                                 page_bytes, kFewest * page_bytes, kMost * page_bytes));
  }
  return pages;
}

}  // namespace

Tuning::Tuning(const Settings& settings, const StorageInfo& storage, const Geometry& geometry,
               bool with_journal)
    : pages(page_count(settings.cache_size, geometry.page_bytes())),
      dirty_page_limit(pages - std::max(2U, pages / 16)),
      staging_bytes(
          std::clamp(round_up(settings.cache_size, 256 * kKiB), kMiB, Staging::kMostBytes)),
      largest_request(staging_bytes / 4),
      write_rate(settings.write_rate),
      largest_write(write_rate == 0
                        ? largest_request
                        : std::clamp<uint64_t>(
                              round_down(write_rate / kLeastWritesPerSecond, geometry.page_bytes()),
                              geometry.page_bytes(), largest_request)),
      patch_limit(std::min(settings.patch_limit, settings.cache_size / 4)),
      has_journal(with_journal),
      barriers(settings.flush == FlushMode::kOrdered && !has_journal),
      max_age(settings.max_age),
      merge_slack(std::min<Duration>(1s, max_age / 10)),
      queue_depth(settings.queue_depth),
      queue_order(settings.queue_order),
      fetch(settings.fetch),
      cluster_bytes(std::min(settings.cluster_size.value_or(kMiB), largest_write)),
      cluster_eager(settings.cluster_eager && cluster_bytes > 0),
      read_ahead(settings.read_ahead.value_or(std::min(512 * kKiB, settings.cache_size / 32))),
      read_ahead_ramps(!settings.read_ahead),
      read_around(storage.rotational && read_ahead_ramps
                      ? std::min(kReadAroundBytes, uint64_t{pages} / 4 * geometry.page_bytes())
                      : 0),
      free_behind_after(settings.free_behind ? std::min(4 * kMiB, settings.cache_size / 16)
                                             : UINT64_MAX),
      write_limit(settings.write_limit.value_or(settings.cache_size / 8)),
      limits_all_writes(settings.write_limit_scope == WriteLimitScope::kAll) {
  if (!queue_depth && storage.parallelism > 0) queue_depth = storage.parallelism;
  read_ahead = round_up(std::min(read_ahead, largest_request), geometry.page_bytes());
  // A page holds the data of one epoch, so a patch cannot share it with other blocks.
  if (barriers && geometry.block_bytes() < geometry.page_bytes()) fetch = FetchMode::kBlocking;
}

}  // namespace lull
