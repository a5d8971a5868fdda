#include "journal/recovery/recovery.h"

#include <fmt/core.h>

#include <cstring>
#include <random>
#include <utility>

#include "journal/identity/witnesses.h"
#include "journal/record.h"
#include "journal/recovery/replayer.h"

namespace lull {

using namespace journal_format;

namespace {

// Writes both copies, one after the other. To be clean, one is enough. A journal that is to be
// written needs both, so after a failure the other is left alone: it may be the last that is whole.
void store_header(BlockingIo& log, Header& header, const Witnesses& witnesses) {
  const Mapping block(kBlock);
  int failures = 0;
  for (int copy = 0; copy < 2; ++copy) {
    int error = log.attempt(IoOp::kWrite, encode_next_header(header, witnesses, block.data()),
                            block.data());
    if (error == 0) error = log.attempt(IoOp::kFlush, {});
    if (error != 0 && (header.in_use != 0 || ++failures == 2))
      throw Error(fmt::format("cannot write {}: {}", log.info().name, errno_text(error)));
  }
}

// Writes the stuck bytes as the first record of the run in `header`, at its tail. Until that header
// is stored, the record is no part of the log.
void store_stuck(BlockingIo& log, const Header& header, uint64_t room, const Replay& replay,
                 const StorageInfo& storage) {
  const uint64_t bytes = kBlock + carried_bytes(replay.stuck);
  if (bytes > room || replay.stuck.size() > kMostEntries || bytes > record_limit(header.log_bytes))
    throw TooMuchIsStuck(storage, replay.stuck[0].offset, replay.error);
  const Mapping buffer(bytes);
  RecordLayout layout;
  store_carried(buffer.data(), layout, replay.stuck);
  seal_record(buffer.data(), {.run = header.run, .position = header.tail}, layout,
              {header.pairing, header.tail, header.sequence});
  const auto [first, second] = places_in_log(header.log_bytes, header.tail, bytes);
  log.write(first, buffer.data());
  if (second.length > 0) log.write(second, buffer.data() + first.length);
  log.flush();
}

// Takes `bytes` out of the ranges.
void subtract(std::vector<ByteRange>& ranges, ByteRange bytes) {
  for (const ByteRange range : std::exchange(ranges, {})) {
    for (const ByteRange rest :
         {intersection(range, {0, bytes.offset}), intersection(range, {bytes.end(), kPiB})}) {
      if (rest.length > 0) ranges.push_back(rest);
    }
  }
}

}  // namespace

Replay replay_journal(JournalReader& journal, BlockingIo& log, BlockingIo& storage,
                      bool give_up_lost) {
  Replay replay;
  if (!journal.in_use()) return replay;
  replay.contents = journal.scan();
  Header header = *journal.header();
  // After a kill, the last record may not be durable yet, and the storage must not get ahead.
  log.flush();
  Replayer replayer(storage,
                    std::max<uint64_t>(carry_limit(header.log_bytes), storage.info().block_size));
  Witnesses written = journal.witnesses().value_or(Witnesses());
  uint64_t turn = 0;
  for (const LogEntry& entry : journal.entries()) {
    if (entry.kind == EntryKind::kDiscard) continue;
    subtract(replay.lost, entry.bytes());
    const auto data = journal.data(entry, true);
    if (!data || entry.kind == EntryKind::kLost) {
      replay.lost.push_back(entry.bytes());
      continue;
    }
    replayer.apply(entry, *data);
    turn += add_witness(written, turn, entry, *data);
  }
  replay.stuck = replayer.finish();
  replay.error = replayer.error();
  replay.lost = joined(replay.lost);
  if ((!replay.lost.empty() || journal.is_damaged()) && !give_up_lost) return replay;

  name_storage(header, storage.info());
  if (replay.stuck.empty()) {
    // Only the places of a clean journal's witnesses are used.
    header.in_use = 0;
    store_header(log, header, written);
    return replay;
  }
  const uint64_t room =
      journal.is_cut_short() ? 0 : header.log_bytes - (replay.contents.end - header.tail);
  if (header.pairing == 0) header.pairing = header.run;
  header.run = hash(std::as_bytes(std::span(&header.run, 1)));
  header.tail = header.committed = replay.contents.end;
  header.tail_link = 0;
  const Witnesses witnesses = take_witnesses(storage, &written);
  store_stuck(log, header, room, replay, storage.info());
  store_header(log, header, witnesses);
  return replay;
}

uint64_t new_run() {
  std::random_device entropy;
  return (uint64_t{entropy()} << 32 | entropy()) | 1;
}

JournalRun begin_journal_run(BlockingIo& log, const StorageInfo& storage, const StorageNotes& notes,
                             uint64_t run) {
  const auto old = JournalReader(log).header();
  Header header{.in_use = 1,
                .sequence = old ? old->sequence : 0,
                .run = run,
                .log_bytes = log_bytes_for(log.info().size),
                .pairing = notes.pairing != 0 ? notes.pairing : run,
                .sector_bytes = notes.sector_bytes};
  name_storage(header, storage);
  store_header(log, header, notes.witnesses);
  return {header, notes.witnesses, run};
}

void note_where_the_mark_is(BlockingIo& log, JournalRun& run, bool with_image) {
  if ((run.header.marks_image != 0) == with_image) return;
  run.header.marks_image = with_image;
  store_header(log, run.header, run.witnesses);
}

JournalRun resume_journal_run(JournalReader& journal, BlockingIo& log, BlockingIo& storage,
                              uint64_t salt) {
  const uint64_t end = journal.scan().end;
  LULL_CHECK(!journal.is_damaged());
  // The storage may hold any version that the log has, so it is sampled as it is now.
  const Witnesses earlier = journal.witnesses().value_or(Witnesses());
  JournalRun run{*journal.header(), take_witnesses(storage, &earlier, earlier.written().size()),
                 salt, journal.records()};
  run.witness_changes = follow_backlog(journal, run.witnesses);
  // After a kill, the last records may not be durable yet.
  log.flush();
  run.header.committed = end;
  name_storage(run.header, storage.info());
  store_header(log, run.header, run.witnesses);
  return run;
}

void end_journal_run(BlockingIo& log) {
  const JournalReader reader(log);
  Header header = reader.header().value_or(Header{.log_bytes = log_bytes_for(log.info().size)});
  header.in_use = 0;
  store_header(log, header, reader.witnesses().value_or(Witnesses()));
}

void end_journal_run(BlockingIo& log, const StorageInfo& storage, uint64_t pairing) {
  const auto old = JournalReader(log).header();
  Header header{.sequence = old ? old->sequence : 0,
                .log_bytes = log_bytes_for(log.info().size),
                .pairing = pairing};
  name_storage(header, storage);
  store_header(log, header, {});
}

}  // namespace lull
