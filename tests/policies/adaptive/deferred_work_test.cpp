#include <gtest/gtest.h>

#include "tests/policies/adaptive/fed_costs.h"

namespace lull::test {
namespace {

using enum Completion::Kind;

// A drive that reads in 10 ms, takes a write in 0.1 ms, and then needs 5 ms for it.
struct DeferredWorkTest : testing::Test {
  DeferredWorkTest() {
    costs.feed(kRead, {0, 4096}, 10ms, 3);
    write(32);
    costs.feed(kFlush, {}, 32 * 5ms);
  }
  void write(int times) { costs.feed(kWrite, {kMiB, 4096}, 100us, times); }

  FedCosts costs;
  const adaptive::DeferredWork& deferred = costs.deferred();
};

TEST_F(DeferredWorkTest, AFlushRightAfterWritesShowsWhatThoseCost) {
  EXPECT_EQ(deferred.seconds(), 0);
  write(20);
  EXPECT_NEAR(deferred.seconds(), 0.1, 1e-9);
}

TEST_F(DeferredWorkTest, AFlushOfAFullCacheShowsItsSize) {
  write(1000);
  costs.feed(kFlush, {}, 600ms);
  write(1000);
  EXPECT_NEAR(deferred.seconds(), 0.6, 1e-9);
  costs.feed(kFlush, {}, 600ms);
  write(20);
  EXPECT_NEAR(deferred.seconds(), 0.1, 1e-9);
}

TEST_F(DeferredWorkTest, ItIsWorkedOffInIdleTimeLessTheWayBackFromARead) {
  write(20);
  EXPECT_NEAR(deferred.seconds_left(costs.now + 30ms), 0.07, 1e-9);
  costs.feed(kRead, {0, 4096}, 10ms);
  EXPECT_NEAR(deferred.seconds_left(costs.now + 30ms), 0.075, 1e-9);
}

TEST_F(DeferredWorkTest, APauseThatEndsInTimeLeavesTheEstimateAsItIs) {
  write(32);
  costs.now += 110ms;
  costs.feed(kFlush, {}, 50ms);
  write(32);
  EXPECT_NEAR(deferred.seconds(), 0.16, 1e-9);
  EXPECT_TRUE(deferred.pause_helps());
}

TEST_F(DeferredWorkTest, APauseThatLeavesNoWorkIsShortened) {
  write(32);
  costs.now += 110ms;
  costs.feed(kFlush, {}, 0ms);
  write(32);
  EXPECT_LT(deferred.seconds(), 0.111);
}

TEST_F(DeferredWorkTest, PausesThatLeaveTheFlushAsLongAreGivenUp) {
  for (int i = 0; i < 2; ++i) {
    write(32);
    costs.now += 1s;
    costs.feed(kFlush, {}, 400ms);
  }
  EXPECT_FALSE(deferred.pause_helps());
}

TEST_F(DeferredWorkTest, NoPauseIsNeededWhereReadsPassAFlush) {
  write(32);
  costs.learn({kRead, {0, 4096}, costs.now + 1ms, costs.now + 11ms}, 0);
  costs.learn({kFlush, {}, costs.now, costs.now + 160ms}, 0);
  EXPECT_FALSE(deferred.pause_helps());
}

TEST_F(DeferredWorkTest, AReadThatWaitsForTheWorkCallsForLessOfIt) {
  write(32);
  costs.feed(kRead, {0, 4096}, 12ms);
  EXPECT_FALSE(deferred.holds_up_reads());
  costs.feed(kRead, {0, 4096}, 170ms);
  EXPECT_TRUE(deferred.holds_up_reads());
}

TEST(DeferredWork, AWriteThatTakesAsLongAsAReadShowsNoCache) {
  FedCosts costs;
  costs.feed(kRead, {0, 4096}, 10ms, 3);
  costs.feed(kWrite, {kMiB, 4096}, 8ms, 30);
  EXPECT_EQ(costs.deferred().seconds(), 0);
}

TEST(DeferredWork, ACacheIsAlsoSeenWhereTheFirstWriteIsLong) {
  FedCosts costs;
  costs.feed(kRead, {0, 4096}, 10ms, 3);
  costs.feed(kWrite, {0, kMiB}, 4ms);
  EXPECT_GT(costs.deferred().seconds(), 0);
}

}  // namespace
}  // namespace lull::test
