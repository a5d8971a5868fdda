// Replays a journal that starts with the input.

#include <cstring>

#include "common/error.h"
#include "common/loop/virtual_loop.h"
#include "journal/recovery/backlog.h"
#include "journal/recovery/decision.h"
#include "journal/recovery/recovery.h"
#include "storage/memory_storage.h"

namespace lull::test {
namespace {

using namespace journal_format;

// No mutation would get past the checksums.
void make_plausible(std::span<std::byte> log) {
  for (uint64_t at = 0; at < kLogStart; at += kBlock) {
    const uint64_t sum = hash(log.subspan(at + sizeof(Header), sizeof(Witnesses)));
    std::memcpy(&log[at + offsetof(Header, witnesses_checksum)], &sum, sizeof(sum));
    seal(log.subspan(at, sizeof(Header)));
  }
  uint64_t link = 0;
  for (uint64_t at = kLogStart; at < log.size(); at += kBlock) {
    const auto record = load_as<FirstRecord>(&log[at]);
    if (record.seal.magic == kRecordMagic) {
      std::memcpy(&log[at + offsetof(Record, link)], &link, sizeof(link));
      link = seal(log.subspan(at, kBlock));
    } else if (record.bytes >= sizeof(record) && record.bytes <= log.size() - at) {
      seal(log.subspan(at, record.bytes));
    }
  }
}

void replay(std::span<const uint8_t> input) {
  VirtualLoop loop;
  const RunUntil run = [&](const auto& done) { loop.run_until_true(done); };
  MemoryStorage storage(loop, 128 * kMiB);
  MemoryStorage log(loop, kMiB);
  BlockingIo storage_io(storage, run);
  BlockingIo log_io(log, run);
  std::vector<std::byte> start(32 * kKiB);
  std::ranges::copy(std::as_bytes(input.first(std::min(input.size(), start.size()))),
                    start.begin());
  if (input.size() % 8 != 1) make_plausible(start);
  log_io.write({0, start.size()}, start.data());
  JournalReader reader(log_io);
  if (!reader.header()) reader.rebuild_header(1, storage.info());
  examine(reader, storage_io, Findings::kThisJournal);
  if (reader.header()) read_backlog(reader, {storage.info().size, kBlock});
  replay_journal(reader, log_io, storage_io, true);
}

}  // namespace
}  // namespace lull::test

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  try {
    lull::test::replay({data, size});
  } catch (const lull::Error&) {
    return 0;
  }
  return 0;
}
