#include "tests/cache/dirty/dirty_parts.h"

namespace lull::test {
namespace {

using enum RangeState;

struct DirtySetTest : testing::Test, DirtyParts {};

TEST_F(DirtySetTest, ARangeAgesUntilAFlushAfterItsWriteHasSucceeded) {
  const RangeId id = write(0);
  const TimePoint since = dirty[id].since;
  store(id);
  EXPECT_EQ(dirty.oldest(), since);
  EXPECT_EQ(dirty.oldest_not_written(), kNever);
  flush();
  EXPECT_TRUE(dirty.empty());
  EXPECT_EQ(quota.used(), 0U);
  EXPECT_TRUE(pool.find(0)->evictable());
}

TEST_F(DirtySetTest, AFlushDoesNotCoverWhatIsWrittenAfterItBegan) {
  const RangeId early = write(0);
  const RangeId late = write(8192);
  store(early);
  dirty.begin_flush();
  store(late);
  dirty.flush_succeeded();
  EXPECT_FALSE(dirty.holds(early));
  EXPECT_EQ(dirty[late].state, kWritten);
}

TEST_F(DirtySetTest, AFailedFlushBringsBackAllThatWasWrittenWithItsAge) {
  const RangeId old = write(0);
  const RangeId young = write(8192);
  store(young);
  dirty.begin_flush();
  store(old);
  dirty.flush_failed(true);
  EXPECT_EQ(dirty.failed_ranges(), 2U);
  EXPECT_EQ(dirty.oldest_not_written(), dirty[old].since);
  EXPECT_EQ(queue.ranges_waiting(), 0U);
  dirty.wake_resting();
  EXPECT_EQ(queue.next(true).range, old);
}

TEST_F(DirtySetTest, QueueingThroughAStampLeavesYoungerRangesWaiting) {
  const RangeId old = write(0);
  const RangeId young = write(8192);
  dirty.queue_through(dirty[old].since);
  EXPECT_EQ(dirty[old].state, kQueued);
  EXPECT_EQ(dirty[young].state, kWaiting);
}

TEST_F(DirtySetTest, ALaterEpochIsQueuedOnlyWhenTheEarlierIsDurable) {
  const RangeId before = write(0);
  intake.barrier(Caller::kLoop);
  const RangeId after = queued(8192);
  EXPECT_EQ(dirty[before].state, kQueued);
  store(before);
  EXPECT_TRUE(dirty.barrier_reached());
  EXPECT_EQ(dirty[after].state, kDeferred);
  flush();
  EXPECT_EQ(dirty[after].state, kQueued);
}

TEST_F(DirtySetTest, AZeroTakesOverTheAgeAndTheTurnOfWhatItSwallows) {
  const RangeId data = queued(0);
  const TimePoint since = dirty[data].since;
  const RangeId heir = zero({0, kMiB});
  dirty.swallow(data, heir);
  EXPECT_FALSE(dirty.holds(data));
  EXPECT_EQ(dirty.oldest(), since);
  EXPECT_EQ(queue.next(true).range, heir);
}

TEST_F(DirtySetTest, DataWaitsOnlyForThePartOfAZeroThatItLiesOn) {
  const RangeId head = zero({0, 16384});
  const RangeId near = write(0);
  const RangeId far = write(12288);
  dirty.take(head, kWriting);
  const RangeId tail = dirty.split_zero(head, 8192);
  dirty.written(head);
  EXPECT_EQ(dirty[tail].bytes(), (ByteRange{8192, 8192}));
  EXPECT_EQ(dirty[tail].since, dirty[head].since);
  EXPECT_EQ(zeroes.first_before(near), kNoId);
  EXPECT_EQ(zeroes.first_before(far), tail);
}

TEST_F(DirtySetTest, APushEndsAlthoughABadSectorStays) {
  const RangeId bad = write(0);
  const RangeId good = write(8192);
  dirty.push_through(dirty[good].since);
  dirty.take(bad, kWriting);
  dirty.put_back(bad, DiskQueue::Place::kRetry, true);
  store(good);
  EXPECT_TRUE(dirty.push_needs_flush());
  flush();
  EXPECT_FALSE(dirty.pushing());
  EXPECT_EQ(dirty.oldest_failed(), std::vector{bad});
}

TEST_F(DirtySetTest, ARangeThatSkipsAStateStopsTheProgram) {
  const RangeId id = queued(0);
  EXPECT_DEATH(dirty.written(id), "internal error");
  dirty.take(id, kWriting);
  EXPECT_DEATH(dirty.hold(id), "internal error");
}

TEST_F(DirtySetTest, AdjacentRangesCountAsOneRun) {
  write(0);
  write(8192);
  EXPECT_EQ(dirty.unwritten().runs(), 2U);
  const RangeId between = write(4096);
  EXPECT_EQ(dirty.unwritten().runs(), 1U);
  store(between);
  EXPECT_EQ(dirty.unwritten().runs(), 2U);
}

}  // namespace
}  // namespace lull::test
