#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "cli/command_line.h"
#include "cli/print/progress_line.h"
#include "common/random.h"
#include "common/system/mapping.h"
#include "devmodel/fit/fit.h"
#include "host/control/control_protocol.h"
#include "host/output/output_file.h"
#include "lab/report/html_page.h"
#include "storage/file/image_file.h"
#include "text/units.h"

namespace lull {
namespace {

int list_models(const Arguments&) {
  TextTable table({"name", "checked against", "rpm", "size"}, 2);
  for (const std::string& name : built_in_drives()) {
    const Profile profile = load_profile(name);
    table.add({name, profile.validated ? "measurements" : "nothing",
               fmt::format("{:.0f}", profile.rpm), format_size(profile.sectors * kSectorBytes)});
  }
  fmt::print("{}", table.text());
  return 0;
}

Chart::Series distribution(const std::string& name, std::vector<double> times) {
  std::ranges::sort(times);
  Chart::Series series{name};
  for (size_t i = 0; i <= 400; ++i)
    series.points.emplace_back(times[i * (times.size() - 1) / 400], static_cast<double>(i) / 4);
  return series;
}

int replay_model(const Arguments& arguments) {
  if (arguments.has("--html")) check_output("--html", arguments.get("--html"), OutputKind::kPage);
  const Profile profile = load_profile(arguments.words[0]);
  const std::vector<MeasuredRequest> requests = read_measurement(arguments.words[1]);
  const std::vector<double> predicted = predict(profile, requests);
  const Accuracy result = accuracy(requests, predicted);
  const std::string verdict = fmt::format(
      "{}: demerit {:.3f} ms and correlation {:.3f} over {} requests; mean {:.2f} ms measured, "
      "{:.2f} ms predicted",
      profile.name, result.demerit_ms, result.correlation, requests.size(), result.measured_mean_ms,
      result.predicted_mean_ms);
  if (arguments.has("--html")) {
    std::vector<double> measured(requests.size());
    std::ranges::transform(requests, measured.begin(), &MeasuredRequest::service_ms);
    HtmlPage page(verdict);
    page.chart({"Service times",
                {"ms"},
                {"% of requests at most this long"},
                {distribution("measured", measured), distribution("predicted", predicted)}});
    write_output(arguments.get("--html"), OutputKind::kPage, page.html());
  }
  Json json{{"demerit_ms", result.demerit_ms},
            {"correlation", result.correlation},
            {"measured_mean_ms", result.measured_mean_ms},
            {"predicted_mean_ms", result.predicted_mean_ms}};
  for (const double ms : predicted) json["predicted_us"].push_back(std::round(ms * 1000));
  fmt::print("{}\n", arguments.has("--json") ? json_text(json) : verdict);
  return 0;
}

int fit_model(const Arguments& arguments) {
  Profile profile = fit_profile(read_measurement(arguments.words[0]));
  profile.name = "fitted";
  profile.source = "Fitted to a measurement";
  fmt::print("{}", to_toml(profile));
  return 0;
}

struct MeasuringRead final : IoRequest {
  void complete() override {}
};

// Random reads show the seeks and the layout. A read just before the last one waits for the platter
// to come round, and one just after it shows the buffer. Pauses vary, so that no rhythm of ours
// passes for the platter's, and span several turns, which tells the speed from the track's length.
int measure_drive(const Arguments& arguments) {
  const uint64_t count = arguments.whole("--requests", 1, 1'000'000, 2000);
  const ImageFile device(arguments.words[0],
                         {.read_only = true, .direct = DirectMode::kOn, .lock = false});
  const uint64_t unit = std::max<uint64_t>(4096, device.info().block_size);
  const uint64_t places = device.info().size / unit;
  if (places < 4096)
    throw Error(arguments.words[0] + " is too small to measure; it needs at least " +
                format_size(4096 * unit));
  const Mapping buffer(4 * unit);
  Random random(std::chrono::steady_clock::now().time_since_epoch().count());
  MeasuringRead read;
  read.data = buffer.data();
  std::string text = "op,sector,sectors,service_us,think_us\n";
  ProgressLine progress;
  TimePoint start = std::chrono::steady_clock::now();
  for (uint64_t i = 0; i < count; ++i) {
    const double choice = random.uniform();
    read.offset = choice < 0.6   ? random.below(places) * unit
                  : choice < 0.9 ? read.offset - random.between(1, 4) * unit
                                 : read.offset + read.length;
    read.length = random.between(1, 2) * unit;
    if (read.offset > (places - 2) * unit) read.offset = random.below(places - 2) * unit;
    if (const int error = device.perform(read))
      throw Error("cannot read " + arguments.words[0] + ": " + errno_text(error));
    const TimePoint end = std::chrono::steady_clock::now();
    progress.show(static_cast<double>(i) / static_cast<double>(count),
                  fmt::format("read {} of {}", i, count));
    std::this_thread::sleep_for(Duration(random.below(24'000'000)));
    const TimePoint next = std::chrono::steady_clock::now();
    text += fmt::format("R,{},{},{},{}\n", read.offset / kSectorBytes, read.length / kSectorBytes,
                        (end - start) / 1us, (next - end) / 1us);
    start = next;
  }
  fmt::print("{}", text);
  return 0;
}

}  // namespace

void add_model_commands(Commands& commands) {
  commands.push_back({"model list", "", "List the built-in drives.", {}, list_models});
  commands.push_back(
      {"model show", "NAME", "Print a drive's profile.", {}, [](const Arguments& arguments) {
         fmt::print("{}", to_toml(load_profile(arguments.words[0])));
         return 0;
       }});
  commands.push_back({"model replay",
                      "MODEL MEASURED.csv",
                      "Run a measurement's requests on a model, and compare the times.",
                      {{"--json", "", "Print JSON, with each predicted time."},
                       {"--html", "FILE", "Also draw both distributions."}},
                      replay_model});
  commands.push_back(
      {"model fit", "MEASURED.csv", "Print a profile that matches a measurement.", {}, fit_model});
  commands.push_back({"model measure",
                      "DEVICE",
                      "Measure a drive, by reads alone.",
                      {{"--requests", "N", "How many reads; 2000 by default."}},
                      measure_drive});
}

}  // namespace lull
