#include "policies/adaptive/writer_throttle.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

// Writers wait at a limit of 4 s.
adaptive::WriterThrottle throttle_in_use() {
  adaptive::WriterThrottle throttle;
  throttle.limit_seconds(TimePoint(), 4, 0, false);
  throttle.limit_seconds(TimePoint(), 4, 4, true);
  return throttle;
}

TEST(WriterThrottle, TheLimitFallsAtOnce) {
  EXPECT_EQ(throttle_in_use().limit_seconds(TimePoint(1ms), 1, 4, true), 1);
}

TEST(WriterThrottle, TheLimitRisesGentlyWhileWritersAreSlowed) {
  EXPECT_DOUBLE_EQ(throttle_in_use().limit_seconds(TimePoint(2s), 10, 4, true), 4.2);
}

TEST(WriterThrottle, TheLimitIsFreeASecondAfterTheLastWait) {
  EXPECT_LT(throttle_in_use().limit_seconds(TimePoint(900ms), 10, 4, false), 4.1);
  EXPECT_EQ(throttle_in_use().limit_seconds(TimePoint(1s), 10, 4, false), 10);
}

TEST(WriterThrottle, WritersThatWaitFarBelowTheLimitDoNotHoldItDown) {
  EXPECT_EQ(throttle_in_use().limit_seconds(TimePoint(2s), 10, 1, true), 10);
}

}  // namespace
}  // namespace lull::test
