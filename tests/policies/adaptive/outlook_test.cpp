#include "policies/adaptive/outlook.h"

#include <gtest/gtest.h>

#include "tests/policies/adaptive/fed_costs.h"

namespace lull::test {
namespace {

struct OutlookTest : testing::Test {
  OutlookTest() { costs.feed_a_plain_disk(); }

  adaptive::Outlook look() const {
    return {costs.now, terms, summary, load, costs, clients, share};
  }
  void read_every(Duration gap) {
    for (int i = 0; i < 500; ++i) clients.on_read_end(costs.now += gap);
  }

  FedCosts costs;
  adaptive::Terms terms{.max_age_seconds = 30, .flush_stalls_reads = false};
  adaptive::Clients clients{30};
  adaptive::WriteShare share{30};
  Load load{.page_bytes = 4096, .cluster_bytes = kMiB};
  Summary summary;
};

TEST_F(OutlookTest, NothingUnwrittenTakesNoTime) {
  EXPECT_EQ(look().backlog_seconds(), 0);
}

TEST_F(OutlookTest, TheDeadlineLeavesRoomForTwoFlushes) {
  EXPECT_NEAR(look().deadline_seconds(), 27 - 2 * 0.020, 1e-9);
  terms.max_age_seconds = 0.05;
  EXPECT_DOUBLE_EQ(look().deadline_seconds(), 0.025);
}

TEST_F(OutlookTest, ScatteredPagesCostOneWriteEach) {
  summary.owed.all = {400 * kKiB, 100};
  EXPECT_NEAR(look().backlog_seconds(), 100 * 0.005, 1e-3);
}

TEST_F(OutlookTest, ALongRunCostsItsBytes) {
  summary.owed.all = {100 * kMiB, 1};
  EXPECT_NEAR(look().backlog_seconds(), 0.005 + 100 * kMiB * 10e-9, 1e-3);
}

TEST_F(OutlookTest, WithoutMergingEachPageIsAWrite) {
  summary.owed.all = {400 * kKiB, 1};
  load.cluster_bytes = 0;
  EXPECT_NEAR(look().backlog_seconds(), 100 * 0.005, 1e-3);
}

TEST_F(OutlookTest, ReadersMakeWritesShorterAndAWaitingWriterLonger) {
  const uint64_t alone = look().write_bytes(false);
  read_every(50ms);
  const uint64_t beside_reads = look().write_bytes(false);
  share.update({.rival_reads = 1});
  const uint64_t awaited = look().write_bytes(false);
  EXPECT_LT(beside_reads, awaited);
  EXPECT_NEAR(static_cast<double>(awaited) / alone, std::sqrt(2 * 0.008 / 20) / 0.05, 0.01);
}

TEST_F(OutlookTest, APatchAddsAReadAndABarrierAFlush) {
  summary.owed = {.all = {512, 1}, .reads = 1, .flushes = 1};
  EXPECT_NEAR(look().backlog_seconds(), 0.005 + 0.008 + 0.020, 1e-5);
}

TEST_F(OutlookTest, AZeroCostsItsLengthOnlyIfItHasToBeWritten) {
  summary.owed = {.all = {0, 1}, .zeroes = 1};
  EXPECT_NEAR(look().backlog_seconds(), 0.001, 1e-9);
  summary.owed.zero_bytes = 40'000'000;
  EXPECT_NEAR(look().backlog_seconds(), 0.001 + 0.4, 1e-4);
}

TEST_F(OutlookTest, TheQueueIsCostedApartOnlyForPlainData) {
  summary.owed = {.all = {400 * kKiB, 100}, .due = {40 * kKiB, 10}};
  EXPECT_NEAR(look().due_seconds(), 10 * 0.005, 1e-4);
  summary.owed.flushes = 1;
  EXPECT_EQ(look().due_seconds(), look().backlog_seconds());
}

}  // namespace
}  // namespace lull::test
