#include <gtest/gtest.h>

#include "tests/support/loads.h"

namespace lull::test {
namespace {

TEST(Adaptive, HoldsMaxAgeUnderReadersThatSaturateTheDisk) {
  Rig rig({"max-age=4s"});
  Random random(1);
  for (int reader = 0; reader < 4; ++reader) read_without_pause(rig, random, TimePoint(60s));
  write_scattered(rig, 1500);
  rig.loop.run_for(4s);
  ASSERT_LT(rig.loop.now(), TimePoint(60s));
  EXPECT_EQ(rig.engine.dirty_bytes(), 0U);
  EXPECT_LE(rig.engine.statistics().cache.max_age_seen_s, 4);
}

TEST(Adaptive, ALongCopyKeepsTheStoragesSpeedAndHitsNeverWait) {
  Rig rig({"cache-size=32M"});
  rig.storage.service_time = [](const IoRequest& request) {
    return 1ms + Duration(request.length * 10);
  };
  for (uint64_t at = 0; at < 256 * kMiB; at += kMiB) {
    rig.write({at, kMiB});
    ASSERT_TRUE(at % (64 * kMiB) != 0 || rig.start(Op::kRead, {at + 4096, 4096}).done);
  }
  rig.drain();
  EXPECT_LT(rig.loop.now().time_since_epoch(), 256 * (1ms + Duration(kMiB * 10)) / 0.9);
}

TEST(Adaptive, UsesTheWholeWidthOfParallelStorage) {
  Rig rig({}, kGiB, [](RecordingStorage& storage) {
    storage.traits.parallelism = 0;
    storage.servers = 16;
  });
  write_scattered(rig, 5000);
  rig.flush();
  EXPECT_LT(rig.loop.now().time_since_epoch(), 5000 * 5ms / 16 / 0.9);
}

TEST(Adaptive, WritesATrickleInBatches) {
  Rig rig({});
  for (uint64_t i = 0; i < 120; ++i, rig.loop.run_for(1s)) rig.write({i * kMiB, 4096});
  EXPECT_LE(rig.storage.entries(IoOp::kFlush).size(), 7U);
  EXPECT_GE(rig.storage.entries(IoOp::kWrite).size(), 90U);
}

TEST(Adaptive, AbsorbsRewritesAlsoIfAllWritesAreLarge) {
  Rig rig({});
  for (uint64_t i = 0; i < 2000; ++i, rig.loop.run_for(20ms)) rig.write({i % 40 * kMiB, 64 * kKiB});
  EXPECT_LE(rig.storage.entries(IoOp::kWrite).size(), 4 * 40U);
}

TEST(Adaptive, WritesAheadOfFlushesAlsoAfterAnIdleHour) {
  Rig rig({});
  uint64_t written = 0;
  const auto time_a_flush = [&] {
    for (int i = 0; i < 80; ++i, rig.loop.run_for(25ms)) rig.write({++written * kMiB, 4096});
    const TimePoint began = rig.loop.now();
    rig.flush();
    return rig.loop.now() - began;
  };
  for (int i = 0; i < 3; ++i) time_a_flush();
  rig.loop.run_for(1h);
  for (int i = 0; i < 3; ++i) time_a_flush();
  EXPECT_LT(time_a_flush(), 80 * 5ms / 2);
}

TEST(Adaptive, ABadSectorDoesNotMakeSoundDataLate) {
  Rig rig({"max-age=4s"});
  rig.storage.fault = [](const IoRequest& request) {
    return request.op == IoOp::kWrite && request.offset == kGiB - 4096 ? EIO : 0;
  };
  rig.write({kGiB - 4096, 4096});
  rig.loop.run_for(10s);
  const size_t flushes = rig.storage.entries(IoOp::kFlush).size();
  write_scattered(rig, 200);
  rig.loop.run_for(4s);
  EXPECT_EQ(rig.engine.dirty_bytes(), 4096U);
  EXPECT_LE(rig.storage.entries(IoOp::kFlush).size(), flushes + 2);
}

TEST(Adaptive, AMaxAgeOfAFewRequestsLeavesReadsHalf) {
  Rig rig({"max-age=20ms"});
  Random random(1);
  read_without_pause(rig, random, TimePoint(60s));
  write_scattered(rig, 500);
  EXPECT_GE(rig.storage.entries(IoOp::kRead).size(), 400U);
}

TEST(Adaptive, ReadsThatPileUpGoInAddressOrder) {
  Rig rig({});
  for (uint64_t i = 100; i > 0; --i) rig.start(Op::kRead, {i * kMiB, 4096});
  rig.loop.run_for(1s);
  const auto reads = rig.storage.entries(IoOp::kRead);
  ASSERT_EQ(reads.size(), 100U);
  EXPECT_EQ(reads[0].bytes.offset, 100 * kMiB);
  EXPECT_TRUE(std::is_sorted(reads.begin() + 8, reads.end(), [](const auto& a, const auto& b) {
    return a.bytes.offset < b.bytes.offset;
  }));
}

TEST(Adaptive, ASlowedWriterMovesAtAnEvenPace) {
  Rig rig({});
  rig.storage.service_time = [](const IoRequest& request) {
    return 5ms + Duration(request.length * 10);
  };
  Duration longest{};
  for (uint64_t at = 0; at < 600 * kMiB; at += kMiB) {
    const Duration wait = rig.finish(rig.start(Op::kWrite, {at, kMiB})).latency();
    if (at > 300 * kMiB) longest = std::max(longest, wait);
  }
  EXPECT_GT(longest, 10ms);
  EXPECT_LT(longest, 50ms);
}

struct CopyTimes {
  Duration whole;
  Duration longest_flush;
};

// 256 MiB at 100 MB/s with a flush after each 32 MiB, and perhaps a read every 50 ms.
CopyTimes copy_with_flushes(const std::string& setting, bool with_reader) {
  Rig rig({setting});
  rig.storage.service_time = [](const IoRequest& request) {
    return 5ms + Duration(request.length * 10);
  };
  Random random(1);
  Timer reader(rig.loop, [&] {
    rig.start(Op::kRead, {900 * kMiB + random.below(10'000) * 8192, 4096});
    reader.arm_after(50ms);
  });
  if (with_reader) reader.arm_after(0s);
  rig.flush();
  rig.loop.run_for(1s);
  const TimePoint start = rig.loop.now();
  Duration longest{};
  for (uint64_t at = 0; at < 256 * kMiB;) {
    rig.write({at, kMiB});
    if ((at += kMiB) % (32 * kMiB) == 0)
      longest = std::max(longest, rig.finish(rig.start(Op::kFlush)).latency());
  }
  return {rig.loop.now() - start, longest};
}

TEST(Adaptive, KeepsFlushesShortIfReadsWaitBehindThem) {
  const CopyTimes usual = copy_with_flushes("flush-stalls-reads=off", true);
  const CopyTimes careful = copy_with_flushes("flush-stalls-reads=on", true);
  EXPECT_GT(usual.longest_flush, 400ms);
  EXPECT_LT(careful.longest_flush, 40ms);
  EXPECT_LT(careful.whole, 1.75 * usual.whole);
}

TEST(Adaptive, WritersThatWaitForShortFlushesHaveAShareBesideSaturatingReaders) {
  Rig rig({"flush-stalls-reads=on"});
  Random random(1);
  for (int reader = 0; reader < 4; ++reader) read_without_pause(rig, random, TimePoint(60s));
  rig.flush();
  rig.loop.run_for(1s);
  write_scattered(rig, 200);
  EXPECT_LT(rig.loop.now(), TimePoint(1s + 200 * 5ms * 6));
}

TEST(Adaptive, KeepsNoFlushShortWithoutAReaderOrWithoutFlushes) {
  EXPECT_EQ(copy_with_flushes("flush-stalls-reads=on", false).longest_flush,
            copy_with_flushes("flush-stalls-reads=off", false).longest_flush);
  Rig rig({"flush-stalls-reads=on"});
  Random random(1);
  read_without_pause(rig, random, TimePoint(5s));
  rig.loop.run_for(1s);
  write_scattered(rig, 100);
  EXPECT_EQ(rig.loop.now(), TimePoint(1s));
}

}  // namespace
}  // namespace lull::test
