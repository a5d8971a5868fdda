#include "tests/cache/durability/journal_rigs.h"

namespace lull::test {
namespace {

TEST(Recorder, DataGoesHomeOnlyAfterItsCommit) {
  Rig rig = own_disk({"policy=wt"});
  rig.log.service_time = [](const IoRequest&) { return 100ms; };
  rig.log.record.clear();
  rig.write({0, kPage});
  EXPECT_GE(rig.storage.entries(IoOp::kWrite).at(0).at,
            rig.log.entries(IoOp::kFlush).at(0).at + 100ms);
}

TEST(Recorder, AFailingJournalKeepsDataFromHomeOnlyUnderBarriersAndUntilAStop) {
  for (const bool ordered : {false, true}) {
    Rig rig = own_disk({ordered ? "flush=ordered" : "flush=durable", "max-age=1s"});
    rig.log.fault = [](const IoRequest&) { return EIO; };
    rig.write({0, kPage});
    rig.loop.run_for(1min);
    EXPECT_EQ(rig.engine.unwritten().empty(), !ordered);
    rig.engine.hurry();
    rig.loop.run_for(1min);
    EXPECT_TRUE(rig.engine.unwritten().empty());
  }
}

}  // namespace
}  // namespace lull::test
