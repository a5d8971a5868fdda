#include "cache/memory/page_pool.h"

#include <gtest/gtest.h>

#include "cache/memory/dirty_quota.h"

namespace lull::test {
namespace {

constexpr uint32_t kFrames = 8;

class Pool : public testing::Test {
 protected:
  void cache(uint64_t number, bool scan = false) {
    const LockedPage page = pool.acquire(number);
    ASSERT_TRUE(page);
    page->make_valid(1);
    pool.settle(page, scan);
  }
  void fill() {
    for (uint64_t number = 0; number < kFrames; ++number) cache(number);
  }
  bool has(uint64_t number) { return static_cast<bool>(pool.find(number)); }

  PagePool pool{kFrames, 4096, true};
};

TEST_F(Pool, APageIsFoundInTheFrameThatItWasGiven) {
  const PageId id = pool.acquire(77).id();
  EXPECT_EQ(pool.find(77).id(), id);
  EXPECT_EQ(pool.acquire(77).id(), id);
  EXPECT_FALSE(has(78));
}

TEST_F(Pool, APageThatStaysEmptyIsForgottenWhenItSettles) {
  pool.settle(pool.acquire(5));
  EXPECT_FALSE(has(5));
}

TEST_F(Pool, TheOldestCleanPageIsEvictedAndItsFrameStartsEmpty) {
  fill();
  EXPECT_EQ(pool.acquire(100)->valid(), 0);
  EXPECT_FALSE(has(0));
  EXPECT_TRUE(has(1));
}

TEST_F(Pool, APageThatWasReadGetsASecondChance) {
  fill();
  pool.find(0)->note_read();
  cache(100);
  EXPECT_TRUE(has(0));
  EXPECT_FALSE(has(1));
}

TEST_F(Pool, AScanRecyclesItsOwnPages) {
  for (uint64_t number = 0; number < 4; ++number) cache(number);
  for (uint64_t number = 100; number < 200; ++number) cache(number, true);
  for (uint64_t number = 0; number < 4; ++number) EXPECT_TRUE(has(number));
}

TEST_F(Pool, DirtyPinnedAndHeldPagesAreNeverEvicted) {
  fill();
  for (uint64_t number = 0; number < kFrames - 2; ++number) pool.find(number)->add_range(0, 1, 0);
  pool.find(kFrames - 2)->pin(0);
  pool.find(kFrames - 1)->set_held(true);
  EXPECT_FALSE(pool.acquire(100));
  EXPECT_FALSE(pool.take_frame());
  {
    const LockedPage page = pool.find(3);
    page->drop_first_range(kNoId);
    pool.settle(page);
  }
  EXPECT_TRUE(pool.acquire(100));
  EXPECT_FALSE(has(3));
}

TEST_F(Pool, AReplacedPageKeepsItsFrameButIsNotFound) {
  const LockedPage old = pool.acquire(9);
  LockedPage frame = pool.take_frame();
  const PageId id = frame.id();
  pool.replace(old, frame);
  frame.unlock();
  EXPECT_FALSE(old.attached());
  EXPECT_EQ(pool.find(9).id(), id);
}

TEST_F(Pool, AttachedPagesAreVisitedInOrderAcrossAHugeRange) {
  const std::vector<uint64_t> numbers{3, 70'000, 50'000'000};
  for (const uint64_t number : {numbers[2], numbers[0], numbers[1]}) cache(number);
  std::vector<uint64_t> seen;
  const uint64_t reached = pool.for_each_attached(
      0, 100'000, UINT64_MAX, [&](uint64_t number, const LockedPage&) { seen.push_back(number); });
  EXPECT_EQ(reached, 100'000U);
  EXPECT_EQ(seen, std::vector(numbers.begin(), numbers.end() - 1));
}

TEST(Quota, OnlyUrgentClaimsGetIntoTheReserveAndOnlyIntoHalfOfIt) {
  DirtyQuota quota(2, 6);
  EXPECT_TRUE(quota.claim() && quota.claim());
  EXPECT_FALSE(quota.claim());
  EXPECT_TRUE(quota.claim(true) && quota.claim(true));
  EXPECT_FALSE(quota.claim(true));
  quota.release(3);
  EXPECT_TRUE(quota.has_room());
}

TEST(PageDeathTest, RangesOfTwoEpochsInOnePageStopTheProgram) {
  Page page;
  page.add_range(0, 1, 0);
  EXPECT_DEATH(page.add_range(1, 2, 1), "internal error");
}

}  // namespace
}  // namespace lull::test
