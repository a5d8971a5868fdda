#include "tests/cache/durability/journal_rigs.h"

namespace lull::test {
namespace {

TEST(StorageFlush, OneComesUnaskedAndServesAllThatWasWrittenMeanwhile) {
  Rig rig({"policy=wt"});
  write_pages(rig, 20);
  EXPECT_TRUE(rig.storage.entries(IoOp::kFlush).empty());
  rig.loop.run_for(1s);
  EXPECT_EQ(rig.storage.entries(IoOp::kFlush).size(), 1U);
  EXPECT_TRUE(rig.engine.unwritten().empty());
}

TEST(StorageFlush, ItDoesNotWaitWhenWritersNeedTheMemory) {
  Rig rig({"policy=pu", "cache-size=1M"});
  rig.storage.service_time = [](const IoRequest&) { return 100us; };
  const TimePoint start = rig.loop.now();
  write_pages(rig, 1000);
  EXPECT_LT(rig.loop.now() - start, 200ms);
}

TEST(StorageFlush, ADueOneGoesBeforeCommitsThatNeverPause) {
  Rig rig = shared_disk({"policy=pu", "max-age=4s"});
  rig.log.service_time = [](const IoRequest&) { return 5ms; };
  rig.write({900 * kMiB, kPage});
  ASSERT_TRUE(
      rig.loop.run_until_true([&] { return !rig.storage.record.empty(); }, rig.loop.now() + 1min));
  // Each is sent before the last has ended.
  for (uint64_t i = 0; i < 1000; ++i, rig.loop.run_for(2ms))
    rig.start(Op::kWrite, scattered(i), 1, true);
  EXPECT_FALSE(rig.storage.entries(IoOp::kFlush).empty());
}

}  // namespace
}  // namespace lull::test
