// The engine with a journal, in both placements.

#include <gtest/gtest.h>

#include "common/log.h"
#include "journal/format.h"
#include "policies/registry.h"
#include "tests/support/rig.h"

namespace lull::test {
namespace {

constexpr uint64_t kPage = 4096;

Rig own_disk(std::vector<std::string> words = {}) {
  log::set_level(log::Level::kOff);
  words.insert(words.begin(), {"journal=log", "journal-size=64M", "cache-size=1M", "max-age=10m"});
  return Rig(words);
}

Rig shared_disk(std::vector<std::string> words = {}) {
  words.insert(words.begin(), {"journal-shares-disk=on", "cache-size=16M"});
  return own_disk(words);
}

// Pages that lie apart, in no order, each with its own contents.
ByteRange scattered(uint64_t number) {
  return {number * 7919 % 65536 * 2 * kPage, kPage};
}

void write_pages(Rig& rig, uint64_t pages) {
  for (uint64_t i = 0; i < pages; ++i) ASSERT_EQ(rig.write(scattered(i), 1 + i % 250), 0);
}

// The first record's first page, which is scattered(0).
constexpr ByteRange kFirstSlot{journal_format::kLogStart + kPage, kPage};

TEST(SharedJournal, AFlushOfScatteredWritesIsOneAppend) {
  Rig rig = shared_disk();
  write_pages(rig, 100);
  rig.log.record.clear();
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_EQ(rig.engine.statistics().journal.commits, 1U);
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, 100 * kPage);
  EXPECT_TRUE(rig.storage.record.empty());
}

TEST(SharedJournal, ALongRunIsWrittenOnceAndDurableWhenTheFlushReturns) {
  Rig rig = shared_disk();
  rig.write({0, 4 * kMiB});
  EXPECT_EQ(rig.flush(), 0);
  const Statistics statistics = rig.engine.statistics();
  EXPECT_EQ(statistics.journal.logged_bytes, 0U);
  EXPECT_EQ(statistics.journal.bypassed_bytes, 4 * kMiB);
  EXPECT_TRUE(rig.engine.unwritten().empty());
}

TEST(SharedJournal, LongRunsBypassALogThatScatteredWritesHaveFilled) {
  Rig rig = shared_disk({"journal-size=64M", "cache-size=32M"});
  for (uint64_t i = 0; i < 16'000; ++i) {
    ASSERT_EQ(rig.write(scattered(i)), 0);
    ASSERT_EQ(i % 100 == 99 ? rig.flush() : 0, 0);
  }
  const JournalStatistics before = rig.engine.statistics().journal;
  ASSERT_GT(before.used_bytes, before.size_bytes / 2);
  for (uint64_t at = 512 * kMiB; at < 768 * kMiB; at += kMiB) ASSERT_EQ(rig.write({at, kMiB}), 0);
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_LT(rig.engine.statistics().journal.logged_bytes - before.logged_bytes, kMiB);
}

TEST(SharedJournal, WhatNobodyFlushesIsNotLogged) {
  Rig rig = shared_disk();
  write_pages(rig, 100);
  rig.loop.run_for(10min);
  EXPECT_TRUE(rig.engine.unwritten().empty());
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, 0U);
}

TEST(SharedJournal, APageThatTheLogHasIsLoggedAgainAndItsRunStillGoesHome) {
  Rig rig = shared_disk();
  rig.write({512 * kKiB, kPage});
  rig.flush();
  rig.write({0, kMiB});
  rig.flush();
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, 2 * kPage);
}

TEST(SharedJournal, ACopyDoesNotWaitForScatteredDataThatIsLogged) {
  Rig rig = shared_disk();
  write_pages(rig, 500);
  rig.flush();
  rig.write({600 * kMiB, 64 * kMiB});
  rig.flush();
  EXPECT_EQ(rig.engine.unwritten().size(), 500U);
  EXPECT_LT(rig.engine.statistics().journal.logged_bytes, 600 * kPage);
}

TEST(SharedJournal, AReadWaitsForAtMostOnePieceOfALongAppend) {
  Rig rig = shared_disk();
  rig.log.service_time = [](const IoRequest&) { return 5ms; };
  write_pages(rig, 2000);
  const TestRequest& flush = rig.start(Op::kFlush);
  rig.loop.run_for(7ms);
  EXPECT_LE(rig.finish(rig.start(Op::kRead, {900 * kMiB, kPage})).latency(), 10ms);
  EXPECT_FALSE(flush.done);
}

TEST(SharedJournal, WhatTheStorageRefusesIsLoggedAndFailsNoFlush) {
  Rig rig = shared_disk();
  rig.storage.fault = [](const IoRequest& request) { return request.op == IoOp::kWrite ? EIO : 0; };
  rig.write({0, kMiB});
  EXPECT_EQ(rig.flush(), 0);
  EXPECT_EQ(rig.engine.statistics().journal.logged_bytes, kMiB);
}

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
