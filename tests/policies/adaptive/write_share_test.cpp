#include "policies/adaptive/write_share.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

using adaptive::WriteShare;

// The account after `demand` has held for `span`.
WriteShare share_after(Duration span, const WriteShare::Demand& demand,
                       double max_age_seconds = 30) {
  WriteShare share(max_age_seconds, TimePoint());
  share.update(TimePoint(), demand);
  share.update(TimePoint(span), demand);
  return share;
}

TEST(WriteShare, ASmallNeedClaimsNothing) {
  const WriteShare share = share_after(1h, {.needed_share = 0.69});
  EXPECT_EQ(share.share(), 0);
  EXPECT_FALSE(share.writes_turn());
}

TEST(WriteShare, EaseEndsBeforeTheClaimBegins) {
  EXPECT_TRUE(share_after(0s, {.needed_share = 0.5}).at_ease());
  EXPECT_FALSE(share_after(0s, {.needed_share = 0.6}).at_ease());
  EXPECT_FALSE(share_after(0s, {.needed_share = 0.6}).claims());
}

TEST(WriteShare, ClaimsMoreThanItNeedsButNeverAll) {
  EXPECT_GT(share_after(0s, {.needed_share = 0.7}).share(), 0.8);
  EXPECT_DOUBLE_EQ(share_after(0s, {.needed_share = 50}).share(), 0.92);
}

TEST(WriteShare, AWaitingClientLeavesAShortRunOfReadsInPeace) {
  EXPECT_FALSE(share_after(140ms, {.client_waits = true}).writes_turn());
  EXPECT_TRUE(share_after(160ms, {.client_waits = true}).writes_turn());
}

TEST(WriteShare, AShortMaxAgeShortensThePatience) {
  EXPECT_TRUE(share_after(30ms, {.client_waits = true}, 1).writes_turn());
}

TEST(WriteShare, EvenALongDebtIsPaidInAShortTurn) {
  WriteShare share = share_after(1h, {.needed_share = 1});
  share.pay(0.1);
  EXPECT_TRUE(share.writes_turn());
  share.pay(0.1);
  EXPECT_FALSE(share.writes_turn());
}

TEST(WriteShare, TheDebtLapsesWithTheNeedOrWhileNothingMayBeWritten) {
  WriteShare share = share_after(1s, {.needed_share = 1});
  share.update(TimePoint(1s), {});
  EXPECT_FALSE(share.writes_turn());
  EXPECT_FALSE(share_after(1s, {.needed_share = 1, .may_write = false}).writes_turn());
}

TEST(WriteShare, SlowedWritersKeepTheirShareAcrossAShortGap) {
  WriteShare share = share_after(0s, {.writers_wait_for_short_backlog = true});
  share.update(TimePoint(50ms), {});
  EXPECT_DOUBLE_EQ(share.share(), 0.4);
  share.update(TimePoint(150ms), {});
  EXPECT_EQ(share.share(), 0);
}

}  // namespace
}  // namespace lull::test
