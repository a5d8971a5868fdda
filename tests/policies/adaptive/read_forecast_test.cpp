#include "policies/adaptive/read_forecast.h"

#include <gtest/gtest.h>

#include "common/random.h"

namespace lull::test {
namespace {

struct ReadForecastTest : testing::Test {
  void arrive_every(Duration gap, int count) {
    for (int i = 0; i < count; ++i) forecast.on_arrival(now += gap, false);
  }
  bool expects_a_read(Duration from, Duration span) const {
    return forecast.expected_by(now + from, span) > now + from;
  }

  adaptive::ReadForecast forecast;
  TimePoint now;
};

TEST_F(ReadForecastTest, AFewReadsMakeNoRhythm) {
  arrive_every(50ms, 6);
  EXPECT_FALSE(expects_a_read(45ms, 10ms));
}

TEST_F(ReadForecastTest, ForeseesTheNextReadOfASteadyReader) {
  arrive_every(50ms, 20);
  EXPECT_FALSE(expects_a_read(10ms, 10ms));
  EXPECT_EQ(forecast.expected_by(now + 45ms, 10ms), now + 50ms + 1us);
}

TEST_F(ReadForecastTest, StopsWaitingForAReadThatDoesNotCome) {
  arrive_every(50ms, 20);
  EXPECT_FALSE(expects_a_read(51ms, 10ms));
}

TEST_F(ReadForecastTest, ForeseesAReadThatFollowsOnTheEndOfTheLast) {
  for (int i = 1; i <= 20; ++i) {
    forecast.on_arrival(now += 100us, true);
    forecast.on_end(now += i * 3ms);
  }
  EXPECT_EQ(forecast.expected_by(now, 1ms), now + 101us);
}

TEST_F(ReadForecastTest, DoesNotWaitForReadsThatComeAtRandom) {
  Random random(1);
  for (int i = 0; i < 100; ++i) arrive_every(Duration(random.below(200'000'000)), 1);
  EXPECT_FALSE(expects_a_read(0ms, 10ms));
}

TEST_F(ReadForecastTest, ReadsKeepComingFromHalfASecondUntilABreak) {
  arrive_every(100ms, 4);
  EXPECT_FALSE(forecast.reads_keep_coming(now));
  arrive_every(100ms, 2);
  EXPECT_TRUE(forecast.reads_keep_coming(now + 900ms));
  EXPECT_FALSE(forecast.reads_keep_coming(now + 1s));
}

TEST_F(ReadForecastTest, AStallIsNoBreak) {
  arrive_every(100ms, 10);
  forecast.on_stall(now + 900ms);
  EXPECT_TRUE(forecast.reads_keep_coming(now + 1500ms));
}

}  // namespace
}  // namespace lull::test
