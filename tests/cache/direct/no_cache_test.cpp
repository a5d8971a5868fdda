#include <gmock/gmock.h>

#include <cerrno>

#include "common/error.h"
#include "common/log.h"
#include "tests/support/rig.h"

namespace lull::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// What the storage was asked, as in "W0 R8 F", with offsets in pages.
std::string requests_of(const RecordingStorage& storage) {
  std::string text;
  for (const RecordingStorage::Entry& entry : storage.record) {
    text += text.empty() ? "" : " ";
    text += entry.op == IoOp::kFlush
                ? "F"
                : (entry.op == IoOp::kRead ? "R" : "W") + std::to_string(entry.bytes.offset / 4096);
  }
  return text;
}

ByteRange nth_page(uint64_t number) {
  return {number * 4096, 4096};
}

TEST(NoCache, NothingIsCachedMergedReadAheadOrFlushedUnasked) {
  Rig rig({"policy=none"});
  rig.start(Op::kWrite, nth_page(0), 7);
  EXPECT_EQ(rig.finish(rig.start(Op::kWrite, nth_page(1), 7)).latency(), 10ms);
  for (const uint64_t page : {0, 1, 2, 2}) rig.read(nth_page(page));
  rig.loop.run_for(1h);
  EXPECT_EQ(requests_of(rig.storage), "W0 W1 R0 R1 R2 R2");
  EXPECT_EQ(rig.read(nth_page(1)), filled(4096, 7));
  const Statistics statistics = rig.engine.statistics();
  EXPECT_EQ(statistics.cache.read_hits + statistics.cache.absorbed_writes, 0U);
  EXPECT_EQ(statistics.storage.bytes_written, 8192U);
}

TEST(NoCache, TheStorageGetsAsManyRequestsAtOnceAsItTakes) {
  Rig rig({"policy=none"}, kGiB, [](RecordingStorage& s) { s.traits.parallelism = s.servers = 8; });
  for (uint64_t page = 0; page < 20; ++page) rig.start(Op::kRead, nth_page(page));
  rig.loop.run_for(1ms);
  EXPECT_EQ(rig.storage.record.size(), 8U);
  EXPECT_EQ(rig.engine.statistics().storage.queue_length, 20U);
}

TEST(NoCache, AFlushAndAFuaWriteReachTheStorage) {
  Rig rig({"policy=none"});
  rig.flush();
  rig.finish(rig.start(Op::kWrite, nth_page(3), 1, true));
  EXPECT_EQ(requests_of(rig.storage), "F W3 F");
}

TEST(NoCache, TwoWritesToPartsOfOneBlockBothLand) {
  Rig rig({"policy=none"}, kGiB, [](RecordingStorage& s) { s.traits.parallelism = s.servers = 8; });
  rig.start(Op::kWrite, {0, 100}, 1);
  rig.finish(rig.start(Op::kWrite, {100, 100}, 1));
  EXPECT_EQ(requests_of(rig.storage), "R0 W0 R0 W0");
  EXPECT_EQ(rig.read({0, 200}), filled(200, 1));
}

TEST(NoCache, AfterAFlushThatMayHaveLostWritesNoFlushSucceeds) {
  log::set_level(log::Level::kOff);
  Rig rig({"policy=none"});
  const auto flush_with = [&](int error) {
    rig.storage.fault = [error](const IoRequest& r) { return r.op == IoOp::kFlush ? error : 0; };
    return rig.flush();
  };
  EXPECT_EQ(flush_with(ESTALE), 0);
  EXPECT_EQ(flush_with(EIO), EIO);
  EXPECT_EQ(flush_with(0), 0);
  rig.write(nth_page(0));
  EXPECT_EQ(flush_with(ESTALE), EIO);
  EXPECT_EQ(flush_with(0), EIO);
  rig.settings.policy = "adaptive";
  rig.engine.reconfigure(rig.settings);
  EXPECT_EQ(rig.flush(), EIO);
  EXPECT_EQ(rig.drain(), EIO);
  EXPECT_THAT(rig.engine.statistics().trouble, HasSubstr("may have lost writes"));
}

TEST(NoCache, ALongWriteIsNotStarvedByShortOnesThatOverlapIt) {
  Rig rig({"policy=none"}, kGiB, [](RecordingStorage& s) { s.traits.parallelism = s.servers = 8; });
  std::function<void(TestRequest&)> again = [&](const TestRequest& last) {
    rig.start(Op::kWrite, {last.offset, 4096}).then = again;
  };
  for (const uint64_t page : {0, 1}) {
    rig.start(Op::kWrite, nth_page(page)).then = again;
    rig.loop.run_for(2ms);
  }
  const TestRequest& both = rig.start(Op::kWrite, {0, 8192});
  rig.loop.run_for(20ms);
  EXPECT_TRUE(both.done);
}

TEST(NoCache, AReadComesBetweenZeroesThatHaveToBeWritten) {
  Rig rig({"policy=none", "queue-order=deadline"}, kGiB,
          [](RecordingStorage& s) { s.traits.fast_zero = false; });
  const TestRequest& zero = rig.start(Op::kZero, {0, kGiB});
  rig.loop.run_for(1ms);
  rig.read(nth_page(0));
  EXPECT_FALSE(zero.done);
}

TEST(NoCache, TheCacheIsEmptiedFirstAndKeepsNoStaleCopy) {
  Rig rig({"read-ahead=0"});
  const auto change_to = [&](const char* policy) {
    rig.settings.policy = policy;
    rig.engine.reconfigure(rig.settings);
  };
  rig.write(nth_page(5), 1);
  change_to("none");
  rig.write(nth_page(5), 2);
  change_to("adaptive");
  EXPECT_EQ(rig.read(nth_page(5)), filled(4096, 2));
  EXPECT_EQ(requests_of(rig.storage), "W5 F W5 F R5");
}

TEST(NoCache, AJournalAndBarriersAreRefused) {
  EXPECT_THROW(Rig({"policy=none", "journal=log"}), UsageError);
  Rig rig({"flush=ordered"});
  rig.settings.policy = "none";
  EXPECT_THROW(rig.engine.reconfigure(rig.settings), UsageError);
  EXPECT_EQ(rig.engine.statistics().policy, "adaptive");
}

class Merging : public testing::Test {
 protected:
  std::vector<uint64_t> pages_per(IoOp op) const {
    std::vector<uint64_t> pages;
    for (const auto& entry : rig_.storage.entries(op)) pages.push_back(entry.bytes.length / 4096);
    return pages;
  }

  Rig rig_{{"policy=none", "queue-order=deadline"}};
};

TEST_F(Merging, NeighboursOnBothSidesGoAsOneAndEachKeepsItsData) {
  rig_.read(nth_page(50));
  rig_.write(nth_page(50));
  for (const uint8_t page : {5, 6, 4, 9, 3, 7}) rig_.start(Op::kWrite, nth_page(page), page);
  rig_.loop.run_for(1s);
  std::map<uint8_t, const TestRequest*> reads;
  for (const uint8_t page : {6, 3, 5, 4, 7}) reads[page] = &rig_.start(Op::kRead, nth_page(page));
  rig_.loop.run_for(1s);
  EXPECT_EQ(requests_of(rig_.storage), "R50 W50 W3 W9 R3");
  for (const auto& [page, read] : reads) EXPECT_EQ(read->buffer, filled(4096, page));
  EXPECT_EQ(rig_.engine.statistics().storage.queue_length, 0U);
}

TEST_F(Merging, ItStopsAtTheLimitOfLinuxAndAtThatOfTheWriteRate) {
  const auto write_700_pages = [&] {
    rig_.storage.record.clear();
    for (uint64_t page = 0; page < 700; ++page) rig_.start(Op::kWrite, nth_page(page));
    rig_.loop.run_for(10s);
    return pages_per(IoOp::kWrite);
  };
  EXPECT_THAT(write_700_pages(), ElementsAre(320, 320, 60));
  rig_.settings.write_rate = 20 * kMiB;
  rig_.engine.reconfigure(rig_.settings);
  EXPECT_THAT(write_700_pages(), ElementsAre(256, 256, 188));
}

TEST_F(Merging, OnlyPlainRequestsForWholeBlocksOfOneDirectionMerge) {
  rig_.start(Op::kWrite, nth_page(0), 1);
  rig_.start(Op::kWrite, nth_page(1), 1, true);
  rig_.start(Op::kWrite, nth_page(2), 1);
  rig_.start(Op::kZero, nth_page(3));
  rig_.start(Op::kWrite, nth_page(4), 1);
  rig_.start(Op::kRead, nth_page(5));
  rig_.start(Op::kWrite, nth_page(6), 1);
  rig_.start(Op::kWrite, {nth_page(7).offset, 400}, 1);
  rig_.loop.run_for(1s);
  EXPECT_THAT(pages_per(IoOp::kWrite), ElementsAre(1, 1, 1, 1, 1, 0));
  EXPECT_EQ(rig_.read({nth_page(7).offset + 400, 112}), filled(112, 0));
}

TEST_F(Merging, ABadSectorFailsOnlyItsOwnRequest) {
  log::set_level(log::Level::kOff);
  rig_.storage.fault = [](const IoRequest& r) {
    return ByteRange{r.offset, r.length}.overlaps(nth_page(1)) ? EIO : 0;
  };
  for (const Op op : {Op::kWrite, Op::kRead}) {
    std::vector<const TestRequest*> all;
    for (const uint64_t page : {0, 1, 2})
      all.push_back(&rig_.start(op, nth_page(page), op == Op::kWrite ? 7 : 0));
    rig_.loop.run_for(1s);
    EXPECT_THAT((std::array{all[0]->error, all[1]->error, all[2]->error}), ElementsAre(0, EIO, 0));
  }
  EXPECT_THAT(pages_per(IoOp::kWrite), ElementsAre(3, 1, 1, 1));
  EXPECT_THAT(pages_per(IoOp::kRead), ElementsAre(3, 1, 1, 1));
  EXPECT_EQ(rig_.read(nth_page(2)), filled(4096, 7));
}

TEST(NoCache, AMergedWriteWaitsForAChangeToAnyOfItsBlocks) {
  Rig rig({"policy=none", "queue-order=deadline"}, kGiB,
          [](RecordingStorage& s) { s.traits.parallelism = s.servers = 8; });
  rig.start(Op::kWrite, nth_page(2), 1);
  rig.loop.run_for(1ms);
  for (const uint64_t page : {0, 1, 2}) rig.start(Op::kWrite, nth_page(page), 2);
  rig.loop.run_for(1ms);
  EXPECT_EQ(requests_of(rig.storage), "W2");
  rig.loop.run_for(1s);
  EXPECT_EQ(requests_of(rig.storage), "W2 W0");
  EXPECT_EQ(rig.read({0, 12 * kKiB}), filled(12 * kKiB, 2));
}

class DeadlineOrder : public testing::TestWithParam<const char*> {
 protected:
  // The lengths of the runs of reads and of writes that the storage got.
  std::vector<size_t> batches() const {
    std::vector<size_t> lengths;
    IoOp last = IoOp::kFlush;
    for (const RecordingStorage::Entry& entry : rig_.storage.record) {
      if (entry.op == IoOp::kFlush) continue;
      if (std::exchange(last, entry.op) != entry.op) lengths.push_back(0);
      ++lengths.back();
    }
    return lengths;
  }

  Rig rig_{{GetParam(), "queue-order=deadline", "read-ahead=0"}};
};

TEST_P(DeadlineOrder, ABatchStartsWhereTheLastEndedAndElseAtTheOldest) {
  rig_.read(nth_page(50));
  for (const uint64_t page : {30, 70, 10, 60, 40}) rig_.start(Op::kRead, nth_page(page));
  rig_.loop.run_for(1s);
  EXPECT_EQ(requests_of(rig_.storage), "R50 R60 R70 R30 R40 R10");
}

TEST_P(DeadlineOrder, WritesGetOneBatchForTwoOfReads) {
  for (uint64_t i = 0; i < 70; ++i) {
    rig_.start(Op::kRead, nth_page(2 * i));
    rig_.start(Op::kWrite, nth_page(1000 + 2 * i));
  }
  rig_.loop.run_for(2s);
  // Like Linux, it begins as if it were in a batch of writes.
  EXPECT_THAT(batches(), ElementsAre(16, 32, 16, 32, 16, 6, 22));
}

TEST_P(DeadlineOrder, AReadThatIsLeftBehindGoesAfterHalfASecond) {
  rig_.read(nth_page(10));
  const TestRequest& behind = rig_.start(Op::kRead, nth_page(0));
  for (uint64_t i = 0; i < 400; ++i) rig_.start(Op::kRead, nth_page(20 + 2 * i));
  rig_.loop.run_for(5s);
  EXPECT_GT(behind.latency(), 500ms);
  EXPECT_LT(behind.latency(), 500ms + 17 * 5ms);
}

INSTANTIATE_TEST_SUITE_P(WithAndWithoutCache, DeadlineOrder,
                         testing::Values("policy=none", "policy=wt"));

}  // namespace
}  // namespace lull::test
