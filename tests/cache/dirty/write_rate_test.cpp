#include <gtest/gtest.h>

#include "tests/support/loads.h"

namespace lull::test {
namespace {

void make_fast(RecordingStorage& storage) {
  storage.service_time = [](const IoRequest&) { return 200us; };
}

// Bytes a second that the storage was given to write, from `from` to `to`.
double rate_between(const Rig& rig, Duration from, Duration to) {
  uint64_t bytes = 0;
  for (const IoOp op : {IoOp::kWrite, IoOp::kZero}) {
    for (const auto& entry : rig.storage.entries(op)) {
      if (entry.at >= TimePoint(from) && entry.at < TimePoint(to)) bytes += entry.bytes.length;
    }
  }
  return static_cast<double>(bytes) / to_seconds(to - from);
}

TEST(WriteRate, AFlushKeepsToItUnderEveryKindOfPolicyWhileReadsGoOn) {
  for (const char* policy : {"policy=adaptive", "policy=pu", "policy=wt", "policy=none"}) {
    for (const Op op : {Op::kWrite, Op::kZero}) {
      Rig rig({policy, "write-rate=2M"}, kGiB, [](RecordingStorage& storage) {
        make_fast(storage);
        storage.traits.fast_zero = false;
      });
      TestRequest& change = rig.start(op, {0, 20 * kMiB}, 1, true);
      rig.loop.run_for(3s);
      EXPECT_LT(rig.finish(rig.start(Op::kRead, {500 * kMiB, 4096})).latency(), 1ms) << policy;
      EXPECT_EQ(rig.finish(change).error, 0);
      EXPECT_NEAR(to_seconds(change.latency()), 10, 0.5) << policy;
      for (Duration at = 1s; at < 8s; at += 2s)
        EXPECT_NEAR(rate_between(rig, at, at + 2s) / (2 * kMiB), 1, 0.05) << policy;
    }
  }
}

TEST(WriteRate, AdaptiveSlowsWritersSoThatMaxAgeHolds) {
  for (const bool scattered : {false, true}) {
    Rig rig({"write-rate=1M", "max-age=10s"});
    rig.storage.service_time = [](const IoRequest& request) {
      return request.op == IoOp::kRead ? 5000us : 200us;
    };
    Random random(1);
    if (scattered) read_without_pause(rig, random, TimePoint(20s));
    for (uint64_t i = 0; rig.loop.now() < TimePoint(40s); ++i)
      rig.write(scattered ? ByteRange{i * 7919 % 100'000 * 8192, 4096}
                          : ByteRange{i * 65536, 65536});
    EXPECT_GT(rate_between(rig, 10s, 40s), 0.9 * kMiB);
    EXPECT_LT(rate_between(rig, 10s, 40s), 1.02 * kMiB);
    rig.drain();
    EXPECT_LE(rig.engine.statistics().cache.max_age_seen_s, 10);
  }
}

TEST(WriteRate, ItChangesWhileAFlushWaits) {
  Rig rig({"policy=pu", "write-rate=4k"}, kGiB, make_fast);
  rig.write({0, 8 * kMiB});
  TestRequest& flush = rig.start(Op::kFlush);
  rig.loop.run_for(2s);
  rig.settings.write_rate = 0;
  rig.engine.reconfigure(rig.settings);
  EXPECT_LT(rig.finish(flush).latency(), 2100ms);
}

}  // namespace
}  // namespace lull::test
