#include "journal/format.h"
#include "policies/registry.h"
#include "tests/cache/durability/journal_rigs.h"

namespace lull::test {
namespace {

// The first record's first page, which is scattered(0).
constexpr ByteRange kFirstSlot{journal_format::kLogStart + kPage, kPage};

TEST(Spilling, TheStorageSleepsWhileManyTimesTheCacheArrives) {
  Rig rig = own_disk();
  rig.write({0, 32 * kMiB}, 7);
  EXPECT_EQ(rig.flush(), 0);
  rig.loop.run_for(5min);
  EXPECT_EQ(rig.read({0, 8 * kMiB}), filled(8 * kMiB, 7));
  EXPECT_TRUE(rig.storage.record.empty());
  EXPECT_GT(rig.engine.statistics().journal.held_bytes, 31 * kMiB);
  rig.loop.run_for(5min);
  EXPECT_TRUE(rig.engine.unwritten().empty());
  EXPECT_EQ(rig.engine.statistics().cache.age_overruns, 0U);
}

TEST(Spilling, EveryPolicyTakesItHomeByItsAge) {
  for (const std::string& policy : caching_policy_names()) {
    Rig rig = own_disk({"policy=" + policy, "max-age=30s"});
    rig.write({0, 8 * kMiB});
    rig.loop.run_for(70s);
    EXPECT_TRUE(rig.engine.unwritten().empty()) << policy;
  }
}

TEST(Spilling, ScatteredPagesGoHomeInAddressOrder) {
  Rig rig = own_disk();
  write_pages(rig, 4000);
  ASSERT_EQ(rig.drain(), 0);
  const auto writes = rig.storage.entries(IoOp::kWrite);
  uint64_t turns = 0;
  for (size_t i = 1; i < writes.size(); ++i)
    turns += writes[i].bytes.offset < writes[i - 1].bytes.offset;
  EXPECT_LT(turns, writes.size() / 20);
  for (uint64_t i = 0; i < 4000; i += 97)
    EXPECT_EQ(rig.read(scattered(i)), filled(kPage, 1 + i % 250));
}

TEST(Spilling, SeveralAppendsAreInFlight) {
  Rig rig = own_disk({"cache-size=32M"});
  rig.log.servers = 8;
  rig.log.service_time = [](const IoRequest&) { return 10ms; };
  const TimePoint start = rig.loop.now();
  rig.write({0, 12 * kMiB});
  rig.flush();
  EXPECT_LT(rig.loop.now() - start, 10ms * rig.log.entries(IoOp::kWrite).size() / 2);
}

TEST(Spilling, AFullJournalSlowsWritersSmoothly) {
  Rig rig = own_disk({"journal-size=16M"});
  rig.storage.service_time = [](const IoRequest& request) { return Duration(50 * request.length); };
  Duration longest{};
  for (uint64_t at = 0; at < 100 * kMiB; at += 64 * kKiB)
    longest = std::max(longest, rig.finish(rig.start(Op::kWrite, {at, 64 * kKiB}, 1)).latency());
  // A sixteenth of the journal takes the storage 52 ms, and all of it 840 ms.
  EXPECT_LT(longest, 50ms);
}

TEST(Spilling, ADamagedPageGivesAnErrorAndTroubleAndHoldsNothingElseBack) {
  Rig rig = own_disk();
  write_pages(rig, 2000);
  BlockingIo log(rig.log, [&](const auto& done) { rig.loop.run_until_true(done); });
  log.write({kFirstSlot.offset, 512}, filled(512, 99).data());
  EXPECT_EQ(rig.finish(rig.start(Op::kRead, scattered(0))).error, EIO);
  EXPECT_NE(rig.engine.statistics().trouble.find("damaged"), std::string::npos);
  rig.loop.run_for(10min);
  EXPECT_EQ(rig.engine.unwritten(), std::vector{scattered(0)});
  rig.write(scattered(0));
  EXPECT_EQ(rig.drain(), 0);
  EXPECT_EQ(rig.engine.statistics().trouble, "");
}

TEST(Spilling, AnUnreadableSectorOfTheLogCostsOnePageAndPinsNothing) {
  Rig rig = own_disk({"journal-size=16M"});
  rig.log.fault = [](const IoRequest& request) {
    return request.op == IoOp::kRead && kFirstSlot.overlaps({request.offset, request.length}) ? EIO
                                                                                              : 0;
  };
  rig.write({0, 8 * kMiB});
  for (uint64_t i = 1; i < 600; ++i) rig.read({kGiB - i * 3 * kPage, kPage});  // They evict it.
  rig.loop.run_for(10min);
  EXPECT_EQ(rig.engine.unwritten(), (std::vector{ByteRange{0, kPage}}));
  EXPECT_EQ(rig.write({100 * kMiB, 12 * kMiB}), 0);
  EXPECT_EQ(rig.finish(rig.start(Op::kRead, {0, kPage})).error, EIO);
}

TEST(Spilling, WhenTheJournalDiesWhatIsInMemoryGoesHomeAndTheRestIsNamed) {
  Rig rig = own_disk();
  rig.write({0, 8 * kMiB});
  rig.flush();
  rig.log.fault = [](const IoRequest&) { return EIO; };
  rig.write({100 * kMiB, kPage});
  EXPECT_EQ(rig.flush(), EIO);
  rig.engine.hurry();
  rig.loop.run_for(1min);
  const auto lost = rig.engine.unwritten();
  ASSERT_EQ(lost.size(), 1U);
  uint64_t written = 0;
  for (const auto& write : rig.storage.entries(IoOp::kWrite)) written += write.bytes.length;
  EXPECT_GT(written, 256 * kKiB);
  EXPECT_EQ(lost[0].length + written, 8 * kMiB + kPage);
}

TEST(Spilling, OnASharedDiskReloadsDoNotStarveAClientsRead) {
  Rig rig = shared_disk({"flush=ordered"});
  write_pages(rig, 6000);
  rig.log.service_time = [](const IoRequest&) { return 5ms; };
  rig.start(Op::kDrain);
  for (uint64_t i = 0; i < 100; ++i) {
    rig.loop.run_for(500ms);
    EXPECT_LT(rig.finish(rig.start(Op::kRead, {1000 * kMiB + i * 3 * kPage, kPage})).latency(),
              100ms);
  }
}

}  // namespace
}  // namespace lull::test
