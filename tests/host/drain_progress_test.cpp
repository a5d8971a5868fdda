#include "host/drain_progress.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

TEST(DrainProgress, OnlyANewLowCountsAsProgress) {
  DrainProgress progress;
  const TimePoint start{};
  EXPECT_EQ(progress.stuck_for(start, 100, 100), 0s);
  EXPECT_EQ(progress.stuck_for(start + 1s, 100, 50), 0s);
  // A failed flush brings back what was written, and writing that again gets no further.
  EXPECT_EQ(progress.stuck_for(start + 2s, 100, 100), 1s);
  EXPECT_EQ(progress.stuck_for(start + 3s, 100, 50), 2s);
  EXPECT_EQ(progress.stuck_for(start + 4s, 99, 50), 0s);
}

}  // namespace
}  // namespace lull::test
