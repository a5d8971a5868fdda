#include <gtest/gtest.h>

#include "tests/support/loads.h"

namespace lull::test {
namespace {

double seconds_at(const RecordingStorage::Entry& entry) {
  return to_seconds(entry.at.time_since_epoch());
}

TEST(PolicyRules, AHotSectorIsWrittenAtItsAgeAndNotBefore) {
  for (const std::string policy :
       {"pu", "purp", "ipu", "aipu", "sprite", "ldcl", "ldcl-oaw", "watermark"}) {
    Rig rig({"policy=" + policy, "max-age=10s"});
    for (; rig.loop.now() < TimePoint(12s); rig.loop.run_for(50ms)) rig.write({512, 512});
    const auto writes = rig.storage.entries(IoOp::kWrite);
    ASSERT_EQ(writes.size(), 1U) << policy;
    EXPECT_NEAR(seconds_at(writes[0]), 10, 0.001) << policy;
    EXPECT_FALSE(rig.storage.entries(IoOp::kFlush).empty()) << policy;
  }
}

TEST(PolicyRules, EachSectorOfAPageHasItsOwnAge) {
  Rig rig({"policy=ipu", "max-age=5m"});
  rig.write({0, 512});
  rig.loop.run_for(100s);
  rig.write({512, 512});
  rig.loop.run_for(1h);
  const auto writes = rig.storage.entries(IoOp::kWrite);
  ASSERT_EQ(writes.size(), 2U);
  EXPECT_NEAR(seconds_at(writes[0]), 300, 0.001);
  EXPECT_NEAR(seconds_at(writes[1]), 400, 0.001);
}

TEST(PolicyRules, WriteThroughWaitsAndAsyncHoldsOnlyPartialBlocks) {
  Rig through({"policy=wt"});
  EXPECT_EQ(through.finish(through.start(Op::kWrite, {0, 4096})).latency(), 5ms);
  Rig async({"policy=async"});
  async.write({0, 512});
  async.write({8192, 4096});
  async.loop.run_for(1s);
  ASSERT_EQ(async.storage.entries(IoOp::kWrite).size(), 1U);
  EXPECT_EQ(async.storage.entries(IoOp::kWrite)[0].bytes, (ByteRange{8192, 4096}));
}

TEST(PolicyRules, DeclusteringSpreadsABurstOverItsRange) {
  Rig rig({"policy=ldcl", "max-age=12s"});
  write_scattered(rig, 220);
  rig.loop.run_for(13s);
  EXPECT_EQ(rig.bursts, std::vector<uint64_t>(11, 20));
}

TEST(PolicyRules, OpportunisticWritesWaitWhileTheQueueIsLong) {
  for (const bool opportunistic : {false, true}) {
    Rig rig({opportunistic ? "policy=ldcl-oaw" : "policy=ldcl", "max-age=2s"});
    write_scattered(rig, 5);
    Random random(1);
    for (int reader = 0; reader < 40; ++reader) read_without_pause(rig, random, TimePoint(3s));
    rig.loop.run_for(5s);
    const auto writes = rig.storage.entries(IoOp::kWrite);
    ASSERT_EQ(writes.size(), 5U);
    EXPECT_EQ(seconds_at(writes[0]) > 3, opportunistic);
  }
}

// A cache of 4 MiB has 1024 pages, of which 960 may be dirty.

TEST(PolicyRules, Svr4WritesOneSliceOfThePoolEachSecondHoweverYoung) {
  Rig rig({"policy=svr4", "max-age=8s", "cache-size=4M"});
  write_scattered(rig, 700);
  rig.loop.run_for(9s);
  const auto writes = rig.storage.entries(IoOp::kWrite);
  ASSERT_EQ(writes.size(), 700U);
  EXPECT_LT(seconds_at(writes[0]), 4);
  EXPECT_EQ(std::ranges::max(rig.bursts), 1024U / 8);
}

TEST(PolicyRules, Svr4ComesRoundToAHotPageOnceInMaxAge) {
  Rig rig({"policy=svr4", "max-age=8s", "cache-size=4M"});
  for (; rig.loop.now() < TimePoint(24500ms); rig.loop.run_for(70ms)) rig.write({0, 4096});
  const auto writes = rig.storage.entries(IoOp::kWrite);
  ASSERT_EQ(writes.size(), 3U);
  EXPECT_NEAR(seconds_at(writes[2]) - seconds_at(writes[1]), 8, 0.001);
}

TEST(PolicyRules, Svr4WithAnAgeTestWritesAPageAtItsFirstVisitAfterMaxAge) {
  Rig rig({"policy=svr4", "slice-age-test=on", "max-age=8s", "cache-size=4M"});
  write_scattered(rig, 700);
  rig.loop.run_for(17s);
  const auto writes = rig.storage.entries(IoOp::kWrite);
  ASSERT_EQ(writes.size(), 700U);
  EXPECT_GE(seconds_at(writes[0]), 8);
  EXPECT_EQ(std::ranges::max(rig.bursts), 1024U / 8);
}

TEST(PolicyRules, Svr4WritesWhatHasNoPageAtItsAge) {
  Rig rig({"policy=svr4", "max-age=8s"});
  rig.finish(rig.start(Op::kZero, {0, kMiB}));
  rig.loop.run_for(20s);
  const auto zeroes = rig.storage.entries(IoOp::kZero);
  ASSERT_EQ(zeroes.size(), 1U);
  EXPECT_NEAR(seconds_at(zeroes[0]), 8, 0.001);
}

TEST(PolicyRules, WatermarkWritesNothingYoungBelowHalfACache) {
  Rig rig({"policy=watermark", "cache-size=4M"});
  write_scattered(rig, 479);
  rig.loop.run_for(10s);
  EXPECT_TRUE(rig.storage.entries(IoOp::kWrite).empty());
}

TEST(PolicyRules, WatermarkWritesTheOldestFromHalfACacheDownTo45Percent) {
  Rig rig({"policy=watermark", "cache-size=4M"});
  for (uint64_t i = 480; i > 0; --i, rig.loop.run_for(1ms)) rig.write({i * kMiB, 4096});
  rig.loop.run_for(10s);
  const auto writes = rig.storage.entries(IoOp::kWrite);
  EXPECT_EQ(writes.size(), 480U - 432);
  for (const auto& write : writes) EXPECT_GT(write.bytes.offset, 432 * kMiB);
}

}  // namespace
}  // namespace lull::test
