#include "policies/adaptive/write_share.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

using adaptive::WriteShare;

// The account after reads of 1 ms have had the storage for so long.
WriteShare share_after(int reads_ms, const WriteShare::Demand& demand,
                       double max_age_seconds = 30) {
  WriteShare share(max_age_seconds);
  share.update(demand);
  for (int i = 0; i < reads_ms; ++i) share.on_read(0.001);
  return share;
}

TEST(WriteShare, ANeedThatTheLullsCoverClaimsNothing) {
  const WriteShare share = share_after(10'000, {.needed_share = 0.69});
  EXPECT_EQ(share.share(), 0);
  EXPECT_FALSE(share.writes_turn(0));
}

TEST(WriteShare, WithoutLullsEvenASmallNeedIsClaimed) {
  EXPECT_DOUBLE_EQ(share_after(0, {.needed_share = 0.05, .lulls_share = 0}).share(), 0.1);
}

TEST(WriteShare, ClaimsMoreThanItNeedsButNeverAll) {
  EXPECT_GT(share_after(0, {.needed_share = 0.7}).share(), 0.75);
  EXPECT_DOUBLE_EQ(share_after(0, {.needed_share = 50}).share(), 0.92);
}

TEST(WriteShare, ADeadlineOutOfReachDoesNotStarveReads) {
  EXPECT_DOUBLE_EQ(share_after(0, {.needed_share = 50, .hopeless = true}).share(), 0.5);
}

TEST(WriteShare, AWaitingClientCountsAsMuchAsEachRead) {
  EXPECT_DOUBLE_EQ(share_after(0, {.rival_reads = 4}).share(), 0.2);
  EXPECT_DOUBLE_EQ(share_after(0, {.rival_reads = 0}).share(), 0.5);
}

TEST(WriteShare, AWaitingClientLeavesAShortRunOfReadsInPeace) {
  EXPECT_FALSE(share_after(49, {.rival_reads = 1, .due_seconds = 1}).writes_turn(0));
  EXPECT_TRUE(share_after(51, {.rival_reads = 1, .due_seconds = 1}).writes_turn(0));
}

TEST(WriteShare, AClientThatIsNearlyServedSoonGetsItsTurn) {
  EXPECT_FALSE(share_after(4, {.rival_reads = 1, .due_seconds = 0.005}).writes_turn(0));
  EXPECT_TRUE(share_after(6, {.rival_reads = 1, .due_seconds = 0.005}).writes_turn(0));
}

TEST(WriteShare, AShortMaxAgeShortensThePatience) {
  EXPECT_FALSE(share_after(5, {.needed_share = 0.8, .due_seconds = 1}).writes_turn(0));
  EXPECT_TRUE(share_after(5, {.needed_share = 0.8, .due_seconds = 1}, 1).writes_turn(0));
}

TEST(WriteShare, EvenALongDebtIsPaidInAShortTurn) {
  WriteShare share = share_after(100'000, {.needed_share = 1, .due_seconds = 1});
  EXPECT_TRUE(share.holds_reads_back());
  EXPECT_FALSE(share.writes_turn(0.25));
  share.on_write(0.15);
  EXPECT_TRUE(share.writes_turn(0));
  share.on_write(0.1);
  EXPECT_FALSE(share.writes_turn(0));
}

TEST(WriteShare, AWriteThatTakesASecondGivesReadsASecond) {
  WriteShare share = share_after(0, {.rival_reads = 1, .due_seconds = 1});
  share.on_write(1);
  share.on_read(0.99);
  EXPECT_FALSE(share.writes_turn(0));
  share.on_read(0.02);
  EXPECT_TRUE(share.writes_turn(0));
}

TEST(WriteShare, TheDebtLapsesWithTheNeed) {
  WriteShare share = share_after(1000, {.needed_share = 1, .due_seconds = 1});
  share.update({});
  EXPECT_FALSE(share.writes_turn(0));
  share.on_read(1);
  share.update({.needed_share = 1, .due_seconds = 1});
  EXPECT_FALSE(share.writes_turn(0));
}

}  // namespace
}  // namespace lull::test
