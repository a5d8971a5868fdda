#include <fmt/core.h>

#include <atomic>
#include <filesystem>
#include <future>
#include <set>

#include "cli/commands.h"
#include "cli/lab/live_run.h"
#include "cli/print/progress_line.h"
#include "cli/trace/trace_options.h"
#include "common/system/files.h"
#include "daemon/process.h"
#include "devmodel/modelled_storage.h"
#include "host/output/output_file.h"
#include "lab/report/comparison.h"
#include "lab/virtual_run.h"
#include "policies/registry.h"
#include "storage/registry.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

struct PlannedRun {
  std::vector<std::string> words;
  Settings settings;
  std::map<std::string, std::string> sweep;
  uint64_t trial = 0;
  bool without_lull = false;
};

bool names_a_users_file(const std::string& key) {
  return key == "file" || key == "uri" || key == "control" || key == "stats-file" ||
         key == "trace-file" || key == "journal";
}

std::vector<std::map<std::string, std::string>> sweep_points(const Arguments& arguments) {
  std::vector<std::map<std::string, std::string>> points(1);
  if (!arguments.has("--sweep")) return points;
  for (const std::string& sweep : arguments.options.at("--sweep")) {
    if (sweep.find('=') == sweep.npos) throw UsageError("--sweep: write it as KEY=A,B");
    const auto [key, values] = split_setting(sweep);
    if (key == "policy") throw UsageError("--sweep: for policies, use --policies");
    for (auto point : std::exchange(points, {})) {
      for (const std::string& value : split(values, ',')) {
        point[key] = value;
        points.push_back(point);
      }
    }
  }
  return points;
}

std::vector<std::string> on_scratch_storage(std::vector<std::string> words) {
  // What a config file names is overridden by these.
  std::erase_if(
      words, [](const std::string& word) { return names_a_users_file(split_setting(word).first); });
  words.insert(words.end(),
               {"uri=", "file=", "stats-file=none", "trace-file=none", "journal=none"});
  return words;
}

// The same disk as that of `run`, with none of the settings that are about lull.
PlannedRun without_lull(const PlannedRun& run) {
  std::vector<std::string> words{"policy=none", "queue-order=deadline"};
  std::map<std::string, std::string> sweep;
  const auto keep = [&](const std::string& key, const auto& value) {
    if (value) words.push_back(fmt::format("{}={}", key, *value));
    if (run.sweep.contains(key)) sweep[key] = run.sweep.at(key);
  };
  keep("model", std::optional(run.settings.model));
  keep("size", run.settings.size);
  keep("sector-size", run.settings.sector_size);
  keep("storage-block-size", run.settings.storage_block_size);
  keep("queue-depth", run.settings.queue_depth);
  return {on_scratch_storage(words), parse_settings(words), sweep, run.trial, true};
}

void add_runs_without_lull(std::vector<PlannedRun>& runs, size_t from) {
  const size_t end = runs.size();
  for (size_t i = from; i < end; ++i) {
    const PlannedRun bare = without_lull(runs[i]);
    const auto is_same = [&](const PlannedRun& other) { return other.sweep == bare.sweep; };
    if (std::ranges::none_of(std::span(runs).subspan(end), is_same)) runs.push_back(bare);
  }
}

// Those on the words alone have been printed before any command runs.
void print_ignored_settings(const Arguments& arguments, const std::vector<std::string>& policies) {
  const std::vector<std::string> said = remarks_on(arguments.words);
  std::vector<std::string> words = arguments.words;
  std::set<std::string> remarks;
  for (const auto& sweep : sweep_points(arguments)) {
    for (const auto& [key, value] : sweep) words.push_back(fmt::format("{}={}", key, value));
    for (const std::string& remark : remarks_on_ignored(words, policies)) remarks.insert(remark);
    words.resize(arguments.words.size());
  }
  for (const std::string& remark : remarks) {
    if (std::ranges::count(said, remark) == 0) log::warn("{}", remark);
  }
}

// Trials are outermost, so that live runs of the policies interleave.
std::vector<PlannedRun> plan_runs(const Arguments& arguments) {
  const Settings given = parse_settings(arguments.words, {.model = "hdd-7200", .policy = ""});
  if (const StorageEntry& storage = find_storage(given); storage.persistent())
    fmt::print(stderr, "lull: compare works on scratch storage, and leaves {} alone\n",
               storage.place_in(given));
  const bool all = !arguments.has("--policies") && (given.policy.empty() || given.policy == "all");
  std::vector<std::string> policies = all ? caching_policy_names() : std::vector{given.policy};
  if (arguments.has("--policies")) policies = split(arguments.get("--policies"), ',');
  const bool has_table =
      arguments.has("--html") || !(arguments.has("--json") || arguments.has("--csv"));
  std::vector<PlannedRun> runs;
  for (uint64_t trial = 0; trial < arguments.whole("--trials", 1, 1000, 1); ++trial) {
    const size_t first = runs.size();
    for (const auto& sweep : sweep_points(arguments)) {
      for (const std::string& policy : policies) {
        std::vector<std::string> words = arguments.words;
        words.insert(words.end(),
                     {"model=" + given.model, "policy=" + std::string(find_policy(policy).name)});
        for (const auto& [key, value] : sweep) words.push_back(fmt::format("{}={}", key, value));
        const Settings settings = parse_settings(words);
        checked_policy(settings);
        find_model(settings.model);
        runs.push_back({on_scratch_storage(words), settings, sweep, trial});
      }
    }
    if (all && has_table) add_runs_without_lull(runs, first);
  }
  print_ignored_settings(arguments, policies);
  return runs;
}

// A bare word is the setting `file`, but with no load given it was surely meant as that.
void check_load_is_named(const Arguments& arguments) {
  for (const char* kind : {"--workload", "--trace", "--fio", "--command"}) {
    if (arguments.has(kind)) return;
  }
  for (const std::string& word : arguments.words) {
    if (split_setting(word).second != word) continue;
    const bool is_file = std::filesystem::exists(word);
    const char* const kind = word.ends_with(".fio")                ? "--fio"
                             : is_file && !word.ends_with(".toml") ? "--trace"
                                                                   : "--workload";
    if (!is_file) load_workload(word);  // Which names the nearest.
    throw UsageError(
        fmt::format("a load needs its option; run:\n  lull compare {} {}", kind, shell_word(word)));
  }
}

LabLoad read_load(const Arguments& arguments) {
  const std::vector<std::string> kinds{"--workload", "--trace", "--fio", "--command"};
  arguments.at_most_one_of(kinds);
  for (const Command::Option& option : with_trace_options({})) {
    if (arguments.has(option.name) && !arguments.has("--trace"))
      throw UsageError(option.name + ": it goes only with --trace");
  }
  const auto duration = arguments.parsed("--duration", parse_duration);
  if (duration == 0s) throw UsageError("--duration: it must be more than zero");
  LabLoad load{.seed = arguments.whole("--seed", 0, UINT64_MAX, 1)};
  if (arguments.has("--workload")) {
    load.workload = load_workload(arguments.get("--workload"));
  } else if (arguments.has("--trace")) {
    const std::string path = arguments.get("--trace");
    load.trace = std::make_shared<Trace>(trace_source(arguments, {path}));
    load.workload = {
        .name = path == "-" ? "standard input" : std::filesystem::path(path).filename(),
        .disk_bytes = load.trace->disk_bytes()};
  } else if (arguments.has("--fio") || arguments.has("--command")) {
    load.workload.name = arguments.get("--fio", arguments.get("--command"));
  } else {
    throw UsageError("give one of " + join(kinds, ", ") + "; the built-in workloads are " +
                     join(built_in_workloads(), ", "));
  }
  load.workload.duration = duration.value_or(load.workload.duration);
  return load;
}

RunResult carry_out_run(const Arguments& arguments, const PlannedRun& run, LabLoad load,
                        const std::optional<FioJob>& job) {
  load.seed += run.trial;
  uint64_t& disk_bytes = load.workload.disk_bytes;
  const uint64_t needed = job ? job->least_disk_bytes() : disk_bytes;
  if (run.settings.size.value_or(needed) < needed)
    throw UsageError("size: this load needs a disk of " + format_size(needed));
  disk_bytes =
      run.settings.size.value_or(disk_bytes > 0 ? disk_bytes : std::max(needed, 16 * kGiB));
  const LiveRun live{run.words, disk_bytes, !run.settings.journal.empty(), load.workload.duration};
  RunResult result = job                          ? live.run_fio(*job)
                     : arguments.has("--command") ? live.run_command(arguments.get("--command"))
                     : arguments.has("--live")
                         ? live.send(load)
                         : run_virtual(run.settings, load, throw_if_interrupted);
  result.policy = run.without_lull ? Comparison::kWithoutLull : run.settings.policy;
  result.sweep = run.sweep;
  result.trial = run.trial;
  return result;
}

// All of them, or after an interrupt those that had finished.
std::vector<RunResult> carry_out(const std::vector<PlannedRun>& plan, unsigned threads,
                                 const std::function<RunResult(const PlannedRun&)>& run) {
  std::vector<std::optional<RunResult>> results(plan.size());
  std::atomic<size_t> next{0};
  std::atomic<size_t> done{0};
  const auto work = [&] {
    try {
      for (size_t i = 0; !interrupted() && (i = next++) < plan.size(); ++done)
        results[i] = run(plan[i]);
    } catch (...) {
      next = plan.size();
      if (!interrupted()) throw;
    }
  };
  std::vector<std::future<void>> workers(threads);
  for (auto& worker : workers) worker = std::async(std::launch::async, work);
  ProgressLine progress;
  for (auto& worker : workers) {
    while (worker.wait_for(100ms) != std::future_status::ready) {
      const size_t at = std::min(done.load(), plan.size() - 1);
      progress.show(static_cast<double>(at) / static_cast<double>(plan.size()),
                    fmt::format("run {} of {}: {}", at + 1, plan.size(), plan[at].settings.policy));
    }
    worker.get();
  }
  std::vector<RunResult> finished;
  for (std::optional<RunResult>& result : results) {
    if (result) finished.push_back(std::move(*result));
  }
  if (finished.empty()) throw_if_interrupted();
  return finished;
}

void check_page(const Arguments& arguments, std::vector<std::string> inputs) {
  if (!arguments.has("--html")) return;
  inputs.insert(inputs.end(), {arguments.get("--workload"), arguments.get("--fio")});
  for (const std::string& input : inputs) {
    if (same_file(arguments.get("--html"), input))
      throw UsageError("--html: it would overwrite " + input);
  }
  check_output("--html", arguments.get("--html"), OutputKind::kPage);
}

int compare(Arguments arguments) {
  arguments.at_most_one_of({"--json", "--csv"});
  check_load_is_named(arguments);
  std::vector<std::string> files;
  if (arguments.has("--trace")) files = trace_files({arguments.get("--trace")});
  // As a shell passes --trace sda.blktrace.*
  std::erase_if(arguments.words, [&](const std::string& word) {
    return std::ranges::any_of(files,
                               [&](const std::string& file) { return same_file(file, word); });
  });
  const std::vector<PlannedRun> plan = plan_runs(arguments);
  files.push_back(plan[0].settings.file);
  check_page(arguments, files);
  if (files.size() > 1 && (arguments.options.at("--trace").size() > 1 || !files.back().empty())) {
    print_message("lull: only " + arguments.get("--trace") +
                  " is replayed; lull trace convert joins several traces");
  }
  const LabLoad load = read_load(arguments);
  const auto job = arguments.parsed("--fio", [](const std::string& path) { return FioJob(path); });
  const bool for_scripts = arguments.has("--json") || arguments.has("--csv");
  if (load.trace && for_scripts) print_message("lull: trace: " + load.trace->summary().line());
  if (load.trace) print_trace_notes(load.trace->summary());
  if (job) {
    for (const std::string& note : job->notes()) print_message("lull: " + note);
  }

  const bool external = job || arguments.has("--command");
  const bool live = external || arguments.has("--live");
  log::set_level(live ? log::Level::kWarn : log::Level::kError);
  catch_interrupts();
  const unsigned threads = live ? 1 : std::clamp(std::thread::hardware_concurrency(), 1U, 8U);
  const auto run = [&](const PlannedRun& each) {
    return carry_out_run(arguments, each, load, job);
  };
  Comparison comparison{.shows_elapsed = external};
  for (RunResult& result : carry_out(plan, threads, run)) {
    const bool bare = result.policy == Comparison::kWithoutLull;
    (bare ? comparison.without_lull : comparison.runs).push_back(std::move(result));
  }
  if (comparison.runs.empty()) throw_if_interrupted();
  const size_t finished = comparison.runs.size() + comparison.without_lull.size();

  const Workload& workload = load.workload;
  comparison.setting = fmt::format(
      "{}; model={}, {}",
      workload.description.empty() ? workload.name : workload.name + ": " + workload.description,
      plan[0].settings.model, live ? "live" : fmt::format("virtual clock, seed {}", load.seed));
  if (load.trace) comparison.setting += "\ntrace: " + load.trace->summary().line();
  if (load.trace && workload.duration > 0s && workload.duration <= load.trace->summary().duration)
    comparison.setting += "; only the first " + format_duration(workload.duration) + " is replayed";
  const std::string part = fmt::format("interrupted after {} of {} runs", finished, plan.size());
  const bool whole = finished == plan.size();
  if (!whole) comparison.setting += "\n" + part;
  if (arguments.has("--html"))
    write_output(arguments.get("--html"), OutputKind::kPage, comparison.html());
  fmt::print("{}", arguments.has("--json")  ? comparison.json()
                   : arguments.has("--csv") ? comparison.csv()
                                            : comparison.text());
  if (!whole) print_message("lull: " + part);
  return whole ? 0 : 1;
}

}  // namespace

Command compare_command() {
  return {"compare",
          "[SETTINGS]",
          "Run one load under each policy, on scratch storage. The default model is hdd-7200.",
          with_trace_options(
              {{"--workload", "NAME|FILE",
                "A TOML file, or one of " + join(built_in_workloads(), ", ") + "."},
               {"--trace", "FILE", "Replay a block trace; - is standard input."},
               {"--fio", "JOB", "Run a fio job file."},
               {"--command", "CMD",
                "Run a shell command on an attached device, whose path is $1, $device or {}."},
               {"--policies", "A,B", "The policies; by default all, beside the disk without lull."},
               {"--sweep", "KEY=A,B",
                "Repeat for each value of a setting. May be given several times."},
               {"--live", "", "Serve through nbdkit on the real clock."},
               {"--duration", "TIME", "How long the load runs at most, in place of its own time."},
               {"--trials", "N", "Repeat with further seeds, and give 95% confidence intervals."},
               {"--seed", "N", "The first seed; 1 by default."},
               {"--json", "", "Print JSON."},
               {"--csv", "", "Print CSV."},
               {"--html", "FILE", "Also write a page with charts."}}),
          compare,
          false,
          "lull compare --workload bursts --policies wt,pu,adaptive",
          [](const SettingInfo& setting) {
            return setting.key == "journal" || !names_a_users_file(setting.key);
          }};
}

}  // namespace lull
