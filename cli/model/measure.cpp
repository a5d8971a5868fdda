#include <fmt/core.h>

#include <thread>

#include "cli/commands.h"
#include "cli/print/progress_line.h"
#include "common/random.h"
#include "common/system/mapping.h"
#include "storage/file/image_file.h"
#include "text/units.h"

namespace lull {
namespace {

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

Command model_measure_command() {
  return {"model measure",
          "DEVICE",
          "Measure a drive, by reads alone.",
          {{"--requests", "N", "How many reads; 2000 by default."}},
          measure_drive};
}

}  // namespace lull
