// The table of published figures in docs/drive-model.md. Each line that this prints is a row of it.

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <numeric>

#include "tests/devmodel/modelled_device.h"

namespace lull::test {
namespace {

using enum IoOp;

void expect_figure(const char* what, double modelled, double published) {
  fmt::print("{:58} {:9.4g} published, {:9.4g} modelled\n", what, published, modelled);
  EXPECT_NEAR(modelled, published, 0.25 * published) << what;
}

TEST(PublishedFigures, ModernDisk) {
  ModelledDevice disk("hdd-modern");
  expect_figure("sequential reads, MB/s", disk.megabytes_per_second({kRead, true, kMiB}), 275);
  expect_figure("sequential writes, MB/s", disk.megabytes_per_second({kWrite, true, kMiB}), 275);
  const double single = disk.rate({kRead});
  const double deep = disk.rate({.op = kRead, .depth = 16});
  expect_figure("random reads a second, depth 1", single, 76);
  expect_figure("random reads a second, depth 16", deep, 170);
  expect_figure("gain from depth", deep / single, 170.0 / 76);
  expect_figure("random writes a second, depth 16", disk.rate({.op = kWrite, .depth = 16}), 350);
}

TEST(PublishedFigures, ShingledDisk) {
  ModelledDevice streamed("hdd-smr");
  expect_figure("sequential writes, MB/s", streamed.megabytes_per_second({kWrite, true, kMiB}),
                190);

  ModelledDevice large("hdd-smr");
  uint64_t bytes = 0;
  for (; large.time(kWrite, 4 * bytes, 512 * kKiB) < 500ms; bytes += 512 * kKiB) {
  }
  expect_figure("GiB of large scattered writes until the fall", static_cast<double>(bytes) / kGiB,
                20);

  ModelledDevice disk("hdd-smr");
  while (disk.write_anywhere() < 500ms) {
  }
  expect_figure("random writes a second after the fall", disk.rate({kWrite}, 50h), 1.5);

  // Each of these fills one band, so the room that an idle hour makes is a count of bands.
  ModelledDevice rested("hdd-smr");
  uint64_t band = 0;
  const auto write_until_stall = [&] {
    const uint64_t first = band;
    while (rested.time(kWrite, band++ * 30 * kMiB, kMiB) < 500ms) {
    }
    return static_cast<double>(band - first);
  };
  write_until_stall();
  rested.loop.run_for(1h);
  const double seconds = 3600 / write_until_stall();
  fmt::print("seconds of idleness for each band recovered: 0.6 to 1.6 published, {:.3g} modelled\n",
             seconds);
  EXPECT_TRUE(seconds >= 0.6 && seconds <= 1.6);
}

// Linux had merged the sequential jobs' requests of 4 KiB, about 24 reads or 20 writes into one.
// Gives the times of the random reads, in rising order.
std::vector<Duration> expect_stick(const char* name, double copy,
                                   const std::array<double, 4>& published) {
  ModelledDevice stick(name);
  expect_figure("copy, MB/s", stick.megabytes_per_second({kWrite, true, kMiB}), copy);
  std::vector<Duration> reads;
  const std::vector<double> rates =
      stick.rates({{kRead}, {kWrite}, {kRead, true, 24 * 4096}, {kWrite, true, 20 * 4096, 1, kGiB}},
                  120s, &reads);
  expect_figure("four jobs: random reads a second", rates[0], published[0]);
  expect_figure("four jobs: random writes a second", rates[1], published[1]);
  expect_figure("four jobs: sequential reads of 4 KiB a second", 24 * rates[2], published[2]);
  expect_figure("four jobs: sequential writes of 4 KiB a second", 20 * rates[3], published[3]);
  EXPECT_NEAR(stick.rate({.op = kRead, .depth = 32}, 1s) / stick.rate({kRead}, 1s), 1, 0.02);
  std::ranges::sort(reads);
  return reads;
}

double seconds_at(const std::vector<Duration>& sorted, double fraction) {
  return to_seconds(sorted[static_cast<size_t>(fraction * static_cast<double>(sorted.size()))]);
}

TEST(PublishedFigures, Stick) {
  const std::vector<Duration> reads = expect_stick("usb-stick", 28.8, {43.2, 43.5, 1067, 878});
  expect_figure("four jobs: median read, s", seconds_at(reads, 0.5), 0.0248);
  expect_figure("four jobs: read p99.9, s", seconds_at(reads, 0.999), 1.42);
  const Duration stalled =
      std::accumulate(std::ranges::upper_bound(reads, 1s), reads.end(), Duration());
  expect_figure("four jobs: share of the time in stalls", to_seconds(stalled) / 120, 0.14);
}

TEST(PublishedFigures, SlowStick) {
  const std::vector<Duration> reads = expect_stick("usb-stick-slow", 40.8, {5.48, 5.48, 132, 109});
  expect_figure("four jobs: median read, s", seconds_at(reads, 0.5), 0.0099);
  expect_figure("four jobs: read p99, s", seconds_at(reads, 0.99), 1.48);
}

TEST(PublishedFigures, NetworkVolume) {
  expect_figure("sequential reads, MiB/s",
                ModelledDevice("network").rate({kRead, true, kMiB, 8}, 10s), 128);
  ModelledDevice volume("network");
  const ModelledDevice::Job deep{.op = kRead, .depth = 32};
  const double burst = volume.rate(deep, 50s);
  expect_figure("random reads a second in a burst, depth 32", burst, 3000);
  double seconds = 50;
  while (volume.rate(deep, 50s) > burst / 2) seconds += 50;
  expect_figure("seconds that the burst lasts", seconds, 2000);
  expect_figure("random reads a second after it", volume.rate(deep), 300);
}

}  // namespace
}  // namespace lull::test
