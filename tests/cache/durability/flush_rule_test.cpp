#include "tests/cache/durability/journal_rigs.h"

namespace lull::test {
namespace {

void refuse_writes(RecordingStorage& storage) {
  log::set_level(log::Level::kOff);
  storage.fault = [](const IoRequest& request) { return request.op == IoOp::kWrite ? EIO : 0; };
}

TEST(FlushRule, WithoutAJournalAFlushWaitsForTheStorageButNotForYoungerWrites) {
  Rig rig({"policy=pu"});
  rig.write({0, kPage});
  TestRequest& flush = rig.start(Op::kFlush);
  rig.loop.run_for(1ms);
  rig.write({kMiB, kPage});
  EXPECT_EQ(rig.finish(flush).error, 0);
  EXPECT_EQ(rig.storage.entries(IoOp::kFlush).size(), 1U);
  EXPECT_EQ(rig.engine.unwritten(), (std::vector{ByteRange{kMiB, kPage}}));
}

TEST(FlushRule, ABarrierWaitsOnlyWhileAWriteHasFailedAndThenSharesItsFate) {
  Rig rig({"flush=ordered"});
  rig.write({0, kPage});
  EXPECT_TRUE(rig.start(Op::kFlush).done);
  refuse_writes(rig.storage);
  EXPECT_EQ(rig.drain(), EIO);
  EXPECT_EQ(rig.flush(), EIO);
  rig.storage.fault = [](const IoRequest&) { return 0; };
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_TRUE(rig.engine.unwritten().empty());
}

TEST(FlushRule, WithAJournalAFlushWaitsForTheCommitAlone) {
  Rig rig = own_disk();
  refuse_writes(rig.storage);
  rig.write({0, kPage});
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_EQ(rig.engine.statistics().journal.commits, 1U);
  EXPECT_TRUE(rig.storage.record.empty());
}

TEST(FlushRule, AFailedCommitFailsTheFlushInBothPlacements) {
  for (const auto make : {own_disk, shared_disk}) {
    Rig rig = make({});
    refuse_writes(rig.log);
    rig.write({0, kPage});
    EXPECT_EQ(rig.flush(), EIO);
  }
}

TEST(FlushRule, ADrainWaitsUntilTheLogHasLetGo) {
  Rig rig = own_disk();
  write_pages(rig, 10);
  rig.flush();
  ASSERT_GT(rig.engine.statistics().journal.used_bytes, 0U);
  EXPECT_EQ(rig.drain(), 0);
  EXPECT_TRUE(rig.engine.unwritten().empty());
  EXPECT_EQ(rig.engine.statistics().journal.used_bytes, 0U);
}

TEST(FlushRule, AFuaWriteOnASharedDriveDoesNotWaitForACopy) {
  Rig rig = shared_disk();
  rig.write({100 * kMiB, 4 * kMiB});
  EXPECT_EQ(rig.finish(rig.start(Op::kWrite, {0, kPage}, 1, true)).error, 0);
  EXPECT_TRUE(rig.storage.entries(IoOp::kWrite).empty());
}

}  // namespace
}  // namespace lull::test
