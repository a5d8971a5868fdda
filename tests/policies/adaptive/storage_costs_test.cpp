#include <gtest/gtest.h>

#include "tests/policies/adaptive/fed_costs.h"

namespace lull::test {
namespace {

using enum Completion::Kind;

TEST(StorageCosts, AssumesASlowDiskAndThenGoesByReadsUntilItHasSeenWrites) {
  FedCosts costs;
  EXPECT_DOUBLE_EQ(costs.write_seconds(), 0.012);
  EXPECT_GT(costs.seconds_per_byte(1e-6), 1 / 2e6);
  costs.feed(kRead, {0, 4096}, 1ms);
  EXPECT_DOUBLE_EQ(costs.write_seconds(), 0.001);
  costs.feed(kWrite, {0, 4096}, 4ms, 3);
  EXPECT_DOUBLE_EQ(costs.write_seconds(), 0.004);
}

TEST(StorageCosts, OnWideStorageReadsAndWritesShareTheirLatency) {
  FedCosts costs;
  costs.feed(kRead, {0, 4096}, 10ms);
  EXPECT_FALSE(costs.wide());
  for (int i = 0; i < 16; ++i) costs.learn({kRead, {0, 4096}, costs.now, costs.now + 10ms}, 0);
  EXPECT_TRUE(costs.wide());
  EXPECT_DOUBLE_EQ(costs.learn({kWrite, {0, 4096}, costs.now, costs.now + 12ms}, 4), 0.003);
}

TEST(StorageCosts, RequestsThatOverlapShareTheBusyTime) {
  adaptive::StorageCosts costs;
  EXPECT_DOUBLE_EQ(costs.learn({kWrite, {0, 4096}, TimePoint(0ms), TimePoint(10ms)}, 0), 0.010);
  EXPECT_DOUBLE_EQ(costs.learn({kWrite, {0, 4096}, TimePoint(0ms), TimePoint(12ms)}, 0), 0.002);
  EXPECT_DOUBLE_EQ(costs.learn({kWrite, {0, 4096}, TimePoint(50ms), TimePoint(53ms)}, 0), 0.003);
}

TEST(StorageCosts, AFailureIsChargedButTeachesNothing) {
  FedCosts costs;
  costs.feed(kWrite, {0, 4096}, 5ms, 3);
  EXPECT_DOUBLE_EQ(costs.learn({kWrite, {0, 4096}, costs.now, costs.now + 2s, true}, 0), 2);
  EXPECT_DOUBLE_EQ(costs.write_seconds(), 0.005);
}

TEST(StorageCosts, NearAndFarWritesAreLearntApart) {
  FedCosts costs;
  for (uint64_t i = 1; i <= 4; ++i) costs.feed(kWrite, {i * kGiB, 4096}, 12ms);
  for (int i = 0; i < 4; ++i) costs.feed(kWrite, {costs.head() + 8192, 4096}, 2ms);
  EXPECT_TRUE(costs.is_cheaper(costs.head() + 8192, costs.head() + kGiB));
  EXPECT_FALSE(costs.is_cheaper(costs.head() + kGiB, costs.head() + 8192));
}

TEST(StorageCosts, ALargeWriteIsAStartAndATransfer) {
  FedCosts costs;
  costs.feed_a_plain_disk();
  EXPECT_NEAR(costs.seconds_per_byte(1), 10e-9, 1e-15);
}

TEST(StorageCosts, WrittenZeroesCostAsDataUntilTheyAreSeen) {
  FedCosts costs;
  costs.feed_a_plain_disk();
  EXPECT_EQ(costs.seconds_per_zero_byte(1), costs.seconds_per_byte(1));
  costs.feed(kWrittenZero, {0, 10'000'000}, 15ms);
  EXPECT_NEAR(costs.seconds_per_zero_byte(1), 1e-9, 1e-15);
  EXPECT_NEAR(costs.seconds_per_byte(1), 10e-9, 1e-15);
}

TEST(StorageCosts, AWriteCostsTheWorkThatItLeavesAndItsFlushDoesNotCountThatAgain) {
  FedCosts costs;
  costs.feed(kRead, {0, 4096}, 10ms);
  costs.feed(kWrite, {kMiB, 4096}, 100us, 20);
  EXPECT_NEAR(costs.write_seconds(), 0.0031, 1e-9);
  EXPECT_NEAR(costs.learn({kFlush, {}, costs.now, costs.now + 65ms}, 0), 0.005, 1e-9);
}

TEST(StorageCosts, QuickFirstReadsAreCorrectedBesideAWriterThatNeverPauses) {
  FedCosts costs;
  costs.feed(kRead, {0, 4096}, 200us, 50);
  for (int i = 0; i < 100; ++i, costs.now += 15ms) {
    costs.learn({kWrite, {kGiB, 4096}, costs.now, costs.now + 5ms}, 0);
    costs.learn({kRead, {0, 4096}, costs.now, costs.now + 15ms}, 0);
  }
  EXPECT_GE(costs.lone_read_seconds(), 0.005);
}

TEST(StorageCosts, FollowsAChangeOfSpeed) {
  FedCosts costs;
  costs.feed(kRead, {0, 4096}, 1ms, 1000);
  costs.feed(kRead, {0, 4096}, 10ms, 200);
  EXPECT_NEAR(costs.read_seconds(), 0.010, 0.0005);
}

}  // namespace
}  // namespace lull::test
