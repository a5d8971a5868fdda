#include "cli/print/metrics_text.h"

#include <absl/strings/str_replace.h>
#include <fmt/core.h>

#include <nlohmann/json.hpp>

namespace lull {
namespace {

// A name that ends in _total is a counter, and any other a gauge. The rows of one name follow each
// other, and only the first has the help.
struct Metric {
  std::string_view name;
  std::string_view label;
  const char* field;  // In the JSON of the statistics.
  std::string_view help;
};

constexpr auto kMetrics = std::to_array<Metric>({
    {"uptime_seconds", "", "/uptime_s", "How long the disk has run."},
    {"max_age_seconds", "", "/max_age_s", "The setting max-age."},
    {"write_rate_limit_bytes_per_second", "", "/write_rate_bytes_s",
     "The setting write-rate, or 0 for none."},
    {"client_bytes_total", "op=\"read\"", "/clients/read_bytes",
     "Data of the clients' requests that succeeded."},
    {"client_bytes_total", "op=\"write\"", "/clients/written_bytes"},
    {"cache_size_bytes", "", "/cache/size_bytes", "The setting cache-size."},
    {"dirty_bytes", "", "/cache/dirty_bytes", "Data that is not yet durable on the storage."},
    {"unsafe_bytes", "", "/unsafe_bytes", "Dirty data that a crash would lose now."},
    {"dirty_zero_bytes", "", "/cache/zero_bytes",
     "Trims and zeroes that are not yet durable on the storage."},
    {"unwritten_bytes", "", "/cache/unwritten_bytes",
     "Dirty data that the storage has yet to get."},
    {"patch_bytes", "", "/cache/patch_bytes",
     "Memory for partial writes that wait for the rest of their block."},
    {"oldest_dirty_age_seconds", "", "/cache/oldest_dirty_s", "The age of the oldest dirty data."},
    {"highest_dirty_age_seconds", "", "/cache/max_age_seen_s",
     "The highest age that any data has reached while dirty."},
    {"age_overruns_total", "", "/cache/age_overruns",
     "Ranges that became durable later than max-age."},
    {"read_hits_total", "", "/cache/read_hits", "Reads that the cache answered alone."},
    {"absorbed_writes_total", "", "/cache/absorbed_writes",
     "Writes that changed only data that was dirty already."},
    {"throttled_writes_total", "", "/cache/throttled_writes", "Writes that lull made wait."},
    {"fetches_total", "", "/cache/fetches", "Reads of the storage for partial writes."},
    {"fetches_avoided_total", "", "/cache/fetches_avoided",
     "Partial writes that turned out to need no read."},
    {"writer_wait_seconds_total", "cause=\"max_age\"", "/waits/max_age_s",
     "Time in which at least one writer has waited."},
    {"writer_wait_seconds_total", "cause=\"memory\"", "/waits/memory_s"},
    {"writer_wait_seconds_total", "cause=\"short_flushes\"", "/waits/short_flushes_s"},
    {"writer_wait_seconds_total", "cause=\"journal\"", "/waits/journal_s"},
    {"storage_requests_total", "op=\"read\"", "/storage/reads",
     "Requests to the storage that succeeded."},
    {"storage_requests_total", "op=\"write\"", "/storage/writes"},
    {"storage_requests_total", "op=\"zero\"", "/storage/zeroes"},
    {"storage_requests_total", "op=\"flush\"", "/storage/flushes"},
    {"storage_bytes_total", "op=\"read\"", "/storage/bytes_read",
     "Data moved from and to the storage."},
    {"storage_bytes_total", "op=\"write\"", "/storage/bytes_written"},
    {"storage_errors_total", "", "/storage/errors", "Requests to the storage that failed."},
    {"storage_late_requests_total", "", "/storage/late_for_model",
     "Requests for which the storage was slower than the drive model."},
    {"storage_queue_length", "", "/storage/queue_length",
     "Requests that wait for the storage or are with it."},
    {"journal_size_bytes", "", "/journal/size_bytes",
     "The size of the journal's log, or 0 without one."},
    {"journal_used_bytes", "", "/journal/used_bytes", "The part of the log that is in use."},
    {"journal_held_bytes", "", "/journal/held_bytes", "Dirty data that only the journal holds."},
    {"journal_index_bytes", "", "/journal/index_bytes", "Memory for keeping track of the log."},
    {"journal_commits_total", "", "/journal/commits", "Commits of the journal."},
    {"journal_errors_total", "", "/journal/errors", "Attempts to write the journal that failed."},
    {"journal_logged_bytes_total", "", "/journal/logged_bytes",
     "Data that was appended to the log."},
    {"journal_bypassed_bytes_total", "", "/journal/bypassed_bytes",
     "Data that went to the storage without the log."},
});

std::string metric_label(std::string_view name, const std::string& value) {
  // The format is UTF-8, which a path need not be.
  using nlohmann::json;
  const std::string valid =
      json::parse(json(value).dump(-1, ' ', false, json::error_handler_t::replace));
  return fmt::format("{}=\"{}\"", name,
                     absl::StrReplaceAll(valid, {{"\\", "\\\\"}, {"\"", "\\\""}, {"\n", "\\n"}}));
}

// Groups the samples of each name, as the format demands.
class Exposition {
 public:
  void declare(std::string_view name, std::string_view type, std::string_view help) {
    text_ += fmt::format("# HELP lull_{0} {1}\n# TYPE lull_{0} {2}\n", name, help, type);
  }
  template <typename Value>
  void add(std::string_view name, const DiskMetrics& disk, std::string_view labels, Value value) {
    text_ += fmt::format("lull_{}{{{}{}{}}} {}\n", name, metric_label("disk", disk.name),
                         labels.empty() ? "" : ",", labels, value);
  }
  const std::string& text() const { return text_; }

 private:
  std::string text_;
};

void add_histogram(Exposition& out, const DiskMetrics& disk, const char* op,
                   const LatencySummary& latency) {
  const auto add_bucket = [&](const std::string& bound, uint64_t count) {
    out.add("request_duration_seconds_bucket", disk, fmt::format(R"(op="{}",le="{}")", op, bound),
            count);
  };
  // The server of an earlier release has no buckets.
  for (size_t i = 0; i < std::min(latency.within.size(), kLatencyBounds.size()); ++i)
    add_bucket(fmt::format("{}", to_seconds(kLatencyBounds[i])), latency.within[i]);
  add_bucket("+Inf", latency.count);
  const std::string label = metric_label("op", op);
  out.add("request_duration_seconds_sum", disk, label,
          latency.mean_ms / 1000 * static_cast<double>(latency.count));
  out.add("request_duration_seconds_count", disk, label, latency.count);
}

}  // namespace

std::string metrics_text(const std::vector<DiskMetrics>& disks) {
  struct Answered {
    const DiskMetrics& disk;
    const Statistics& now;
    nlohmann::ordered_json json;
  };
  std::vector<Answered> answered;
  Exposition out;
  out.declare("up", "gauge", "Whether the disk's server answers.");
  for (const DiskMetrics& disk : disks) {
    out.add("up", disk, "", disk.statistics ? 1 : 0);
    if (disk.statistics) answered.push_back({disk, *disk.statistics, *disk.statistics});
  }
  if (answered.empty()) return out.text();

  out.declare("disk_info", "gauge", "Always 1, with the disk's device, route and policy.");
  for (const Answered& each : answered) {
    out.add(
        "disk_info", each.disk,
        fmt::format("{},{},{}", metric_label("device", each.disk.device),
                    metric_label("via", each.disk.via), metric_label("policy", each.now.policy)),
        1);
  }
  out.declare("disk_size_bytes", "gauge", "The size of the disk.");
  for (const Answered& each : answered)
    out.add("disk_size_bytes", each.disk, "", each.disk.size_bytes);
  out.declare("trouble", "gauge", "Whether something is wrong now; lull status says what.");
  for (const Answered& each : answered)
    out.add("trouble", each.disk, "", each.now.trouble.empty() ? 0 : 1);
  for (const Metric& metric : kMetrics) {
    if (!metric.help.empty())
      out.declare(metric.name, metric.name.ends_with("_total") ? "counter" : "gauge", metric.help);
    const nlohmann::ordered_json::json_pointer field(metric.field);
    for (const Answered& each : answered)
      out.add(metric.name, each.disk, metric.label, each.json.at(field).dump());
  }
  out.declare("request_duration_seconds", "histogram",
              "How long clients' requests took. Trims and zeroes count as writes.");
  for (const Answered& each : answered) {
    add_histogram(out, each.disk, "read", each.now.read);
    add_histogram(out, each.disk, "write", each.now.write);
    add_histogram(out, each.disk, "flush", each.now.flush);
  }
  return out.text();
}

}  // namespace lull
