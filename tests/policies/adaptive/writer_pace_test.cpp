#include "policies/adaptive/admission.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

// How many ranges of 1 ms each an eager writer adds in a second.
uint64_t ranges_in_a_second(double excess, double progress_share = 0) {
  adaptive::WriterPace pace;
  uint64_t taken = 0;
  for (TimePoint now; now <= TimePoint(1s); now += 1ms) {
    pace.update(now, excess, 0.001);
    pace.on_progress(0.001 * progress_share);
    for (; pace.ranges() > 0; ++taken) pace.take();
  }
  return taken;
}

TEST(WriterPace, FallsAsTheBacklogGrows) {
  EXPECT_NEAR(ranges_in_a_second(0.2), 4000, 2);
  EXPECT_NEAR(ranges_in_a_second(0.5), 1000, 2);
  EXPECT_NEAR(ranges_in_a_second(0.8), 250, 2);
}

TEST(WriterPace, StopsOnlyIfTheStorageDoes) {
  EXPECT_EQ(ranges_in_a_second(5), 0U);
  EXPECT_NEAR(ranges_in_a_second(5, 1), 250, 2);
}

TEST(WriterPace, ALongPauseEarnsNoBurst) {
  adaptive::WriterPace pace;
  pace.update(TimePoint(), 0.5, 0.001);
  pace.update(TimePoint(1h), 0.5, 0.001);
  EXPECT_NEAR(pace.ranges(), 21, 1);
}

}  // namespace
}  // namespace lull::test
