#include <gtest/gtest.h>

#include "common/random.h"
#include "tests/support/loads.h"

namespace lull::test {
namespace {

auto rotational(bool is) {
  return [is](RecordingStorage& storage) { storage.traits.rotational = is; };
}

size_t fetches_for_reads_in_one_piece(Rig& rig) {
  for (const uint64_t page : {50, 10, 30, 2, 60}) rig.read({kMiB + page * 4096, 4096});
  return rig.storage.entries(IoOp::kRead).size();
}

TEST(ReadAround, TheSecondMissInAPieceOfAHardDiskFetchesAllOfIt) {
  Rig rig({}, kGiB, rotational(true));
  rig.write({kMiB + 20 * 4096, 4096}, 7);
  EXPECT_EQ(fetches_for_reads_in_one_piece(rig), 2U);
  EXPECT_EQ(rig.storage.entries(IoOp::kRead)[1].bytes, (ByteRange{kMiB, 256 * kKiB}));
  EXPECT_EQ(rig.read({kMiB + 20 * 4096, 4096}), filled(4096, 7));
}

TEST(ReadAround, IsOnlyForHardDisksAndForAutomaticReadAhead) {
  Rig flash({}, kGiB, rotational(false));
  EXPECT_EQ(fetches_for_reads_in_one_piece(flash), 5U);
  Rig off({"read-ahead=0"}, kGiB, rotational(true));
  EXPECT_EQ(fetches_for_reads_in_one_piece(off), 5U);
}

TEST(ReadAround, EvenlySpreadReadsGetItOnlyWhileTheCacheHasRoomOrTheirAreaFitsIt) {
  Rig rig({"cache-size=64M"}, kGiB, rotational(true));
  Random random(1);
  const auto pieces_fetched_over = [&](ByteRange area) {
    rig.storage.record.clear();
    for (int i = 0; i < 4000; ++i)
      rig.read({area.offset + random.below(area.length / 4096) * 4096, 4096});
    return std::ranges::count_if(rig.storage.entries(IoOp::kRead),
                                 [](const auto& entry) { return entry.bytes.length > 128 * kKiB; });
  };
  EXPECT_GT(pieces_fetched_over({0, 256 * kMiB}), 150);
  EXPECT_EQ(pieces_fetched_over({0, 256 * kMiB}), 0);
  EXPECT_GT(pieces_fetched_over({512 * kMiB, 32 * kMiB}), 100);
}

TEST(ReadAround, ABadSectorNearbyFailsOnlyTheReadThatAsksForIt) {
  Rig rig({}, kGiB, rotational(true));
  const ByteRange bad{kMiB + 40 * 4096, 512};
  rig.storage.fault = [&](const IoRequest& r) {
    return bad.overlaps({r.offset, r.length}) ? EIO : 0;
  };
  for (const uint64_t page : {50, 10, 30, 2})
    EXPECT_EQ(rig.finish(rig.start(Op::kRead, {kMiB + page * 4096, 4096})).error, 0);
  for (int i = 0; i < 2; ++i) EXPECT_EQ(rig.finish(rig.start(Op::kRead, bad)).error, EIO);
}

}  // namespace
}  // namespace lull::test
