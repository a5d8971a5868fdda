#include "policies/adaptive/write_window.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

// The mean depth that a window keeps, on storage that works on `width` writes of 10 ms at once.
double settled_depth(uint32_t width, bool reads_about, bool full = true) {
  adaptive::WriteWindow window;
  double sum = 0;
  for (int i = 0; i < 2000; ++i) {
    window.set_limits(64, reads_about);
    const uint32_t depth = window.depth();
    if (full) window.on_full();
    const Duration latency = Duration(10ms) * std::max(depth, width) / width;
    window.learn({Completion::Kind::kWrite, {0, 4096}, TimePoint(), TimePoint(latency)},
                 depth == 1);
    if (i >= 1000) sum += depth;
  }
  return sum / 1000;
}

TEST(WriteWindow, BesideReadsItStaysNearTheStoragesWidth) {
  EXPECT_LT(settled_depth(1, true), 1.01);
  EXPECT_NEAR(settled_depth(16, true), 18, 2);
}

TEST(WriteWindow, WithoutReadsItKeepsAQueueThatTheFirstReadCanBear) {
  EXPECT_NEAR(settled_depth(1, false), 5, 0.5);
}

TEST(WriteWindow, ItKeepsToItsLimit) {
  EXPECT_EQ(settled_depth(1000, false), 64);
}

TEST(WriteWindow, ItGrowsOnlyWhileWritesWaitForAPlace) {
  EXPECT_LT(settled_depth(1000, false, false), 3);
}

}  // namespace
}  // namespace lull::test
