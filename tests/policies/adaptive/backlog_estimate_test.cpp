#include "policies/adaptive/backlog_estimate.h"

#include <gtest/gtest.h>

#include "tests/policies/adaptive/fed_costs.h"

namespace lull::test {
namespace {

struct BacklogEstimateTest : testing::Test {
  BacklogEstimateTest() { costs.feed_a_plain_disk(); }

  adaptive::BacklogEstimate estimate(double reads_per_second = 0) const {
    const double seconds = write_limit_seconds(costs, reads_per_second, 0);
    return {costs, load, summary, write_limit_bytes(costs, DirtyRange::Kind::kData, seconds)};
  }

  FedCosts costs;
  Load load{.disk_bytes = kGiB, .page_bytes = 4096, .cluster_bytes = kMiB};
  Summary summary;
};

TEST_F(BacklogEstimateTest, NothingUnwrittenTakesNoTime) {
  EXPECT_EQ(estimate().total_seconds(), 0);
}

TEST_F(BacklogEstimateTest, ScatteredPagesCostOneWriteEach) {
  summary.owed.all = {400 * kKiB, 100};
  EXPECT_NEAR(estimate().total_seconds(), 100 * 0.005, 1e-9);
}

TEST_F(BacklogEstimateTest, ALongRunCostsItsBytesAndAStartForEachMergedWrite) {
  summary.owed.all = {100 * kMiB, 1};
  EXPECT_NEAR(estimate().total_seconds(), 100 * (0.005 + kMiB * 10e-9), 0.006);
}

TEST_F(BacklogEstimateTest, ReadersMakeWritesShorterAndTheBacklogLonger) {
  summary.owed.all = {100 * kMiB, 1};
  EXPECT_EQ(estimate().merged_bytes(), kMiB);
  EXPECT_NEAR(estimate(20).merged_bytes(), 600'000, 1);
  EXPECT_GT(estimate(20).total_seconds(), 1.2 * estimate().total_seconds());
}

TEST_F(BacklogEstimateTest, AWaitingWriterMakesWritesLongerTheFewerTheReadsAre) {
  EXPECT_NEAR(write_limit_seconds(costs, 25, 1), 0.020, 1e-9);
  EXPECT_NEAR(write_limit_seconds(costs, 100, 1), 0.010, 1e-9);
}

TEST_F(BacklogEstimateTest, WithoutMergingAWriteIsOnePage) {
  load.cluster_bytes = 0;
  EXPECT_EQ(estimate().merged_bytes(), 4096U);
}

TEST_F(BacklogEstimateTest, APatchAddsAReadAndABarrierAFlush) {
  summary.owed = {.all = {512, 1}, .reads = 1, .flushes = 1};
  EXPECT_NEAR(estimate().total_seconds(), 0.005 + 0.008 + 0.020, 1e-9);
}

TEST_F(BacklogEstimateTest, AZeroCostsItsLengthOnlyIfItHasToBeWritten) {
  summary.owed = {.all = {0, 1}, .zeroes = 1};
  EXPECT_NEAR(estimate().total_seconds(), 0.001, 1e-9);
  summary.owed.zero_bytes = 40'000'000;
  EXPECT_NEAR(estimate().total_seconds(), 0.001 + 100 * 0.009, 1e-4);
}

TEST_F(BacklogEstimateTest, TheQueueIsCostedApartOnlyForPlainData) {
  summary.owed = {.all = {400 * kKiB, 100}, .due = {40 * kKiB, 10}};
  EXPECT_NEAR(estimate().due_seconds(), 10 * 0.005, 1e-9);
  summary.owed.flushes = 1;
  EXPECT_EQ(estimate().due_seconds(), estimate().total_seconds());
}

}  // namespace
}  // namespace lull::test
