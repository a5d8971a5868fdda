#include "lab/papers/experiments.h"

#include <array>

#include "lab/report/comparison.h"
#include "lab/virtual_run.h"
#include "text/text.h"

namespace lull {
namespace {

using Figure = Experiment::Figure;
using Stream = Workload::Stream;
using StreamOp = Stream::Op;

RunResult simulate(const std::string& settings, uint64_t disk_bytes, Duration duration,
                   std::vector<Stream> streams, uint64_t seed = 1) {
  return run_virtual(
      parse_settings(split(settings, ' ')),
      {.workload = {.disk_bytes = disk_bytes, .duration = duration, .streams = std::move(streams)},
       .seed = seed});
}

Figure within(const std::string& what, double published, double ours, double tolerance) {
  return {what, fmt::format("{:g}", published), ours, published * (1 - tolerance),
          published * (1 + tolerance)};
}

Experiment mogul() {
  const auto run = [](const std::string& settings) {
    return simulate(
        "model=dec-rz58 storage-block-size=8k cache-size=9824k cluster-size=0 read-ahead=0 "
        "write-limit=0 free-behind=off " +
            settings,
        48 * kMiB, 1h,
        {{.size = 8 * kKiB, .region = {0, 34 * kMiB}, .think = 4ms, .count = 10'000},
         {.op = StreamOp::kWrite,
          .sequential = true,
          .size = 8 * kKiB,
          .region = {34 * kMiB, 14 * kMiB},
          .interval = 50ms,
          .depth = 1}});
  };
  const RunResult immediate = run("policy=async");
  const RunResult pu = run("policy=pu");
  const RunResult aipu = run("policy=aipu");
  const RunResult aipu30 = run("policy=aipu scan-interval=30s cache-size=16M");
  const auto rate = [](const RunResult& r) {
    return static_cast<double>(r.stats.read.count) / r.elapsed_s;
  };
  return {
      .paper = "Mogul, A Better Update Policy",
      .choices =
          "The two files are spread over the whole stroke, as a file system spreads them. The "
          "reader takes 4 ms of CPU a read. AIPU-30 has 2,048 blocks of cache, since it holds up "
          "to a minute of writes.",
      .figures = {{"PU: worst read, s", "8-9", pu.stats.read.max_ms / 1000, 8 * 0.65, 9 * 1.35},
                  {"AIPU: worst read, ms", "746", aipu.stats.read.max_ms, 250, 750},
                  within("reads/s, immediate writes", 32, rate(immediate), 0.25),
                  within("reads/s, delayed writes", 38, rate(aipu), 0.25),
                  within("PU: mean age, s", 15, pu.stats.cache.mean_age_written_s, 0.1),
                  within("AIPU: mean age, s", 30, aipu.stats.cache.mean_age_written_s, 0.1),
                  within("AIPU-30: mean age, s", 45, aipu30.stats.cache.mean_age_written_s, 0.1)},
      .charts = {{"Read latency over time",
                  {"seconds"},
                  {"slowest read, ms", true},
                  {{"AIPU", aipu.read_ms.points()}, {"PU", pu.read_ms.points()}}}}};
}

void add_sapro_load(Experiment& experiment, int load,
                    const std::array<std::array<int, 3>, 3>& published) {
  constexpr int kTrials = 5;
  constexpr std::array kPolicies = {"svr4 slice-age-test=on", "ldcl", "ldcl-oaw"};
  constexpr std::array kNames = {"IPU", "LDCL", "LDCL+OAW"};
  std::array<std::array<double, 3>, 3> ours{};
  std::array<RunResult, 3> runs;
  for (size_t i = 0; i < kPolicies.size(); ++i) {
    for (int trial = 0; trial < kTrials; ++trial) {
      runs[i] = simulate(fmt::format("model=seagate-st31230n storage-block-size=4k max-age=60s "
                                     "cluster-size=0 read-ahead=0 policy={} cache-size={}",
                                     kPolicies[i], load == 1 ? "12M" : "5M"),
                         300 * kMiB, 1h,
                         {{.size = kKiB, .region = {0, 32 * kMiB}, .think = 20ms, .count = 10'000},
                          {.op = StreamOp::kWrite,
                           .region = {32 * kMiB, 268 * kMiB},
                           .interval = 13s,
                           .burst = 150,
                           .depth = 1},
                          {.op = StreamOp::kWrite,
                           .region = {32 * kMiB, 268 * kMiB},
                           .interval = 4s,
                           .poisson = true,
                           .burst = 20,
                           .depth = 1}},
                         trial);
      const LatencySummary& read = runs[i].stats.read;
      ours[i] = {ours[i][0] + read.mean_ms / kTrials, ours[i][1] + read.stdev_ms / kTrials,
                 ours[i][2] + read.max_ms / kTrials};
    }
  }
  constexpr std::array kMeasures = {"mean", "stdev", "worst"};
  constexpr std::array kLeftWithOaw = {1.0, 0.75, 0.55};
  for (size_t m = 0; m < kMeasures.size(); ++m) {
    for (size_t i = 0; i < kPolicies.size(); ++i) {
      Figure figure{fmt::format("load {}, {}: {}, ms", load, kNames[i], kMeasures[m]),
                    std::to_string(published[i][m]), ours[i][m]};
      if (m > 0 && i > 0) {
        figure.most = std::min(ours[i - 1][m], ours[0][m] * (i == 2 ? kLeftWithOaw[m] : 1));
      } else {
        figure.remark =
            "The paper's absolute times include its CPU and bus, and it does not give its writers.";
      }
      experiment.figures.push_back(figure);
    }
  }
  experiment.charts.push_back(
      burst_chart({{kNames[2], &runs[2]}, {kNames[1], &runs[1]}, {kNames[0], &runs[0]}}));
  experiment.charts.back().title += fmt::format(", load {}", load);
}

Experiment sapro() {
  Experiment experiment{
      .paper = "Achieving Predictable Response Time with an Intelligent File System Updater",
      .choices =
          "Writers dirty 150 scattered blocks every 13 s, and 20 every 4 s on average. The reader "
          "pauses 20 ms. The cache is 12 MiB, and 5 MiB for load 2. IPU is the paper's sliced scan "
          "with an age test; LDCL counts the blocks of one age, not of one slice. Means of five "
          "trials. The targets are the paper's order of the three, and its gains over IPU."};
  add_sapro_load(experiment, 1, {{{64, 100, 2890}, {60, 74, 1730}, {63, 69, 1320}}});
  add_sapro_load(experiment, 2, {{{70, 100, 2800}, {70, 93, 2050}, {62, 70, 1460}}});
  return experiment;
}

Experiment early_flush() {
  Experiment experiment{.paper = "Phillips, Early Flush with Bandwidth Estimation",
                        .choices =
                            "hdd-7200. Scattered writes are 32 KiB. The true rate is that of "
                            "draining the same data."};
  std::array<double, 2> rates{};
  for (const bool sequential : {true, false}) {
    const auto run = [&](const char* policy) {
      return simulate(fmt::format("model=hdd-7200 cache-size=2G write-limit=0 policy={}", policy),
                      64 * kGiB, 5s,
                      {{.op = StreamOp::kWrite,
                        .sequential = sequential,
                        .size = sequential ? kMiB : 32 * kKiB,
                        .region = {0, 64 * kGiB},
                        .interval = 1h,
                        .burst = 1000,
                        .depth = 1}});
    };
    const RunResult held = run("pu");
    const double rate = rates[sequential] =
        static_cast<double>(held.stats.storage.bytes_written) / held.drain_s;
    const std::string kind = sequential ? "sequential" : "scattered";
    experiment.figures.push_back(
        {kind + ": true rate, MB/s",
         "",
         rate / 1e6,
         {},
         {},
         "The true rates are the model's, and only set the targets for the estimates."});
    experiment.figures.push_back({kind + ": estimate at 5 s, MB/s", "",
                                  run("early-flush").stats.storage.bandwidth_bytes_s / 1e6,
                                  0.8 * rate / 1e6, 1.2 * rate / 1e6});
  }
  experiment.figures.push_back({"sequential over scattered", "20-40", rates[1] / rates[0], 20, 40});
  return experiment;
}

Experiment clustering() {
  // The time for a file of 16 MiB, with its write-back.
  const auto seconds = [](bool clustered, StreamOp op, bool sequential) {
    const uint64_t stride = (clustered ? 8 : 16) * kKiB;
    const RunResult run = simulate(
        std::string("model=sun-400mb storage-block-size=8k cache-size=4M queue-order=elevator ") +
            (clustered ? std::string("read-ahead=120k write-limit=240k write-limit-scope=all ") +
                             (sequential ? "cluster-size=120k policy=aipu cluster-eager=on"
                                         : "cluster-size=0 policy=async")
                       : "cluster-size=0 read-ahead=0 write-limit=0 free-behind=off policy=async"),
        400 * kMiB, 1h,
        {{.op = op,
          .sequential = sequential,
          .size = 8 * kKiB,
          .stride = stride,
          .region = {0, 2048 * stride},
          .think = 1ms,
          .count = 2048}});
    return run.elapsed_s + run.drain_s;
  };
  const auto gain = [&](StreamOp op, bool sequential) {
    return seconds(false, op, sequential) / seconds(true, op, sequential);
  };
  return {.paper = "McVoy and Kleiman, Extent-like Performance from a UNIX File System",
          .choices =
              "A file of 16 MiB, a cache of 4 MiB and 1 ms of CPU a block. D's gap is one unused "
              "block. An update overwrites whole blocks and so reads nothing, which makes it the "
              "same requests as a write. The write limit holds for all writes, as the paper's does "
              "for a file. The clustered run switches policy by access pattern, as the paper's "
              "kernel does by itself: aipu with eager clusters when it is sequential, and async "
              "without clusters when it is random.",
          .figures = {
              within("sequential read, A/D", 2.15, gain(StreamOp::kRead, true), 0.2),
              within("sequential write and update, A/D", 1.89, gain(StreamOp::kWrite, true), 0.2),
              within("random read, A/D", 1.04, gain(StreamOp::kRead, false), 0.1),
              within("random update, A/D", 0.83, gain(StreamOp::kWrite, false), 0.2)}};
}

Experiment non_blocking() {
  const auto rate = [](const char* fetch, uint64_t size, Duration think) {
    const RunResult run =
        simulate(fmt::format("model=hdd-7200 policy=aipu max-age=120s storage-block-size=4096 "
                             "cache-size=4G fetch={}",
                             fetch),
                 5 * kGiB, 60s,
                 {{.op = StreamOp::kWrite, .size = size, .region = {0, 5 * kGiB}, .think = think}});
    return static_cast<double>(run.stats.write.count) / 60;
  };
  const double blocking = rate("blocking", 2048, 10us);
  const auto gain = [&](const char* what, const char* fetch, uint64_t size, double published) {
    return Figure{what, fmt::format("{:g}", published), rate(fetch, size, 10us) / blocking,
                  0.7 * published};
  };
  return {
      .paper = "Campello et al., Non-blocking Writes to Files",
      .choices =
          "The 5 GiB cover the drive's whole stroke. Writes are aligned to their size. The 4 "
          "KiB writer pauses 1 ms, so that it does not fill the cache.",
      .figures = {
          within("blocking, writes/s", 97, blocking, 0.3),
          gain("background fetch, 2 KiB, times blocking", "async-bg", 2048, 6.7),
          gain("background fetch, 256 B, times blocking", "async-bg", 256, 29.5),
          {"lazy, 2 KiB, times blocking",
           "",
           rate("lazy", 2048, 10us) / blocking,
           {},
           {},
           "The paper gives no figure for lazy fetch at 2 KiB."},
          gain("lazy, 256 B, times blocking", "lazy", 256, 45.4),
          {"lazy, 4 KiB, times blocking",
           "1",
           rate("lazy", 4096, 1ms) / rate("blocking", 4096, 1ms),
           {},
           {},
           "A write of 4 KiB needs no fetch in any mode, so that ratio is 1 by construction."}}};
}

constexpr auto kExperiments =
    std::to_array<std::pair<const char*, Experiment (*)()>>({{"mogul", mogul},
                                                             {"sapro", sapro},
                                                             {"early-flush", early_flush},
                                                             {"clustering", clustering},
                                                             {"non-blocking", non_blocking}});

}  // namespace

std::vector<std::string> experiment_names() {
  std::vector<std::string> names(kExperiments.size());
  std::ranges::transform(kExperiments, names.begin(),
                         [](const auto& entry) { return entry.first; });
  return names;
}

Experiment run_experiment(size_t index) {
  Experiment experiment = kExperiments.at(index).second();
  experiment.name = kExperiments[index].first;
  return experiment;
}

}  // namespace lull
