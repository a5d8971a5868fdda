#include "journal/writing/live_filter.h"

#include <gtest/gtest.h>

#include "common/random.h"

namespace lull::test {
namespace {

constexpr uint64_t kLogPages = 16384;

uint64_t false_alarms(const LiveFilter& filter, Journal::Position tail) {
  uint64_t found = 0;
  for (uint64_t page = 0; page < 100'000; ++page)
    found += filter.has_entry({(kGiB + page) * 4096, 4096}, tail);
  return found;
}

TEST(LiveFilter, InAFullLogItNamesEachPageWithAnEntryAndHardlyAnyOther) {
  LiveFilter filter(kLogPages * 4096, 0);
  Random random(1);
  std::vector<ByteRange> pages;
  for (uint64_t i = 0; i < 5 * kLogPages; ++i) {
    pages.push_back({random.below(kGiB) * 4096, 4096});
    filter.note(pages.back(), i + 1, std::max(i, kLogPages) - kLogPages);
  }
  for (const ByteRange page : std::span(pages).last(kLogPages))
    ASSERT_TRUE(filter.has_entry(page, 4 * kLogPages));
  EXPECT_LT(false_alarms(filter, 4 * kLogPages), 100U);
  EXPECT_EQ(false_alarms(filter, 5 * kLogPages), 0U);
}

TEST(LiveFilter, WithMoreEntriesThanCellsItStillMissesNone) {
  LiveFilter filter(64 * 4096, 0);
  for (uint64_t i = 0; i < 1000; ++i) filter.note({i * 4096, 512}, i + 1, 0);
  for (uint64_t i = 0; i < 1000; ++i) ASSERT_TRUE(filter.has_entry({i * 4096, 4096}, i));
}

}  // namespace
}  // namespace lull::test
