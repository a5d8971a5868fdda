// Damage to the journal of a crash, at each place and of great length.

#include <gtest/gtest.h>

#include "common/loop/virtual_loop.h"
#include "journal/recovery/decision.h"
#include "journal/writing/writer.h"
#include "storage/memory_storage.h"
#include "tests/support/faulty_storage.h"
#include "tests/support/rig.h"
#include "tests/support/torture/aftermath.h"

namespace lull::test {
namespace {

using namespace journal_format;

TEST(Damage, EachSectorZeroedOrUnreadableCostsOnlyDataWhosePlaceIsReported) {
  VirtualLoop loop;
  const RunUntil run = [&](const auto& done) { loop.run_until_true(done); };
  Bytes flushed(256 * kKiB, std::byte{0x55});
  FaultyStorage storage(loop, 1, flushed, kSectorBytes);
  FaultyStorage log(loop, 2, Bytes(128 * kKiB), kSectorBytes);
  BlockingIo storage_io(storage, run);
  BlockingIo log_io(log, run);
  JournalWriter writer(
      loop, log,
      begin_journal_run(log_io, storage.info(), {take_witnesses(storage_io, nullptr)}, 1));
  // The log wraps, and the indexes fill one sector or several.
  for (uint64_t round = 1; round <= 14; ++round) {
    for (uint64_t i = 0; i < (round % 3 == 0 ? 40 : 1); ++i) {
      const Bytes data(round % 3 == 0 ? 100 : 4096, std::byte(round));
      const uint64_t offset = round * 16 * kKiB + i * 200;
      ASSERT_TRUE(writer.reserve(data.size()));
      writer.append_write(offset, data);
      std::ranges::copy(data, &flushed[offset]);
    }
    writer.request_commit();
    loop.run_until_true([&] { return writer.committed() == writer.appended(); });
    if (round != 8) continue;
    storage_io.write({0, flushed.size()}, flushed.data());
    storage_io.flush();
    writer.release(writer.appended());
    loop.run_until_true([&] { return writer.released() == writer.appended(); });
  }
  const Bytes image = storage.cut_power();
  const Bytes crashed = log.cut_power();

  uint64_t checked = 0;
  uint64_t lossy = 0;
  const auto has_all_else = [&](Bytes found, const std::vector<ByteRange>& reported) {
    ++checked;
    lossy += !reported.empty();
    for (const ByteRange lost : reported)
      std::copy_n(&flushed[lost.offset], lost.length, &found[lost.offset]);
    require(found == flushed, "flushed data is lost in silence");
  };
  for (const Harm harm : {Harm::kZeroed, Harm::kUnreadable}) {
    for (uint64_t at = 0; at < crashed.size(); at += kSectorBytes) {
      SCOPED_TRACE(at);
      EXPECT_FALSE(
          check_damage({image, crashed, kSectorBytes}, {at, kSectorBytes}, harm, has_all_else));
    }
  }
  EXPECT_EQ(checked, 2 * crashed.size() / kSectorBytes);
  // The six live records have 4 KiB of data each.
  EXPECT_EQ(lossy, 2U * 6 * 8);
}

TEST(Damage, ItIsFoundAtAnyLengthEvenIfTheHeaderLagsBehind) {
  VirtualLoop loop;
  const RunUntil run = [&](const auto& done) { loop.run_until_true(done); };
  MemoryStorage storage(loop, kMiB);
  RecordingStorage log(loop, 2 * kReach);
  BlockingIo log_io(log, run);
  JournalWriter writer(loop, log, begin_journal_run(log_io, storage.info(), {}, 1));
  log.servers = 4;
  log.service_time = [](const IoRequest& request) -> Duration {
    return request.op == IoOp::kWrite && request.offset < kLogStart ? Duration(1h) : 10us;
  };
  const Bytes data(Journal::kLargestAppend, std::byte{1});
  for (uint64_t done = 0; done < kReach * 3 / 2; done += data.size(), loop.run_for(100us)) {
    if (writer.reserve(data.size())) writer.append_write(0, data);
  }
  const uint64_t end = JournalReader(log_io).scan().end;
  EXPECT_GT(end, kReach - 2 * kMiB);
  log_io.zero({kLogStart, end - 3 * kMiB}, true);
  JournalReader reader(log_io);
  EXPECT_GT(reader.scan().records, 0U);
  EXPECT_TRUE(reader.is_damaged());
}

TEST(Damage, AStartThatCannotWriteOneCopyOfTheHeaderDoesNotRiskTheOther) {
  for (const uint64_t bad : {uint64_t{0}, kBlock}) {
    VirtualLoop loop;
    const RunUntil run = [&](const auto& done) { loop.run_until_true(done); };
    MemoryStorage storage(loop, kMiB);
    FaultyStorage log(loop, 1, Bytes(128 * kKiB), kSectorBytes);
    BlockingIo storage_io(storage, run);
    BlockingIo log_io(log, run);
    begin_journal_run(log_io, storage.info(), {take_witnesses(storage_io, nullptr)}, 1);
    JournalReader reader(log_io);
    log.bad_sectors = {bad};
    std::vector<uint64_t> written;
    log.observer = [&](const IoRequest& request) {
      if (request.op == IoOp::kWrite) written.push_back(request.offset);
    };
    EXPECT_THROW(resume_journal_run(reader, log_io, storage_io, 2), Error);
    ASSERT_FALSE(written.empty());
    EXPECT_EQ(written.back(), bad);
  }
}

TEST(Decision, OnlyWhatIsRecognisedAndUndamagedIsReplayedUnasked) {
  using F = Findings;
  for (const F::Log log : {F::kClean, F::kEmpty, F::kRecords, F::kDamaged}) {
    for (const F::Mark mark : {F::kUnmarked, F::kThisJournal, F::kAnotherJournal, F::kGivenUp}) {
      for (const F::Name name : {F::kSameName, F::kLostItsMark, F::kOtherName}) {
        for (const F::Witnesses witnesses :
             {F::kAgree, F::kAllBlank, F::kMissing, F::kDisagree, F::kSmaller}) {
          SCOPED_TRACE(testing::Message()
                       << +log << " " << +mark << " " << +name << " " << +witnesses);
          const Decision decision = decide({log, mark, name, witnesses});
          const bool contradicted = mark == F::kAnotherJournal || mark == F::kGivenUp ||
                                    witnesses == F::kDisagree || witnesses == F::kSmaller;
          const bool after_a_power_cut = !contradicted && log != F::kDamaged &&
                                         (mark == F::kThisJournal || name == F::kSameName);
          const bool unsafe = mark == F::kAnotherJournal || log == F::kDamaged ||
                              (log == F::kRecords && contradicted);
          EXPECT_FALSE(is_refusal(decision) ? after_a_power_cut : unsafe);
          EXPECT_FALSE(decision == Decision::kBegin && log == F::kRecords);
        }
      }
    }
  }
}

}  // namespace
}  // namespace lull::test
