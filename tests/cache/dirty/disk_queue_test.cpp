#include "tests/cache/dirty/dirty_parts.h"

namespace lull::test {
namespace {

struct QueuedRead final : DiskRequest {
  explicit QueuedRead(uint64_t at) {
    offset = at;
    length = 4096;
  }
  void complete() override {}
};

TEST(DiskQueueTest, FirstComeKeepsReadsAndRangesInOneOrder) {
  DirtyParts parts;
  const RangeId first = parts.queued(8 * kMiB);
  parts.loop.run_for(1ms);
  QueuedRead read(4 * kMiB);
  parts.queue.push(read);
  const RangeId last = parts.queued(0);
  EXPECT_EQ(parts.queue.next(true).range, first);
  EXPECT_EQ(parts.queue.next(true).request, nullptr);
  parts.store(first);
  EXPECT_EQ(parts.queue.next(true).request, &read);
  parts.queue.remove(read);
  EXPECT_EQ(parts.queue.next(true).range, last);
}

TEST(DiskQueueTest, AnUrgentWritePassesRangesButNoEarlierRead) {
  DirtyParts parts;
  QueuedRead early(0);
  QueuedRead urgent(kMiB);
  QueuedRead late(2 * kMiB);
  urgent.op = IoOp::kWrite;
  parts.queue.push(early);
  parts.queued(8 * kMiB);
  for (QueuedRead* request : {&urgent, &late}) {
    parts.loop.run_for(1ms);
    parts.queue.push(*request);
  }
  EXPECT_EQ(parts.queue.next(true).request, &early);
  parts.queue.remove(early);
  EXPECT_EQ(parts.queue.next(true).request, &urgent);
  EXPECT_EQ(parts.queue.next(false, false).request, &late);
}

TEST(DiskQueueTest, TheElevatorGoesOnFromTheLastRequestAndWraps) {
  DirtyParts parts({"policy=pu", "queue-order=elevator"});
  const RangeId low = parts.queued(kMiB);
  const RangeId high = parts.queued(9 * kMiB);
  QueuedRead read(5 * kMiB);
  parts.queue.start(read);
  EXPECT_EQ(parts.queue.next(true).range, high);
  parts.store(high);
  EXPECT_EQ(parts.queue.next(true).range, low);
}

TEST(DiskQueueTest, TheWriteLimitLetsOthersPastAStream) {
  DirtyParts parts({"policy=pu", "write-limit=8k"});
  for (uint64_t page = 0; page < 10; ++page) parts.queued(page * 4096);
  const RangeId other = parts.queued(kMiB);
  int before = 0;
  for (; parts.queue.next(true).range != other; ++before) parts.store(parts.queue.next(true).range);
  EXPECT_EQ(before, 3);
  EXPECT_EQ(parts.queue.ranges_waiting(), 8U);
}

TEST(DiskQueueTest, ARangeThatIsPutFirstGoesFirst) {
  DirtyParts parts;
  parts.queued(0);
  const RangeId urgent = parts.write(kMiB);
  parts.dirty.take(urgent, RangeState::kWriting);
  parts.dirty.put_back(urgent, DiskQueue::Place::kFirst, false);
  EXPECT_EQ(parts.queue.next(true).range, urgent);
}

TEST(DiskQueueTest, ItsLengthIsIntegratedOverTimeAndSilenceEndsWithAnAnswer) {
  DirtyParts parts;
  QueuedRead read(0);
  parts.loop.run_for(1s);
  parts.queue.start(read);
  parts.loop.run_for(2s);
  EXPECT_EQ(parts.queue.silence(), 2s);
  parts.queue.finish(read);
  EXPECT_EQ(parts.queue.silence(), 0s);
  Load load;
  parts.queue.describe(load, parts.loop.now());
  EXPECT_DOUBLE_EQ(load.queue_length_seconds, 2);
  EXPECT_EQ(load.idle_time, 1s);
}

}  // namespace
}  // namespace lull::test
