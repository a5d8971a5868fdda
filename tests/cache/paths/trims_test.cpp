// Trims and zeroes on storage that cannot zero cheaply.

#include <gtest/gtest.h>

#include "tests/support/rig.h"

namespace lull::test {
namespace {

// A disk that writes 50 MB a second, zeroes too.
std::function<void(RecordingStorage&)> plain_disk(bool can_discard) {
  return [=](RecordingStorage& storage) {
    storage.traits.fast_zero = false;
    storage.traits.can_discard = can_discard;
    storage.service_time = [](const IoRequest& request) {
      return 5ms + Duration(request.op == IoOp::kDiscard ? 0 : request.length * 20);
    };
  };
}

TEST(Trims, WithoutADiscardATrimIsNothing) {
  Rig rig({}, kGiB, plain_disk(false));
  EXPECT_EQ(rig.finish(rig.start(Op::kTrim, {100, kGiB - 200})).error, 0);
  rig.drain();
  EXPECT_TRUE(rig.storage.record.empty());
}

TEST(Trims, ATrimBecomesTheStoragesDiscardAndItsEndsAreNotWritten) {
  Rig rig({}, kGiB, plain_disk(true));
  rig.finish(rig.start(Op::kTrim, {100, kGiB - 200}));
  rig.drain();
  ASSERT_EQ(rig.storage.record.size(), 2U);
  EXPECT_EQ(rig.storage.entries(IoOp::kDiscard).at(0).bytes, (ByteRange{4096, kGiB - 8192}));
  EXPECT_EQ(rig.engine.statistics().storage.bytes_written, 0U);
}

TEST(Trims, ADiscardThatIsRefusedFailsNoFlush) {
  Rig rig({}, kGiB, plain_disk(true));
  rig.storage.fault = [](const IoRequest& r) { return r.op == IoOp::kDiscard ? EIO : 0; };
  rig.finish(rig.start(Op::kTrim, {0, kMiB}));
  rig.write({4096, 4096});
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_EQ(rig.engine.statistics().storage.errors, 1U);
}

TEST(Trims, WrittenZeroesAreCountedMeetMaxAgeAndLetReadsPast) {
  Rig rig({"max-age=10s"}, 4 * kGiB, plain_disk(false));
  const TestRequest& zero = rig.start(Op::kZero, {0, kGiB});
  Duration slowest{};
  for (uint64_t i = 0; !zero.done || !rig.engine.unwritten().empty(); ++i) {
    slowest =
        std::max(slowest, rig.finish(rig.start(Op::kRead, {2 * kGiB + i * 8192, 4096})).latency());
    rig.loop.run_for(200ms);
  }
  EXPECT_LT(slowest, 100ms);
  EXPECT_EQ(rig.engine.statistics().storage.bytes_written, kGiB);
  EXPECT_EQ(rig.engine.statistics().cache.age_overruns, 0U);
}

}  // namespace
}  // namespace lull::test
