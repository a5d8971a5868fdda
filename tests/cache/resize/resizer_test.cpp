#include <gmock/gmock.h>

#include "tests/support/loads.h"

namespace lull::test {
namespace {

struct Outcome {
  Engine::Resized callback() {
    return [this](const std::string& cause) { failure = cause; };
  }
  bool await(Rig& rig) {
    return rig.loop.run_until_true([&] { return failure.has_value(); }, rig.loop.now() + 1h);
  }

  std::optional<std::string> failure;
};

TEST(Resizer, ALargerCacheIsThereAtOnceAndKeepsWhatItHas) {
  Rig rig({"policy=pu", "cache-size=1M"});
  write_scattered(rig, 100);
  Outcome outcome;
  const TimePoint asked = rig.loop.now();
  rig.engine.resize_cache(64 * kMiB, outcome.callback());
  ASSERT_TRUE(outcome.await(rig));
  EXPECT_EQ(outcome.failure, "");
  EXPECT_EQ(rig.loop.now(), asked);
  rig.loop.run_for(1s);
  write_scattered(rig, 8000);
  EXPECT_EQ(rig.engine.statistics().cache.absorbed_writes, 100U);
  EXPECT_EQ(rig.storage.record.size(), 0U);
}

TEST(Resizer, WhileTheCacheShrinksReadersGoOnAndWritersAreOnlySlowed) {
  for (const char* policy : {"policy=adaptive", "policy=purp"}) {
    Rig rig({policy, "cache-size=64M"});
    write_scattered(rig, 2000);
    Outcome outcome;
    rig.engine.resize_cache(kMiB, outcome.callback());
    Duration longest_read{};
    Duration longest_write{};
    uint64_t turns = 0;
    for (; !outcome.failure && turns < 20'000; ++turns) {
      const uint64_t offset = 900 * kMiB + turns * 7919 % 10'000 * 8192;
      longest_write =
          std::max(longest_write, rig.finish(rig.start(Op::kWrite, {offset, 4096})).latency());
      if (turns % 8 == 0)
        longest_read = std::max(longest_read,
                                rig.finish(rig.start(Op::kRead, {offset + 4096, 4096})).latency());
    }
    EXPECT_EQ(outcome.failure, "") << policy;
    EXPECT_EQ(rig.engine.statistics().cache.size_bytes, kMiB);
    EXPECT_GT(turns, 1000U) << policy;
    EXPECT_LT(longest_read, 50ms) << policy;
    EXPECT_LT(longest_write, 1s) << policy;
  }
}

TEST(Resizer, AShrinkThatCannotWriteBackChangesNothing) {
  Rig rig({"cache-size=8M"});
  rig.write({0, 4096}, 7);
  rig.storage.fault = [](const IoRequest& request) { return request.op == IoOp::kWrite ? EIO : 0; };
  Outcome outcome;
  rig.engine.resize_cache(kMiB, outcome.callback());
  ASSERT_TRUE(outcome.await(rig));
  EXPECT_THAT(outcome.failure.value_or(""), testing::HasSubstr("Input/output error"));
  EXPECT_EQ(rig.engine.statistics().cache.size_bytes, 8 * kMiB);
  EXPECT_EQ(rig.write({8192, 4096}), 0);
  EXPECT_EQ(rig.read({0, 4096}), filled(4096, 7));
}

TEST(Resizer, AShrinkFailsWhileWritersWaitForAJournalThatFails) {
  Rig rig({"cache-size=8M", "journal=log", "journal-size=1M", "journal-shares-disk=off"});
  rig.log.fault = [](const IoRequest&) { return EIO; };
  const TestRequest& write = rig.start(Op::kWrite, {0, 4 * kMiB});
  rig.loop.run_for(1min);
  ASSERT_FALSE(write.done);
  Outcome outcome;
  rig.engine.resize_cache(kMiB, outcome.callback());
  ASSERT_TRUE(outcome.await(rig));
  EXPECT_THAT(outcome.failure.value_or(""), testing::HasSubstr("journal"));
  EXPECT_EQ(rig.finish(rig.start(Op::kRead, {500 * kMiB, 4096})).error, 0);
}

TEST(Resizer, WithoutACacheReadsPassTheWritesThatAShrinkWaitsFor) {
  Rig rig({"policy=none", "write-rate=1M"});
  rig.start(Op::kWrite, {0, 16 * kMiB});
  Outcome outcome;
  rig.engine.resize_cache(kMiB, outcome.callback());
  rig.loop.run_for(1s);
  EXPECT_LT(rig.finish(rig.start(Op::kRead, {500 * kMiB, 4096})).latency(), 20ms);
  ASSERT_TRUE(outcome.await(rig));
  EXPECT_EQ(outcome.failure, "");
}

TEST(Resizer, ADiskGrowsPastAShortLastPage) {
  Rig rig({"policy=pu"}, kMiB, [](RecordingStorage& storage) { storage.traits.size = 5000; });
  rig.write({4096, 904}, 7);
  EXPECT_EQ(rig.write({5000, 1}), EINVAL);
  rig.storage.traits.size = kMiB;
  Outcome outcome;
  rig.engine.grow_disk(kMiB, outcome.callback());
  ASSERT_TRUE(outcome.await(rig));
  EXPECT_EQ(rig.read({5000, 3192}), filled(3192, 0));
  EXPECT_EQ(rig.write({5000, kMiB - 5000}, 7), 0);
  EXPECT_EQ(rig.read({4096, 8192}), filled(8192, 7));
}

}  // namespace
}  // namespace lull::test
