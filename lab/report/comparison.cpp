#include "lab/report/comparison.h"

#include <fmt/core.h>

#include <array>
#include <cmath>
#include <nlohmann/json.hpp>

#include "common/bytes.h"

namespace lull {
namespace {

using Measure = double (*)(const RunResult&);

// The trials of one policy at one point of the sweep.
struct Trials {
  std::string label;
  std::vector<const RunResult*> runs;

  double mean(Measure measure) const {
    double sum = 0;
    for (const RunResult* run : runs) sum += measure(*run);
    return sum / static_cast<double>(runs.size());
  }

  // Half the width of the 95% confidence interval, by Student's t.
  double margin(Measure measure) const {
    constexpr std::array kT = {12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262};
    const auto n = static_cast<double>(runs.size());
    const double centre = mean(measure);
    double squares = 0;
    for (const RunResult* run : runs) squares += std::pow(measure(*run) - centre, 2);
    const double t = runs.size() - 2 < kT.size() ? kT[runs.size() - 2] : 1.96 + 2.6 / (n - 1);
    return t * std::sqrt(squares / (n - 1) / n);
  }
};

std::vector<Trials> group_trials(const std::vector<RunResult>& runs) {
  std::vector<Trials> groups;
  for (const RunResult& run : runs) {
    std::string label = run.policy;
    for (const auto& [key, value] : run.sweep) label += fmt::format(" {}={}", key, value);
    auto group = std::ranges::find(groups, label, &Trials::label);
    if (group == groups.end()) group = groups.insert(group, {label, {}});
    group->runs.push_back(&run);
  }
  return groups;
}

double read_p99(const RunResult& run) {
  return run.stats.read.p99_ms;
}

std::vector<Trials> best_first(const std::vector<RunResult>& runs) {
  std::vector<Trials> groups = group_trials(runs);
  std::ranges::stable_sort(groups, {}, [](const Trials& trials) { return trials.mean(read_p99); });
  return groups;
}

}  // namespace

TextTable Comparison::summary() const {
  std::vector<std::pair<const char*, Measure>> columns{
      {"read mean ms", [](const RunResult& r) { return r.stats.read.mean_ms; }},
      {"read p99 ms", read_p99},
      {"read max ms", [](const RunResult& r) { return r.stats.read.max_ms; }},
      {"write p99 ms", [](const RunResult& r) { return r.stats.write.p99_ms; }},
      {"flush max ms", [](const RunResult& r) { return r.stats.flush.max_ms; }},
      {"max age s", [](const RunResult& r) { return r.stats.cache.max_age_seen_s; }},
      {"written MiB", [](const RunResult& r) {
         return static_cast<double>(r.stats.storage.bytes_written) / kMiB;
       }}};
  if (shows_elapsed)
    columns.emplace_back("elapsed s", [](const RunResult& r) { return r.elapsed_s; });
  TextTable::Row header{"policy"};
  for (const auto& [name, measure] : columns) header.emplace_back(name);
  TextTable table(header, 1);
  for (const Trials& trials : group_trials(runs)) {
    TextTable::Row row{trials.label};
    for (const auto& [name, measure] : columns) {
      row.push_back(fmt::format("{:.1f}", trials.mean(measure)));
      if (trials.runs.size() > 1) row.back() += fmt::format(" +-{:.1f}", trials.margin(measure));
    }
    table.add(row);
  }
  return table;
}

std::string Comparison::answer() const {
  const std::vector<Trials> groups = best_first(runs);
  if (runs[0].stats.read.count == 0)
    return "This load has no reads, so no policy has the best read latency";
  const auto figure = [](const Trials& trials) { return trials.mean(read_p99); };
  if (groups.size() == 1)
    return fmt::format("{} has a read p99 of {:.1f} ms", groups[0].label, figure(groups[0]));
  return fmt::format("{} has the lowest read p99: {:.1f} ms, against {:.1f} ms for the next, {}",
                     groups[0].label, figure(groups[0]), figure(groups[1]), groups[1].label);
}

std::string Comparison::json() const {
  nlohmann::ordered_json all;
  for (const RunResult& run : runs) {
    all["runs"].push_back({{"policy", run.policy},
                           {"trial", run.trial},
                           {"sweep", run.sweep},
                           {"elapsed_s", run.elapsed_s},
                           {"drain_s", run.drain_s},
                           {"stats", run.stats}});
  }
  return all.dump(2, ' ', false, nlohmann::ordered_json::error_handler_t::replace) + "\n";
}

std::string Comparison::csv() const {
  std::optional<TextTable> table;
  for (const RunResult& run : runs) {
    TextTable::Row header{"policy", "trial", "elapsed_s"};
    TextTable::Row row{run.policy, std::to_string(run.trial), fmt::format("{}", run.elapsed_s)};
    for (const auto& [key, value] : run.sweep) {
      header.push_back(key);
      row.push_back(value);
    }
    const nlohmann::ordered_json stats = run.stats;
    for (const char* group : {"read", "write", "flush", "cache", "storage"}) {
      for (const auto& [field, value] : stats[group].items()) {
        // Scripts count columns, and what is unwritten at the end of a run tells them little.
        if (!value.is_number() || field == "unwritten_bytes") continue;
        header.push_back(fmt::format("{}_{}", group, field));
        row.push_back(value.dump());
      }
    }
    if (!table) table.emplace(header, 1);
    table->add(row);
  }
  return table->csv();
}

Chart burst_chart(const std::vector<std::pair<std::string, const RunResult*>>& runs) {
  Chart chart{"Burst sizes", {"ranges queued at once, up to", true}, {"bursts", true}};
  for (const auto& [label, run] : runs) {
    chart.series.push_back({label});
    for (const auto& [size, count] : run->bursts) {
      if (count > 0) chart.series.back().points.emplace_back(size, count);
    }
  }
  return chart;
}

std::string Comparison::html() const {
  HtmlPage page(answer());
  page.paragraph(setting);
  page.table(summary());
  Chart over_time{"Read latency over time", {"seconds"}, {"slowest read, ms", true}};
  Chart tail{"The latency tail", {"share of reads that took longer", true, true}, {"ms", true}};
  Chart dirty{"Dirty data over time", {"seconds"}, {"MiB"}};
  std::vector<std::pair<std::string, const RunResult*>> firsts;
  for (const Trials& trials : best_first(runs)) {
    const RunResult& run = *trials.runs[0];
    firsts.emplace_back(trials.label, &run);
    over_time.series.push_back({trials.label, run.read_ms.points()});
    tail.series.push_back({trials.label, run.read_tail});
    dirty.series.push_back({trials.label, run.dirty_bytes.points()});
    for (auto& point : dirty.series.back().points) point.second /= kMiB;
    // A hit takes no time, which a logarithmic axis cannot show.
    for (Chart* chart : {&over_time, &tail})
      std::erase_if(chart->series.back().points, [](auto point) { return point.second <= 0; });
  }
  for (const Chart& chart : {over_time, tail, dirty, burst_chart(firsts)}) page.chart(chart);
  return page.html();
}

}  // namespace lull
