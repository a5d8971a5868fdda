#include <gtest/gtest.h>

#include "tests/devmodel/modelled_device.h"

namespace lull::test {
namespace {

using enum IoOp;

TEST(ModernDisk, WritesAreTakenAtOnceAndAFlushPaysForThem) {
  ModelledDevice disk("hdd-modern");
  for (int i = 0; i < 100; ++i) EXPECT_LT(disk.write_anywhere(), 1ms);
  const Duration flush = disk.time(kFlush);
  // In their order of arrival they would take 13 ms each.
  EXPECT_GT(flush, 200ms);
  EXPECT_LT(flush, 600ms);
  EXPECT_LT(disk.time(kFlush), 1ms);
}

TEST(ModernDisk, ItEmptiesItsCacheWhileIdleAndLetsAReadComeBetween) {
  ModelledDevice disk("hdd-modern");
  for (int i = 0; i < 100; ++i) disk.write_anywhere();
  EXPECT_LT(disk.time(kRead, kGiB), 50ms);
  disk.loop.run_for(1s);
  EXPECT_LT(disk.time(kFlush), 1ms);
}

TEST(ModernDisk, AFlushHoldsUpTheReadsBehindIt) {
  ModelledDevice disk("hdd-modern");
  const double alone = disk.rate({kRead}, 5s);
  const auto beside = disk.rates({{kRead}, {.op = kWrite, .depth = 30}, {kFlush, true, 0}}, 5s);
  EXPECT_LT(beside[0], alone / 4);
}

TEST(ShingledDisk, ASmallOneFallsTooAndRecoversWhenIdle) {
  ModelledDevice disk("hdd-smr", 8 * kGiB);
  const double fresh = disk.rate({kWrite}, 2s);
  disk.rate({kWrite}, 10s);
  EXPECT_LT(disk.rate({kWrite}, 60s), fresh / 20);
  disk.loop.run_for(10min);
  EXPECT_GT(disk.rate({kWrite}, 2s), 0.9 * fresh);
}

TEST(ShingledDisk, AStreamGoesPastThePersistentCache) {
  ModelledDevice disk("hdd-smr", 8 * kGiB);
  for (uint64_t at = 0; at < 2 * kGiB; at += kMiB) ASSERT_LT(disk.time(kWrite, at, kMiB), 100ms);
}

TEST(ShingledDisk, ScatteredWritesBreakUpALaterSequentialRead) {
  ModelledDevice disk("hdd-smr");
  const uint64_t far = 2000 * kGiB;
  const Duration whole = disk.time(kRead, far - kGiB, 8 * kMiB);
  for (uint64_t at = 0; at < 8 * kMiB; at += kMiB / 2) disk.time(kWrite, far + at);
  disk.time(kFlush);
  EXPECT_GT(disk.time(kRead, far, 8 * kMiB), 1.5 * whole);
}

TEST(Stick, WritesAreCheapWithinTheOpenBlocksAndDearBeyondThem) {
  const auto mean_for = [](uint64_t places, int64_t writes) {
    ModelledDevice stick("usb-stick");
    Duration total{};
    for (int64_t i = 0; i < writes; ++i) total += stick.time(kWrite, i % places * kGiB + i * 4096);
    return total / writes;
  };
  EXPECT_LT(mean_for(4, 100), 1ms);
  EXPECT_GT(mean_for(5, 1000), 15ms);  // Enough for the stalls to have their part.
}

TEST(Stick, ALongCopyNeverStalls) {
  ModelledDevice stick("usb-stick");
  for (uint64_t at = 0; at < 2 * kGiB; at += kMiB) ASSERT_LT(stick.time(kWrite, at, kMiB), 50ms);
}

TEST(Stick, ItHasNoDiscardAndWritesItsZeroes) {
  ModelledDevice stick("usb-stick");
  EXPECT_FALSE(stick.info().can_discard || stick.info().fast_zero);
  EXPECT_GT(stick.time(kZero, 0, 64 * kMiB), 2s);
}

TEST(NetworkVolume, MostReadsTakeTheRoundTripAndAFewFarLonger) {
  ModelledDevice volume("network");
  std::vector<Duration> times(10'000);
  for (Duration& time : times) time = volume.time(kRead);
  std::ranges::sort(times);
  EXPECT_GT(times[0], 8ms);
  EXPECT_LT(times[5000], 9ms);
  EXPECT_GT(times[9990], 25ms);
}

}  // namespace
}  // namespace lull::test
