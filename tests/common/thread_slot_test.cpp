#include "common/system/thread_slot.h"

#include <gtest/gtest.h>

#include <latch>
#include <set>
#include <thread>
#include <vector>

namespace lull::test {
namespace {

std::multiset<uint32_t> slots_of_threads_that_live_together(int count) {
  std::vector<uint32_t> slots(count);
  std::latch all_have_one(count);
  std::vector<std::jthread> threads;
  threads.reserve(count);
  for (uint32_t& slot : slots) {
    threads.emplace_back([&] {
      slot = ThreadSlot::mine();
      all_have_one.arrive_and_wait();
    });
  }
  threads.clear();
  return {slots.begin(), slots.end()};
}

TEST(ThreadSlot, IsExclusiveUntilAllAreTakenAndFreeAgainWhenItsThreadEnds) {
  const auto crowd = slots_of_threads_that_live_together(300);
  EXPECT_EQ(crowd.count(ThreadSlot::kShared), 300 - ThreadSlot::kShared);
  for (uint32_t slot = 0; slot < ThreadSlot::kShared; ++slot) EXPECT_EQ(crowd.count(slot), 1U);
  EXPECT_EQ(slots_of_threads_that_live_together(2), (std::multiset<uint32_t>{0, 1}));
}

}  // namespace
}  // namespace lull::test
