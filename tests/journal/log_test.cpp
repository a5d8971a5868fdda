// The journal's format, from the writer to the reader.

#include <gtest/gtest.h>

#include "common/loop/virtual_loop.h"
#include "journal/identity/witnesses.h"
#include "journal/writing/writer.h"
#include "storage/memory_storage.h"

namespace lull::test {
namespace {

using namespace journal_format;
using Bytes = std::vector<std::byte>;

struct DamagedJournal {};

class Log : public testing::Test {
 protected:
  Log() { begin(1); }

  void begin(uint64_t run) {
    writer.emplace(loop, log,
                   begin_journal_run(log_io, storage.info(), {take_witnesses(io, nullptr)}, run));
  }
  void append(ByteRange bytes, uint8_t fill) {
    ASSERT_TRUE(writer->reserve(bytes.length));
    writer->append_write(bytes.offset, Bytes(bytes.length, std::byte{fill}));
  }
  void commit() {
    writer->request_commit();
    loop.run_for(1ms);
  }
  void record(ByteRange bytes, uint8_t fill) {
    append(bytes, fill);
    commit();
  }
  void release_all() {
    writer->release(writer->appended());
    loop.run_for(1ms);
  }
  static void put(BlockingIo& where, ByteRange bytes, uint8_t fill) {
    Bytes data(bytes.length, std::byte{fill});
    where.write(bytes, data.data());
  }
  void spoil(uint64_t offset) { put(log_io, {offset, 1}, 0xa5); }
  // Where the next record will start.
  uint64_t head() { return kLogStart + JournalReader(log_io).scan().end; }
  uint64_t records() {
    JournalReader reader(log_io);
    const uint64_t found = reader.scan().records;
    if (reader.is_damaged()) throw DamagedJournal();
    return found;
  }
  bool is_ragged() {
    JournalReader reader(log_io);
    reader.scan();
    return reader.found().ragged_end;
  }
  void restart() {
    JournalReader reader(log_io);
    writer.emplace(loop, log, resume_journal_run(reader, log_io, io, 7));
  }
  Bytes replayed(ByteRange bytes) {
    JournalReader reader(log_io);
    replay_journal(reader, log_io, io);
    Bytes data(bytes.length);
    io.read(bytes, data.data());
    return data;
  }
  Testimony testimony() {
    JournalReader reader(log_io);
    return hear_witnesses(reader, io);
  }

  VirtualLoop loop;
  MemoryStorage log{loop, kMiB};
  MemoryStorage storage{loop, 64 * kMiB};
  const RunUntil run_until = [this](const auto& done) { loop.run_until_true(done); };
  BlockingIo log_io{log, run_until};
  BlockingIo io{storage, run_until};
  std::optional<JournalWriter> writer;
};

TEST_F(Log, ANewOneIsEmpty) {
  EXPECT_EQ(records(), 0U);
}

TEST_F(Log, AppendsThatAreCommittedTogetherAreOneRecord) {
  append({0, 100}, 1);
  append({8192, 4096}, 2);
  EXPECT_EQ(records(), 0U);
  commit();
  const auto contents = JournalReader(log_io).scan();
  EXPECT_EQ(contents.records, 1U);
  EXPECT_EQ(contents.written_bytes, 4196U);
  EXPECT_EQ(writer->committed(), writer->appended());
}

TEST_F(Log, AnAppendIsCommittedBeforeLongUnasked) {
  append({0, 100}, 1);
  loop.run_for(1s);
  EXPECT_EQ(records(), 1U);
}

TEST_F(Log, EntriesReplayInTheirOrderAtAnyByte) {
  record({0, 4096}, 1);
  ASSERT_TRUE(writer->reserve(0));
  writer->append_zero({0, 4096}, Zeroing::kFreeSpace);
  record({1001, 3}, 2);
  Bytes expected(4096);
  std::fill_n(&expected[1001], 3, std::byte{2});
  EXPECT_EQ(replayed({0, 4096}), expected);
  EXPECT_EQ(JournalReader(log_io).header()->in_use, 0U);
}

TEST_F(Log, WhatIsReleasedIsNotReplayed) {
  record({0, 4096}, 1);
  release_all();
  EXPECT_EQ(writer->released(), writer->appended());
  EXPECT_EQ(replayed({0, 4096}), Bytes(4096));
}

TEST_F(Log, ARecordMayWrapAtEveryPlace) {
  for (uint8_t round = 1; round < 255; ++round) {
    release_all();
    record({0, 60 * kKiB}, round);
    ASSERT_EQ(records(), 1U);
  }
  EXPECT_EQ(replayed({0, 60 * kKiB}), Bytes(60 * kKiB, std::byte{254}));
}

TEST_F(Log, AFullOneRefusesWritersButTakesAnUrgentTrimAndCarriedBytes) {
  while (writer->reserve(4096)) {
    writer->append_write(0, Bytes(4096));
    commit();
  }
  EXPECT_GT(writer->fullness(), 0.5);
  ASSERT_TRUE(writer->reserve_urgently());
  writer->append_zero({0, 4096}, Zeroing::kFreeSpace);
  EXPECT_TRUE(writer->carry(std::vector<Journal::Piece>{{8192, Bytes(4096)}}));
  commit();
  release_all();
  EXPECT_TRUE(writer->reserve(4096));
}

TEST_F(Log, ATornLastRecordEndsIt) {
  record({0, 4096}, 1);
  const uint64_t last = head();
  record({0, 4096}, 2);
  spoil(last + 4100);
  EXPECT_EQ(replayed({0, 4096}), Bytes(4096, std::byte{1}));
}

TEST_F(Log, ABadRecordBeforeAGoodOneIsDamage) {
  record({0, 4096}, 1);
  record({0, 4096}, 2);
  spoil(kLogStart + 45);
  EXPECT_THROW(records(), DamagedJournal);
}

TEST_F(Log, DamageToTheLastRecordIsKnownOnceCommitsHaveStoppedForAWhile) {
  record({0, 4096}, 1);
  loop.run_for(3s);
  spoil(kLogStart + 45);
  EXPECT_THROW(records(), DamagedJournal);
}

TEST_F(Log, DamagedDataOfACommittedRecordIsLostAndTheRestIsReplayed) {
  record({0, 4096}, 1);
  record({8192, 4096}, 2);
  spoil(kLogStart + kBlock + 9);
  JournalReader reader(log_io);
  EXPECT_EQ(replay_journal(reader, log_io, io).lost, (std::vector{ByteRange{0, 4096}}));
  EXPECT_EQ(JournalReader(log_io).header()->in_use, 1U);
  Bytes second(4096);
  io.read({8192, 4096}, second.data());
  EXPECT_EQ(second, Bytes(4096, std::byte{2}));
}

TEST_F(Log, ARecordBeyondATornOneDoesNotJoinTheLogWhenANewWriterFillsTheGap) {
  append({0, 4096}, 1);
  writer->request_commit();
  loop.step();
  record({8192, 4096}, 2);
  ASSERT_EQ(records(), 2U);
  spoil(kLogStart + 45);
  restart();
  record({0, 4096}, 3);
  EXPECT_EQ(JournalReader(log_io).scan().records, 1U);
}

TEST_F(Log, RecordsOfAnEarlierRunAreNotTakenForNew) {
  record({0, 4096}, 1);
  end_journal_run(log_io);
  begin(2);
  EXPECT_EQ(records(), 0U);
}

TEST_F(Log, EitherCopyOfTheHeaderAloneHasTheTailThatCounts) {
  record({0, 4096}, 1);
  release_all();
  record({8192, 4096}, 2);
  Bytes both(kLogStart);
  log_io.read({0, kLogStart}, both.data());
  for (const uint64_t copy : {uint64_t{0}, kBlock}) {
    log_io.write({0, kLogStart}, both.data());
    spoil(copy + 100);
    EXPECT_TRUE(JournalReader(log_io).copies().lone);
    EXPECT_EQ(records(), 1U);
  }
}

TEST_F(Log, TornWitnessesLeaveThoseOfTheOtherCopy) {
  record({0, 4096}, 1);
  spoil(kBlock + 2000);
  EXPECT_TRUE(JournalReader(log_io).witnesses());
  spoil(2000);
  EXPECT_FALSE(JournalReader(log_io).witnesses());
  EXPECT_EQ(records(), 1U);
}

TEST_F(Log, RecordsBehindADamagedOneAreReplayedByForce) {
  for (uint8_t i = 0; i < 5; ++i) record({i * kMiB, 4096}, i + 1);
  put(log_io, {kLogStart + 2 * kBlock, 4 * kBlock}, 0);
  JournalReader reader(log_io);
  EXPECT_EQ(replay_journal(reader, log_io, io, true).contents.records, 3U);
  EXPECT_EQ(reader.found().gaps, (std::vector{ByteRange{2 * kBlock, 4 * kBlock}}));
  EXPECT_EQ(replayed({4 * kMiB, 4096}), Bytes(4096, std::byte{5}));
}

TEST_F(Log, ATraceOfAnIndexAnywhereBeyondTheEndIsReported) {
  for (uint8_t i = 0; i < 3; ++i) record({0, 4096}, i + 1);
  EXPECT_FALSE(is_ragged());
  put(log_io, {kLogStart + 2 * kBlock, 2 * kBlock + kSectorBytes}, 0xa5);
  EXPECT_TRUE(is_ragged());
}

TEST_F(Log, WithoutAnyHeaderItsRecordsTellWhereTheTailWas) {
  record({0, 4096}, 1);
  release_all();
  record({8192, 4096}, 2);
  put(log_io, {0, kLogStart}, 0);
  JournalReader reader(log_io);
  EXPECT_FALSE(reader.rebuild_header(3, storage.info()));
  ASSERT_TRUE(reader.rebuild_header(1, storage.info()));
  EXPECT_EQ(reader.scan().records, 1U);
  EXPECT_TRUE(reader.is_damaged());
}

TEST_F(Log, WithoutAnyHeaderTheLaterOfTwoRunsWithOnePairingCounts) {
  for (uint8_t i = 0; i < 5; ++i) record({0, 4096}, 1);
  end_journal_run(log_io);
  writer.emplace(loop, log, begin_journal_run(log_io, storage.info(), {.pairing = 1}, 3));
  record({0, 4096}, 2);
  put(log_io, {0, kLogStart}, 0);
  JournalReader reader(log_io);
  ASSERT_TRUE(reader.rebuild_header(1, storage.info()));
  EXPECT_EQ(reader.header()->run, 3U);
}

TEST_F(Log, ACleanHeaderOfVersion2ThatIsAloneDoesNotHideALaterRun) {
  record({0, 4096}, 1);
  Header clean{.version = 2, .sequence = 4, .run = 5, .log_bytes = kMiB - kLogStart};
  name_storage(clean, storage.info());
  seal(std::as_writable_bytes(std::span(&clean, 1)));
  put(log_io, {0, kLogStart}, 0);
  log_io.write({0, sizeof(clean)}, reinterpret_cast<std::byte*>(&clean));
  JournalReader reader(log_io);
  EXPECT_EQ(reader.scan().records, 1U);
  EXPECT_TRUE(reader.is_damaged());
}

TEST_F(Log, WitnessesOutlastAnyNumberOfCrashes) {
  for (uint8_t crash = 1; crash < 4; ++crash) {
    record({1024, 512}, crash);
    restart();
  }
  EXPECT_EQ(testimony().disagree, 0U);
  put(io, {1024, 512}, 9);
  EXPECT_EQ(testimony().first_disagreement, 1024U);
}

TEST_F(Log, AfterACrashTheStorageNeedNotGetTheVersionsThatTheTailPasses) {
  record({1024, 512}, 1);
  record({1024, 512}, 2);
  restart();
  writer->release(1);
  loop.run_for(1ms);
  EXPECT_EQ(testimony().disagree, 0U);
  release_all();
  EXPECT_EQ(testimony().disagree, 1U);
}

TEST_F(Log, AnEntryBeyondTheStorageIsDamage) {
  record({64 * kMiB - 10, 20}, 1);
  EXPECT_THROW(records(), DamagedJournal);
}

TEST_F(Log, WitnessesAcceptEachVersionInTheLogAndNoOther) {
  record({1024, 512}, 1);
  record({1024, 512}, 2);
  for (const uint8_t version : {0, 1, 2, 3}) {
    put(io, {1024, 512}, version);
    EXPECT_EQ(testimony().disagree, version == 3 ? 1U : 0U);
  }
}

TEST_F(Log, WitnessesMissAWriteThatWasReleased) {
  record({9 * kMiB, 4096}, 1);
  release_all();
  EXPECT_EQ(testimony().first_disagreement, 9 * kMiB);
  put(io, {9 * kMiB, 4096}, 1);
  EXPECT_EQ(testimony().disagree, 0U);
  EXPECT_EQ(testimony().agree, 1U);
}

TEST(LogTail, NoLaterHeaderCallsBlankWhatWasWrittenWithoutAnEntry) {
  JournalRun run;
  run.witnesses.blanks()[0] = {0, 100 * kGiB};
  LogTail tail(run);
  Bytes record(2 * kBlock);
  Bytes block(kBlock);
  RecordLayout layout;
  store_entry(record.data(), layout.add(kBlock), {60 * kGiB, kBlock}, Bytes(kBlock));
  tail.add_record(record.data(), 1, seal_record(record.data(), {}, layout));
  for (const uint64_t offset : {55 * kGiB, 80 * kGiB}) {
    tail.forget({offset, kBlock});
    if (tail.next_header(1, 2 * kBlock, block.data())) tail.header_stored();
  }
  tail.release(1);
  ASSERT_TRUE(tail.next_header(1, 2 * kBlock, block.data()));
  EXPECT_FALSE(has_witness_in(load_as<Witnesses>(&block[sizeof(Header)]), {80 * kGiB, kBlock}));
}

}  // namespace
}  // namespace lull::test
