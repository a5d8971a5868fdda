#include "tests/cache/durability/journal_rigs.h"

namespace lull::test {
namespace {

TEST(Bypass, AFlushOfScatteredWritesIsOneAppend) {
  Rig rig = shared_disk();
  write_pages(rig, 100);
  rig.log.record.clear();
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_EQ(rig.engine.statistics().journal.commits, 1U);
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, 100 * kPage);
  EXPECT_TRUE(rig.storage.record.empty());
}

TEST(Bypass, ALongRunIsWrittenOnceAndDurableWhenTheFlushReturns) {
  Rig rig = shared_disk();
  rig.write({0, 4 * kMiB});
  EXPECT_EQ(rig.flush(), 0);
  const Statistics statistics = rig.engine.statistics();
  EXPECT_EQ(statistics.journal.logged_bytes, 0U);
  EXPECT_EQ(statistics.journal.bypassed_bytes, 4 * kMiB);
  EXPECT_TRUE(rig.engine.unwritten().empty());
}

TEST(Bypass, LongRunsBypassALogThatScatteredWritesHaveFilled) {
  Rig rig = shared_disk({"journal-size=64M", "cache-size=32M"});
  for (uint64_t i = 0; i < 16'000; ++i) {
    ASSERT_EQ(rig.write(scattered(i)), 0);
    ASSERT_EQ(i % 100 == 99 ? rig.flush() : 0, 0);
  }
  const JournalStatistics before = rig.engine.statistics().journal;
  ASSERT_GT(before.used_bytes, before.size_bytes / 2);
  for (uint64_t at = 512 * kMiB; at < 768 * kMiB; at += kMiB) ASSERT_EQ(rig.write({at, kMiB}), 0);
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_LT(rig.engine.statistics().journal.logged_bytes - before.logged_bytes, kMiB);
}

TEST(Bypass, WhatNobodyFlushesIsNotLogged) {
  Rig rig = shared_disk();
  write_pages(rig, 100);
  rig.loop.run_for(10min);
  EXPECT_TRUE(rig.engine.unwritten().empty());
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, 0U);
}

TEST(Bypass, APageThatTheLogHasIsLoggedAgainAndItsRunStillGoesHome) {
  Rig rig = shared_disk();
  rig.write({512 * kKiB, kPage});
  rig.flush();
  rig.write({0, kMiB});
  rig.flush();
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, 2 * kPage);
}

TEST(Bypass, ACopyDoesNotWaitForScatteredDataThatIsLogged) {
  Rig rig = shared_disk();
  write_pages(rig, 500);
  rig.flush();
  rig.write({600 * kMiB, 64 * kMiB});
  rig.flush();
  EXPECT_EQ(rig.engine.unwritten().size(), 500U);
  EXPECT_LT(rig.engine.statistics().journal.logged_bytes, 600 * kPage);
}

TEST(Bypass, AReadWaitsForAtMostOnePieceOfALongAppend) {
  Rig rig = shared_disk();
  rig.log.service_time = [](const IoRequest&) { return 5ms; };
  write_pages(rig, 2000);
  const TestRequest& flush = rig.start(Op::kFlush);
  rig.loop.run_for(7ms);
  EXPECT_LE(rig.finish(rig.start(Op::kRead, {900 * kMiB, kPage})).latency(), 10ms);
  EXPECT_FALSE(flush.done);
}

TEST(Bypass, CommitsDoNotKeepEarlyFlushFromWritingEarly) {
  Rig rig = shared_disk({"policy=early-flush"});
  for (uint64_t i = 0; i < 200; ++i, rig.loop.run_for(50ms))
    rig.finish(rig.start(Op::kWrite, scattered(i), 1, true));
  EXPECT_FALSE(rig.storage.entries(IoOp::kWrite).empty());
}

TEST(Bypass, WhatTheStorageRefusesIsLoggedAndFailsNoFlush) {
  Rig rig = shared_disk();
  rig.storage.fault = [](const IoRequest& request) { return request.op == IoOp::kWrite ? EIO : 0; };
  rig.write({0, kMiB});
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, kMiB);
}

}  // namespace
}  // namespace lull::test
