#include "cli/print/status_text.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <set>

#include "text/text.h"
#include "text/text_table.h"
#include "text/units.h"

namespace lull {
namespace {

// Empty if writers have never waited, or if the server is of a release that does not say.
std::string waits_line(const Json& statistics) {
  const Json waits = statistics.value("waits", Json::object());
  std::string text;
  for (const auto& [field, cause] : {std::pair{"max_age_s", "to keep max-age"},
                                     {"memory_s", "for memory"},
                                     {"short_flushes_s", "to keep flushes short"},
                                     {"journal_s", "for the journal"}}) {
    if (const double seconds = waits.value(field, 0.0); seconds >= 0.001) {
      text += fmt::format("{} {} {}", text.empty() ? "writers  have waited" : ",",
                          format_duration(from_seconds(seconds)), cause);
    }
  }
  return text.empty() ? text : text + "\n";
}

// Empty if the server is of a release that does not say.
std::string disk_line(const Json& statistics) {
  if (!statistics.contains("disk")) return {};
  const Json& disk = statistics["disk"];
  const std::string model = disk["model"];
  return fmt::format("disk     {}, {}{}\n", disk["storage"].get<std::string>(),
                     format_size(disk["size_bytes"]), model == "none" ? "" : ", model " + model);
}

std::string what_a_crash_costs(const Json& statistics) {
  const std::string flush = statistics["disk"]["flush"];
  const uint64_t bytes = statistics["unsafe_bytes"];
  const bool has_journal = statistics["journal"]["size_bytes"] > 0;
  // A journal that is in memory or has been deleted does not keep flushed data either.
  const bool has_doubt =
      !(statistics.value("warning", "") + statistics.value("trouble", "")).empty();
  if (statistics["disk"]["storage"] == "memory")
    return "would lose all, since the disk is in memory";
  if (statistics["policy"] == "none" && bytes == 0 && flush == "durable")
    return "could lose what was not flushed";
  std::string text = "would lose none of the data that lull has taken";
  if (bytes > 0) {
    text = "would lose up to " + format_size(bytes) +
           (flush == "ignore"          ? ", flushed or not, and could corrupt the disk"
            : flush == "ordered"       ? ", flushed or not, and leave an earlier state"
            : has_journal && has_doubt ? ""
                                       : " that was not flushed");
  }
  const bool needs_journal = has_journal && statistics["journal"]["used_bytes"] > 0;
  return needs_journal ? text + "; the storage would need its journal" : text;
}

std::string journal_lines(const Json& statistics) {
  const Json& journal = statistics["journal"];
  if (journal["size_bytes"] == 0) return {};
  const std::string path = statistics.value(Json::json_pointer("/disk/journal"), "");
  std::string text = fmt::format(
      "journal  {}{}\n         {} used of {}, {}, {} logged", path.empty() ? "in use" : path,
      journal.value("shares_disk", false) ? ", on the same disk" : "",
      format_size(journal["used_bytes"]), format_size(journal["size_bytes"]),
      counted(journal["commits"], "commit"), format_size(journal.value("logged_bytes", 0UL)));
  if (journal.value("shares_disk", false))
    text += ", " + format_size(journal["bypassed_bytes"]) + " bypassed it";
  if (const uint64_t held = journal.value("held_bytes", 0UL); held > 0)
    text += fmt::format("\n         {} has left the cache, and waits there for the storage",
                        format_size(held));
  return text + "\n";
}

}  // namespace

std::string status_text(const Json& statistics) {
  const Json& cache = statistics["cache"];
  const Json& storage = statistics["storage"];
  const auto size = [](const Json& value) { return format_size(value.get<uint64_t>()); };
  const auto time = [](const Json& value) {
    return format_duration(from_seconds(value.get<double>()));
  };
  const auto count = [](const Json& value) { return value.get<uint64_t>(); };

  const uint64_t rate = statistics.value("write_rate_bytes_s", uint64_t{0});
  const std::string flush = statistics.value(Json::json_pointer("/disk/flush"), "");
  std::string text = disk_line(statistics);
  text += fmt::format("policy   {}, max-age {}{}{}\nnow      {}\n", statistics.value("policy", ""),
                      time(statistics["max_age_s"]), flush.empty() ? "" : ", flush " + flush,
                      rate > 0 ? ", write-rate " + format_size(rate) + "/s" : "",
                      statistics.value("activity", ""));
  if (!flush.empty()) text += wrapped(what_a_crash_costs(statistics), "a crash  ", 9);
  if (const std::string trouble = statistics["trouble"]; !trouble.empty())
    text += "TROUBLE  " + trouble + "\n";
  if (const std::string warning = statistics.value("warning", ""); !warning.empty())
    text += "WARNING  " + warning + "\n";
  // What only a journal holds is dirty too, but takes no room in the cache.
  const uint64_t held = statistics["journal"].value("held_bytes", uint64_t{0});
  if (statistics.value("policy", "") != "none" || count(cache["dirty_bytes"]) > 0) {
    text += fmt::format("cache    {} dirty of {}, oldest {}, {} over max-age\n",
                        size(Json(cache["dirty_bytes"].get<uint64_t>() - held)),
                        size(cache["size_bytes"]), time(cache["oldest_dirty_s"]),
                        count(cache["age_overruns"]));
    text += fmt::format(
        "         {}, {} absorbed, {} throttled\n", counted(cache["read_hits"], "read hit"),
        counted(cache["absorbed_writes"], "write"), count(cache["throttled_writes"]));
  }
  text += waits_line(statistics);
  text += fmt::format("storage  {} read, {} written, {}, {}\n", size(storage["bytes_read"]),
                      size(storage["bytes_written"]), counted(storage["flushes"], "flush"),
                      counted(storage["errors"], "error"));
  text += fmt::format("         queue {}, moving {}/s, bandwidth {}/s\n",
                      count(storage["queue_length"]), size(storage["transfer_bytes_s"]),
                      size(storage["bandwidth_bytes_s"]));
  text += journal_lines(statistics);
  TextTable table({"latency", "count", "mean ms", "p50 ms", "p99 ms", "max ms"}, 1);
  for (const char* op : {"read", "write", "flush"}) {
    TextTable::Row row{op, statistics[op]["count"].dump()};
    for (const char* field : {"mean_ms", "p50_ms", "p99_ms", "max_ms"})
      row.push_back(fmt::format("{:.2f}", statistics[op][field].get<double>()));
    table.add(row);
  }
  return text + table.text();
}

std::string prometheus_text(const Json& statistics) {
  static const std::set<std::string> counters{
      "count",      "age_overruns",    "read_hits",     "absorbed_writes", "throttled_writes",
      "fetches",    "fetches_avoided", "reads",         "writes",          "zeroes",
      "bytes_read", "bytes_written",   "flushes",       "errors",          "late_for_model",
      "commits",    "logged_bytes",    "bypassed_bytes"};
  std::string text = fmt::format(
      "# TYPE lull_info gauge\nlull_info{{policy=\"{}\"}} 1\n# TYPE lull_trouble "
      "gauge\nlull_trouble {:d}\n",
      statistics.value("policy", ""), !statistics.value("trouble", "").empty());
  for (const char* group : {"read", "write", "flush", "cache", "storage", "journal"}) {
    for (const auto& [field, value] : statistics[group].items()) {
      if (!value.is_number()) continue;
      text += fmt::format("# TYPE lull_{0}_{1} {2}\nlull_{0}_{1} {3}\n", group, field,
                          counters.contains(field) ? "counter" : "gauge", value.dump());
    }
  }
  const Json waits = statistics.value("waits", Json::object());
  for (const auto& [field, value] : waits.items())
    text += fmt::format("# TYPE lull_waits_{0} counter\nlull_waits_{0} {1}\n", field, value.dump());
  return text;
}

}  // namespace lull
