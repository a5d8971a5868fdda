#include "journal/recovery/recovery.h"

#include <fmt/core.h>

#include <cstring>
#include <random>

#include "journal/identity/witnesses.h"
#include "journal/recovery/replayer.h"

namespace lull {

using namespace journal_format;

namespace {

void store_header(BlockingIo& log, Header& header, const Witnesses& witnesses) {
  const Mapping block(kBlock);
  log.write(encode_next_header(header, witnesses, block.data()), block.data());
  log.flush();
}

// Writes the stuck bytes as the first record of the run in `header`, at its tail. Until that header
// is stored, the record is no part of the log. Returns the position after it.
uint64_t store_stuck(BlockingIo& log, const Header& header, uint64_t room, const Replay& replay,
                     const StorageInfo& storage) {
  Record record{.run = header.run,
                .position = header.tail,
                .bytes = sizeof(Record) + carried_bytes(replay.stuck)};
  const uint64_t padded = round_up(record.bytes, kBlock);
  if (padded > room || carried_bytes(replay.stuck) > carry_limit(header.log_bytes)) {
    throw Error(too_much_is_stuck(storage, replay.stuck[0].offset, replay.error));
  }
  const Mapping buffer(padded);
  std::memcpy(buffer.data(), &record, sizeof(record));
  encode_carried(replay.stuck, buffer.data() + sizeof(record));
  seal({buffer.data(), record.bytes});
  const auto [first, second] = places_in_log(header, record.position, padded);
  log.write(first, buffer.data());
  if (second.length > 0) log.write(second, buffer.data() + first.length);
  log.flush();
  return record.position + padded;
}

}  // namespace

Replay replay_journal(BlockingIo& log, BlockingIo& storage) {
  JournalReader reader(log);
  Replay replay;
  if (!reader.header() || reader.header()->in_use == 0) return replay;
  Header header = *reader.header();
  // After a kill, the last record may not be durable yet, and the storage must not get ahead.
  log.flush();
  Replayer replayer(storage,
                    std::max<uint64_t>(carry_limit(header.log_bytes), storage.info().block_size));
  Witnesses written = reader.witnesses().value_or(Witnesses());
  uint64_t turn = 0;
  replay.contents = reader.read([&](const Entry& entry, std::span<const std::byte> data) {
    replayer.apply(entry, data);
    turn += add_witness(written, turn, entry, data);
  });
  replay.stuck = replayer.finish();
  replay.error = replayer.error();

  name_storage(header, storage.info());
  if (replay.stuck.empty()) {
    // Only the places of a clean journal's witnesses are used.
    header.in_use = 0;
    store_header(log, header, written);
    return replay;
  }
  const uint64_t room = header.log_bytes - (replay.contents.end - header.tail);
  if (header.pairing == 0) header.pairing = header.run;
  header.run = hash(std::as_bytes(std::span(&header.run, 1)));
  header.tail = replay.contents.end;
  replay.run.witnesses = take_witnesses(storage, &written);
  replay.run.head = store_stuck(log, header, room, replay, storage.info());
  store_header(log, header, replay.run.witnesses);
  replay.run.header = header;
  return replay;
}

uint64_t new_run() {
  std::random_device entropy;
  return (uint64_t{entropy()} << 32 | entropy()) | 1;
}

JournalRun begin_journal_run(BlockingIo& log, const StorageInfo& storage,
                             const Witnesses& witnesses, uint64_t run, bool marks_image) {
  const auto old = JournalReader(log).header();
  Header header{.in_use = 1,
                .sequence = old ? old->sequence : 0,
                .run = run,
                .log_bytes = round_down(log.info().size - kLogStart, kBlock),
                .pairing = run,
                .marks_image = marks_image};
  name_storage(header, storage);
  store_header(log, header, witnesses);
  return {header, witnesses};
}

void end_journal_run(BlockingIo& log) {
  const JournalReader reader(log);
  Header header = reader.header().value();
  header.in_use = 0;
  store_header(log, header, reader.witnesses().value_or(Witnesses()));
}

void erase_journal(BlockingIo& log, uint64_t run) {
  Header header{.run = run, .log_bytes = round_down(log.info().size - kLogStart, kBlock)};
  for (int copy = 0; copy < 2; ++copy) store_header(log, header, {});
}

}  // namespace lull
