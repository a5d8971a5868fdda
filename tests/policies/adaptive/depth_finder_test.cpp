#include "policies/adaptive/depth_finder.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

namespace lull::test {
namespace {

// The depth at each of `writes` writes, on storage that works on `servers` at once.
std::vector<uint32_t> depths_on(adaptive::DepthFinder& finder, uint32_t servers, int writes,
                                uint32_t most = 64, bool failed = false) {
  std::vector<uint32_t> depths;
  for (int i = 0; i < writes; ++i) {
    const uint32_t depth = depths.emplace_back(finder.depth());
    const Duration latency = Duration(5ms) * std::max(depth, servers) / servers;
    finder.on_start(0, depth, most);
    finder.on_completion(
        {Completion::Kind::kWrite, {0, 4096}, TimePoint(), TimePoint(latency), failed});
  }
  return depths;
}

uint32_t median_depth(std::vector<uint32_t> depths) {
  std::ranges::sort(depths);
  return depths[depths.size() / 2];
}

TEST(DepthFinder, StaysAtOneOnSerialStorageAndTriesMoreEverLessOften) {
  adaptive::DepthFinder finder;
  const auto early = depths_on(finder, 1, 2000);
  const auto late = depths_on(finder, 1, 2000);
  EXPECT_EQ(median_depth(early), 1U);
  EXPECT_EQ(std::ranges::max(early), 2U);
  EXPECT_LT(std::ranges::count(late, 2U), std::ranges::count(early, 2U));
}

TEST(DepthFinder, FindsTheWidthOfParallelStorage) {
  adaptive::DepthFinder finder;
  EXPECT_NEAR(median_depth(depths_on(finder, 16, 2000)), 16, 1);
}

// On storage where each doubling of the depth multiplies the throughput by `gain`.
uint32_t depth_after_learning(adaptive::DepthFinder& finder, double alone_seconds, double gain) {
  for (int i = 0; i < 3000; ++i) {
    const double seconds = alone_seconds * std::pow(finder.depth(), 1 - std::log2(gain));
    finder.on_start(0, finder.depth(), 64);
    finder.on_completion(
        {Completion::Kind::kWrite, {0, 4096}, TimePoint(), TimePoint(from_seconds(seconds))});
  }
  return finder.settled_depth();
}

TEST(DepthFinder, FollowsASlowRiseOnlyWhileWritesStayQuick) {
  adaptive::DepthFinder quick;
  EXPECT_GE(depth_after_learning(quick, 0.001, 1.35), 24U);
  adaptive::DepthFinder slow;
  EXPECT_EQ(depth_after_learning(slow, 0.02, 1.35), 2U);
}

TEST(DepthFinder, TakesSmallGainsOnlyUntilAReadComes) {
  adaptive::DepthFinder finder;
  EXPECT_EQ(depth_after_learning(finder, 0.008, 1.2), 1U);
  finder = {};
  finder.set_reads_about(false);
  // A write takes 37 ms at this depth, and would take 62 ms at the next.
  EXPECT_EQ(depth_after_learning(finder, 0.008, 1.2), 8U);
  finder.set_reads_about(true);
  EXPECT_EQ(finder.depth(), 1U);
}

TEST(DepthFinder, KeepsWithinItsBound) {
  adaptive::DepthFinder finder;
  EXPECT_EQ(std::ranges::max(depths_on(finder, 16, 2000, 4)), 4U);
}

TEST(DepthFinder, ComesDownWhenTheStorageNarrows) {
  adaptive::DepthFinder finder;
  depths_on(finder, 16, 200);
  depths_on(finder, 1, 20'000);
  EXPECT_EQ(median_depth(depths_on(finder, 1, 1000)), 1U);
}

TEST(DepthFinder, GivesUpATrialThatTheLoadCannotFill) {
  adaptive::DepthFinder finder;
  while (finder.depth() == 1) depths_on(finder, 1, 1);
  for (int i = 0; i < 40; ++i) finder.on_start(0, 1, 64);
  EXPECT_EQ(finder.depth(), 1U);
}

TEST(DepthFinder, LearnsNothingFromFailedWrites) {
  adaptive::DepthFinder finder;
  EXPECT_EQ(std::ranges::max(depths_on(finder, 16, 100, 64, true)), 1U);
}

}  // namespace
}  // namespace lull::test
