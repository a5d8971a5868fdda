#include "cache/stats/statistics.h"

#include <nlohmann/json.hpp>

namespace lull {
namespace {

// Calls `visit(json, field)` for each field, with its place in the object.
template <typename Json, typename Stats, typename Visit>
void for_each_statistic(Json& json, Stats& all, Visit visit) {
  visit(json["policy"], all.policy);
  visit(json["activity"], all.activity);
  visit(json["trouble"], all.trouble);
  visit(json["warning"], all.warning);
  visit(json["uptime_s"], all.uptime_s);
  visit(json["max_age_s"], all.max_age_s);
  visit(json["write_rate_bytes_s"], all.write_rate_bytes_s);
  for (const auto& [name, latency] :
       {std::pair{"read", &all.read}, {"write", &all.write}, {"flush", &all.flush}}) {
    visit(json[name]["count"], latency->count);
    visit(json[name]["mean_ms"], latency->mean_ms);
    visit(json[name]["stdev_ms"], latency->stdev_ms);
    visit(json[name]["p50_ms"], latency->p50_ms);
    visit(json[name]["p99_ms"], latency->p99_ms);
    visit(json[name]["p999_ms"], latency->p999_ms);
    visit(json[name]["max_ms"], latency->max_ms);
    visit(json[name]["within"], latency->within);
  }

  auto& cache = json["cache"];
  visit(cache["size_bytes"], all.cache.size_bytes);
  visit(cache["dirty_bytes"], all.cache.dirty_bytes);
  visit(cache["zero_bytes"], all.cache.zero_bytes);
  visit(cache["patch_bytes"], all.cache.patch_bytes);
  visit(cache["unwritten_bytes"], all.cache.unwritten_bytes);
  visit(cache["dirty_bytes_by_age"], all.cache.dirty_bytes_by_age);
  visit(cache["oldest_dirty_s"], all.cache.oldest_dirty_s);
  visit(cache["max_age_seen_s"], all.cache.max_age_seen_s);
  visit(cache["mean_age_written_s"], all.cache.mean_age_written_s);
  visit(cache["age_overruns"], all.cache.age_overruns);
  visit(cache["read_hits"], all.cache.read_hits);
  visit(cache["absorbed_writes"], all.cache.absorbed_writes);
  visit(cache["throttled_writes"], all.cache.throttled_writes);
  visit(cache["fetches"], all.cache.fetches);
  visit(cache["fetches_avoided"], all.cache.fetches_avoided);

  auto& storage = json["storage"];
  visit(storage["reads"], all.storage.reads);
  visit(storage["writes"], all.storage.writes);
  visit(storage["zeroes"], all.storage.zeroes);
  visit(storage["bytes_read"], all.storage.bytes_read);
  visit(storage["bytes_written"], all.storage.bytes_written);
  visit(storage["flushes"], all.storage.flushes);
  visit(storage["errors"], all.storage.errors);
  visit(storage["late_for_model"], all.storage.late_for_model);
  visit(storage["largest_burst"], all.storage.largest_burst);
  visit(storage["queue_length"], all.storage.queue_length);
  visit(storage["avg_queue_length"], all.storage.avg_queue_length);
  visit(storage["avg_wait_ms"], all.storage.avg_wait_ms);
  visit(storage["bandwidth_bytes_s"], all.storage.bandwidth_bytes_s);
  visit(storage["transfer_bytes_s"], all.storage.transfer_bytes_s);

  auto& journal = json["journal"];
  visit(journal["size_bytes"], all.journal.size_bytes);
  visit(journal["used_bytes"], all.journal.used_bytes);
  visit(journal["commits"], all.journal.commits);
  visit(journal["errors"], all.journal.errors);
  visit(journal["shares_disk"], all.journal.shares_disk);
  visit(journal["logged_bytes"], all.journal.logged_bytes);
  visit(journal["bypassed_bytes"], all.journal.bypassed_bytes);
  visit(journal["held_bytes"], all.journal.held_bytes);
  visit(journal["index_bytes"], all.journal.index_bytes);

  auto& waits = json["waits"];
  visit(waits["memory_s"], all.waits.memory_s);
  visit(waits["max_age_s"], all.waits.max_age_s);
  visit(waits["short_flushes_s"], all.waits.short_flushes_s);
  visit(waits["journal_s"], all.waits.journal_s);

  visit(json["clients"]["read_bytes"], all.clients.read_bytes);
  visit(json["clients"]["written_bytes"], all.clients.written_bytes);

  visit(json["unsafe_bytes"], all.unsafe_bytes);
  auto& disk = json["disk"];
  visit(disk["storage"], all.disk.storage);
  visit(disk["size_bytes"], all.disk.size_bytes);
  visit(disk["model"], all.disk.model);
  visit(disk["flush"], all.disk.flush);
  visit(disk["journal"], all.disk.journal);
}

}  // namespace

void to_json(nlohmann::ordered_json& json, const Statistics& statistics) {
  json["version"] = 1;
  for_each_statistic(json, statistics, [](auto& place, const auto& field) { place = field; });
}

void from_json(const nlohmann::ordered_json& json, Statistics& statistics) {
  // What an earlier lull does not report keeps its default.
  nlohmann::ordered_json copy = Statistics();
  copy.merge_patch(json);
  for_each_statistic(copy, statistics, [](const auto& place, auto& field) { place.get_to(field); });
}

}  // namespace lull
