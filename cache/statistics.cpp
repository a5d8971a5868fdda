#include "cache/statistics.h"

#include <nlohmann/json.hpp>

namespace lull {

void to_json(nlohmann::ordered_json& json, const LatencySummary& summary) {
  json["count"] = summary.count;
  json["mean_ms"] = summary.mean_ms;
  json["stdev_ms"] = summary.stdev_ms;
  json["p50_ms"] = summary.p50_ms;
  json["p99_ms"] = summary.p99_ms;
  json["p999_ms"] = summary.p999_ms;
  json["max_ms"] = summary.max_ms;
}

void to_json(nlohmann::ordered_json& json, const Statistics& statistics) {
  json["version"] = 1;
  json["policy"] = statistics.policy;
  json["activity"] = statistics.activity;
  json["trouble"] = statistics.trouble;
  json["uptime_s"] = statistics.uptime_s;
  json["max_age_s"] = statistics.max_age_s;
  to_json(json["read"], statistics.read);
  to_json(json["write"], statistics.write);
  to_json(json["flush"], statistics.flush);

  auto& cache = json["cache"];
  cache["size_bytes"] = statistics.cache.size_bytes;
  cache["dirty_bytes"] = statistics.cache.dirty_bytes;
  cache["zero_bytes"] = statistics.cache.zero_bytes;
  cache["patch_bytes"] = statistics.cache.patch_bytes;
  cache["dirty_bytes_by_age"] = statistics.cache.dirty_bytes_by_age;
  cache["oldest_dirty_s"] = statistics.cache.oldest_dirty_s;
  cache["max_age_seen_s"] = statistics.cache.max_age_seen_s;
  cache["mean_age_written_s"] = statistics.cache.mean_age_written_s;
  cache["age_overruns"] = statistics.cache.age_overruns;
  cache["read_hits"] = statistics.cache.read_hits;
  cache["absorbed_writes"] = statistics.cache.absorbed_writes;
  cache["throttled_writes"] = statistics.cache.throttled_writes;
  cache["fetches"] = statistics.cache.fetches;
  cache["fetches_avoided"] = statistics.cache.fetches_avoided;

  auto& storage = json["storage"];
  storage["reads"] = statistics.storage.reads;
  storage["writes"] = statistics.storage.writes;
  storage["zeroes"] = statistics.storage.zeroes;
  storage["bytes_read"] = statistics.storage.bytes_read;
  storage["bytes_written"] = statistics.storage.bytes_written;
  storage["flushes"] = statistics.storage.flushes;
  storage["errors"] = statistics.storage.errors;
  storage["late_for_model"] = statistics.storage.late_for_model;
  storage["largest_burst"] = statistics.storage.largest_burst;
  storage["queue_length"] = statistics.storage.queue_length;
  storage["avg_queue_length"] = statistics.storage.avg_queue_length;
  storage["avg_wait_ms"] = statistics.storage.avg_wait_ms;
  storage["bandwidth_bytes_s"] = statistics.storage.bandwidth_bytes_s;
  storage["transfer_bytes_s"] = statistics.storage.transfer_bytes_s;

  auto& journal = json["journal"];
  journal["size_bytes"] = statistics.journal.size_bytes;
  journal["used_bytes"] = statistics.journal.used_bytes;
  journal["commits"] = statistics.journal.commits;
  journal["errors"] = statistics.journal.errors;
}

}  // namespace lull
