#include <gtest/gtest.h>

#include "policies/registry.h"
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

TEST(PolicyRules, AdjacentWritesGoOutMerged) {
  for (const std::string& policy : policy_names()) {
    Rig rig({"policy=" + policy});
    for (uint64_t i = 0; i < 256; ++i) rig.start(Op::kWrite, {i * 4096, 4096});
    rig.loop.run_for(1min);
    // adaptive starts small, until it knows the storage's speed.
    EXPECT_LE(rig.storage.entries(IoOp::kWrite).size(), policy == "adaptive" ? 4U : 1U) << policy;
    EXPECT_FALSE(rig.loop.step()) << policy << " is not silent when clean";
  }
}

TEST(PolicyRules, TheWriteLimitLetsAReadPastALongStream) {
  const auto read_latency = [](const char* limit) {
    Rig rig({"policy=pu", "cluster-size=64k", limit});
    rig.write({0, 8 * kMiB});
    rig.loop.run_for(30s + 1ms);
    return rig.finish(rig.start(Op::kRead, {500 * kMiB, 4096})).latency();
  };
  EXPECT_LT(read_latency("write-limit=240k"), 35ms);
  EXPECT_GT(read_latency("write-limit=0"), 600ms);
}

TEST(PolicyRules, InterleavedStreamsAreReadAheadAndSpareTheWorkingSet) {
  Rig rig({"cache-size=8M", "read-ahead=128k"});
  const auto read_working_set = [&] {
    for (uint64_t i = 0; i < 512; ++i) rig.read({900 * kMiB + i * 7919 % 512 * 16384, 4096});
  };
  read_working_set();
  size_t before = rig.storage.record.size();
  for (uint64_t at = 0; at < 16 * kMiB; at += 8192) {
    for (const uint64_t stream : {0, 1}) rig.read({stream * 100 * kMiB + at, 8192});
  }
  EXPECT_LT(rig.storage.record.size() - before, 270U);
  before = rig.storage.record.size();
  read_working_set();
  EXPECT_EQ(rig.storage.record.size(), before);
}

TEST(Patches, TwoHalvesNeedNoReadAndAFetchErrorSurfacesAtTheFlush) {
  Rig rig({"fetch=lazy", "storage-block-size=4k"});
  rig.write({0, 2048}, 7);
  EXPECT_EQ(rig.read({100, 200}), filled(200, 7));
  rig.write({2048, 2048}, 7);
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_TRUE(rig.storage.entries(IoOp::kRead).empty());

  rig.storage.fault = [](const IoRequest& request) { return request.op == IoOp::kRead ? EIO : 0; };
  EXPECT_EQ(rig.write({8192, 100}), 0);
  EXPECT_EQ(rig.flush(), EIO);
}

}  // namespace
}  // namespace lull::test
