#include "lab/report/comparison.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "common/bytes.h"
#include "lab/report/verdict.h"
#include "text/text.h"

namespace lull {
namespace {

// A hit takes no time, which a logarithmic axis cannot show.
constexpr double kLeastShownMs = 0.01;

std::vector<std::pair<double, double>> on_log_axis(std::vector<std::pair<double, double>> points) {
  for (auto& point : points) point.second = std::max(point.second, kLeastShownMs);
  return points;
}

constexpr const char* kWithoutLullIs =
    "\"without lull\" is lull's own stand-in for the bare disk under Linux's mq-deadline, with no "
    "page cache: policy=none queue-order=deadline.";

std::vector<std::string> sentences_after(const Verdict& verdict,
                                         const std::vector<RunResult>& without_lull) {
  std::vector<std::string> sentences;
  sentences.reserve(verdict.costs.size());
  for (const std::string& cost : verdict.costs) sentences.push_back("The price: " + cost + ".");
  if (sentences.empty() && !verdict.best.empty() && verdict.ranking.size() > 1)
    sentences.emplace_back("No other policy is clearly better in any of the four.");
  for (const Trials& bare : group_trials(without_lull)) {
    if (verdict.best.empty()) break;
    sentences.push_back(
        fmt::format("The disk {} has a p99 of {} ms for readers and {} ms for writers.", bare.label,
                    figure_text(readers_wait_ms, bare.mean(readers_wait_ms)),
                    figure_text(writers_wait_ms, bare.mean(writers_wait_ms))));
  }
  if (!without_lull.empty()) sentences.emplace_back(kWithoutLullIs);
  return sentences;
}

}  // namespace

TextTable Comparison::summary() const {
  std::vector<std::pair<const char*, Measure>> columns{
      {"read mean ms", [](const RunResult& r) { return r.stats.read.mean_ms; }},
      {"read p99 ms", readers_wait_ms},
      {"read max ms", [](const RunResult& r) { return r.stats.read.max_ms; }},
      {"writers p99 ms", writers_wait_ms},
      {"flush max ms", [](const RunResult& r) { return r.stats.flush.max_ms; }},
      {"max age s", age_at_risk_s},
      {"written MiB", [](const RunResult& r) {
         return static_cast<double>(r.stats.storage.bytes_written) / kMiB;
       }}};
  if (shows_elapsed)
    columns.emplace_back("elapsed s", [](const RunResult& r) { return r.elapsed_s; });
  columns.emplace_back("write MiB/s", write_mib_s);
  TextTable::Row header{"policy"};
  for (const auto& [name, measure] : columns) header.emplace_back(name);
  TextTable table(header, 1);
  std::vector<Trials> groups = group_trials(runs);
  std::ranges::copy(group_trials(without_lull), std::back_inserter(groups));
  for (const Trials& trials : groups) {
    TextTable::Row row{trials.label};
    for (const auto& [name, measure] : columns) {
      row.push_back(figure_text(measure, trials.mean(measure)));
      if (trials.runs.size() > 1)
        row.back() += " +-" + figure_text(measure, trials.margin(measure));
    }
    table.add(row);
  }
  return table;
}

std::string Comparison::text() const {
  const Verdict verdict = Verdict::of(group_trials(runs));
  std::string text = fmt::format("{}\n\n{}\n{}.\n", setting, summary().text(), verdict.headline);
  for (const std::string& sentence : sentences_after(verdict, without_lull))
    text += sentence + "\n";
  return text;
}

std::string Comparison::json() const {
  nlohmann::ordered_json all;
  for (const RunResult& run : runs) {
    all["runs"].push_back({{"policy", run.policy},
                           {"trial", run.trial},
                           {"sweep", run.sweep},
                           {"elapsed_s", run.elapsed_s},
                           {"drain_s", run.drain_s},
                           {"write_bytes_s", write_mib_s(run) * kMiB},
                           {"stats", run.stats}});
  }
  const Verdict verdict = Verdict::of(group_trials(runs));
  all["verdict"] = {{"best", verdict.best}, {"text", verdict.headline}, {"costs", verdict.costs}};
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
    header.emplace_back("write_bytes_s");
    row.push_back(fmt::format("{}", write_mib_s(run) * kMiB));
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
  const std::vector<Trials> groups = group_trials(runs);
  const Verdict verdict = Verdict::of(groups);
  Chart balance{.title = "Who waits: lower and further left is better",
                .x = {"readers' p99, ms", true},
                .y = {"writers' p99, ms", true},
                .named_points = true};
  Chart reads{"Read latency over time", {"seconds"}, {"slowest read, ms", true}};
  Chart writes{"Write latency over time", {"seconds"}, {"slowest write or flush, ms", true}};
  Chart tail{"The latency tail", {"percentile of reads", true, true}, {"ms", true}};
  Chart dirty{"Dirty data over time", {"seconds"}, {"MiB"}};
  std::vector<std::pair<std::string, const RunResult*>> firsts;
  std::vector<Trials> shown;
  shown.reserve(groups.size());
  for (const std::string& label : verdict.ranking)
    shown.push_back(*std::ranges::find(groups, label, &Trials::label));
  std::ranges::copy(group_trials(without_lull), std::back_inserter(shown));
  for (const Trials& trials : shown) {
    const std::string& label = trials.label;
    const RunResult& run = *trials.runs[0];
    firsts.emplace_back(label, &run);
    balance.series.push_back(
        {label, on_log_axis({{std::max(trials.mean(readers_wait_ms), kLeastShownMs),
                              trials.mean(writers_wait_ms)}})});
    reads.series.push_back({label, on_log_axis(run.read_ms.points())});
    writes.series.push_back({label, on_log_axis(run.write_ms.points())});
    tail.series.push_back({label, on_log_axis(run.read_tail)});
    std::erase_if(tail.series.back().points, [](auto point) { return point.first > 0.5; });
    dirty.series.push_back({label, run.dirty_bytes.points()});
    for (auto& point : dirty.series.back().points) point.second /= kMiB;
  }

  HtmlPage page(verdict.headline);
  for (const std::string& sentence : sentences_after(verdict, without_lull))
    page.paragraph(sentence);
  page.chart(balance);
  for (const std::string& line : split(setting, '\n')) page.paragraph(line);
  page.table(summary());
  for (const Chart& chart : {reads, writes, tail, dirty, burst_chart(firsts)}) page.chart(chart);
  return page.html();
}

}  // namespace lull
