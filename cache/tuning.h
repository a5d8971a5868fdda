#pragma once

#include <cstdint>
#include <optional>

#include "cache/memory/geometry.h"
#include "settings/settings.h"
#include "storage/storage.h"

namespace lull {

// The settings as the engine uses them, with each `auto` decided.
struct Tuning {
  static constexpr uint64_t kMostPages = uint64_t{1} << 30;

  Tuning(const Settings& settings, const StorageInfo& storage, const Geometry& geometry,
         bool with_journal);

  uint32_t pages;
  // Writers wait when this many pages hold dirty data. The rest is for reads and for patches that
  // are on their way out.
  uint32_t dirty_page_limit;
  uint64_t staging_bytes;
  uint64_t largest_request;
  uint64_t write_rate;  // Bytes a second, or 0.
  uint64_t largest_write;
  uint64_t patch_limit;
  bool has_journal;
  // flush=ordered with no journal to keep the order: the cache must.
  bool barriers;

  Duration max_age;
  // A write takes along a waiting neighbour that is at most this much younger.
  Duration merge_slack;
  std::optional<uint32_t> queue_depth;
  QueueOrder queue_order;
  FetchMode fetch;
  uint64_t cluster_bytes;
  bool cluster_eager;
  uint64_t read_ahead;
  bool read_ahead_ramps;
  uint64_t read_around;  // The aligned piece that is fetched whole at its second miss, or 0.
  // A sequential stream of this length recycles its own pages.
  uint64_t free_behind_after;
  uint64_t write_limit;
  bool limits_all_writes;  // As one stream.
};

}  // namespace lull
