#include "cli/print/status_text.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <set>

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
  std::string text = fmt::format("policy   {}, max-age {}{}\nnow      {}\n",
                                 statistics.value("policy", ""), time(statistics["max_age_s"]),
                                 rate > 0 ? ", write-rate " + format_size(rate) + "/s" : "",
                                 statistics.value("activity", ""));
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
    text += fmt::format("         {} read hits, {} writes absorbed, {} throttled\n",
                        count(cache["read_hits"]), count(cache["absorbed_writes"]),
                        count(cache["throttled_writes"]));
  }
  text += waits_line(statistics);
  text += fmt::format("storage  {} read, {} written, {} flushes, {} errors\n",
                      size(storage["bytes_read"]), size(storage["bytes_written"]),
                      count(storage["flushes"]), count(storage["errors"]));
  text += fmt::format("         queue {}, moving {}/s, bandwidth {}/s\n",
                      count(storage["queue_length"]), size(storage["transfer_bytes_s"]),
                      size(storage["bandwidth_bytes_s"]));
  if (const Json& journal = statistics["journal"]; count(journal["size_bytes"]) > 0) {
    text += fmt::format("journal  {} used of {}, {} commits\n", size(journal["used_bytes"]),
                        size(journal["size_bytes"]), count(journal["commits"]));
    text += fmt::format(
        "         {} only there, {} logged{}\n", size(journal.value("held_bytes", Json(0))),
        size(journal.value("logged_bytes", Json(0))),
        journal.value("shares_disk", false)
            ? ", " + size(journal["bypassed_bytes"]) + " bypassed it; on the same disk"
            : "");
  }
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
