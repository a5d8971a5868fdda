#include "tests/cache/durability/journal_rigs.h"

namespace lull::test {
namespace {

TEST(Throttle, AWaitIsPutDownToWhatIsShort) {
  Rig memory({"cache-size=1M", "max-age=1h"});
  write_pages(memory, 1000);
  EXPECT_GT(memory.engine.statistics().waits.memory_s, 1);
  EXPECT_EQ(memory.engine.statistics().waits.journal_s, 0);

  Rig time({"max-age=2s"});
  write_pages(time, 1000);
  EXPECT_GT(time.engine.statistics().waits.max_age_s, 1);
  EXPECT_EQ(time.engine.statistics().waits.memory_s, 0);

  Rig log = own_disk({"journal-size=4M", "cache-size=64M"});
  write_pages(log, 2000);
  EXPECT_GT(log.engine.statistics().waits.journal_s, 1);
  EXPECT_EQ(log.engine.statistics().waits.memory_s, 0);
}

TEST(Throttle, WritersThatCanBypassAFullLogAreNotSlowed) {
  Rig rig = shared_disk({"journal-size=4M", "cache-size=64M"});
  for (uint64_t i = 0; i < 2000; ++i) {
    EXPECT_TRUE(rig.start(Op::kWrite, scattered(i)).done);
    ASSERT_EQ(i % 50 == 49 ? rig.flush() : 0, 0);
  }
}

}  // namespace
}  // namespace lull::test
