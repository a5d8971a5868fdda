#include "lab/traces/spool.h"

#include <gtest/gtest.h>

#include "common/random.h"

namespace lull::test {
namespace {

// Each record's offset is its number, and `time_of` gives its time.
template <typename TimeOf>
void expect_sorted_and_whole(uint64_t count, TimeOf time_of) {
  Spool spool;
  for (uint64_t i = 0; i < count; ++i) spool.add({.time = Duration(time_of(i)), .bytes = {i, 1}});
  spool.sort();
  std::pair<Duration, uint64_t> last{Duration::min(), 0};
  uint64_t seen = 0;
  for (Spool::Reader reader = spool.read(); reader.front() != nullptr; reader.pop(), ++seen) {
    const std::pair now{reader.front()->time, reader.front()->bytes.offset};
    ASSERT_LT(std::exchange(last, now), now);
  }
  EXPECT_EQ(seen, count);
}

TEST(Spool, MayBeEmpty) {
  expect_sorted_and_whole(0, [](uint64_t) { return 0; });
}

TEST(Spool, SortsALittleDisorder) {
  Random random(1);
  expect_sorted_and_whole(200'000, [&](uint64_t i) { return i + random.below(1000); });
}

TEST(Spool, KeepsTheOrderOfEqualTimesThroughSeveralMerges) {
  Random random(2);
  expect_sorted_and_whole(700'001, [&](uint64_t) { return random.below(5000); });
}

TEST(Spool, SortsATraceThatRunsBackwards) {
  expect_sorted_and_whole(100'000, [](uint64_t i) { return -static_cast<int64_t>(i); });
}

}  // namespace
}  // namespace lull::test
