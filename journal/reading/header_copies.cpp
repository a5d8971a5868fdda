#include "journal/reading/header_copies.h"

#include <fmt/core.h>

#include "journal/reading/log_window.h"

namespace lull {

using namespace journal_format;

namespace {

constexpr uint64_t kSmallestJournal = kLogStart + 16 * kBlock;
// Filesystems and volume managers keep their marks this near the start.
constexpr uint64_t kTellingStart = kMiB;

bool has_header_magic(const std::byte* block) {
  return load_as<Seal>(block).magic == kHeaderMagic;
}

HeaderCopies read_copy(const std::byte* block, const std::string& name) {
  if (!has_header_magic(block)) return {};
  auto header = load_as<Header>(block);
  if (header.version > kVersion) {
    throw Error(fmt::format("{} is a journal of version {}, and this lull reads up to version {}",
                            name, header.version, kVersion));
  }
  if (!is_sealed({block, sizeof(Header)})) return {};
  header.storage_name.back() = 0;
  if (header.version == 1) {
    header.pairing = header.tail_link = header.committed = 0;
    header.marks_image = header.sector_bytes = 0;
    return {header};
  }
  const std::span table(block + sizeof(Header), sizeof(Witnesses));
  if (hash(table) != header.witnesses_checksum) return {header};
  return {header, load_as<Witnesses>(table.data())};
}

// The first header goes to the second copy. A power cut can leave witnesses there without it.
bool is_blank_but_for_witnesses(const std::byte* start) {
  const auto witnesses = load_as<Witnesses>(start + kBlock + sizeof(Header));
  return is_zero({start, kBlock + sizeof(Header)}) &&
         std::ranges::all_of(witnesses.slots, [](Witness witness) {
           return witness.offset % kSectorBytes == 0 && witness.offset < kPiB;
         });
}

bool has_blank_log(BlockingIo& log) {
  const Mapping start(round_down(std::min(log.info().size, kTellingStart), kBlock) - kLogStart);
  return log.attempt(IoOp::kRead, {kLogStart, start.size()}, start.data()) == 0 &&
         is_zero({start.data(), start.size()});
}

}  // namespace

HeaderCopies read_header_copies(BlockingIo& log) {
  const std::string& name = log.info().name;
  if (log.info().size < kSmallestJournal)
    throw Error(name + " is not a lull journal, and is too small to become one");
  if (log.info().block_size > kBlock) throw Error(name + " has blocks larger than 4 KiB");
  const Mapping start(kLogStart);
  const bool readable = read_around_errors(log, {0, kLogStart}, start.data()) == 0;
  HeaderCopies newer = read_copy(start.data(), name);
  HeaderCopies older = read_copy(start.data() + kBlock, name);
  if (!newer.header || (older.header && older.header->sequence > newer.header->sequence))
    std::swap(newer, older);

  if (!newer.header) {
    return {.has_magic = has_header_magic(start.data()) || has_header_magic(start.data() + kBlock),
            .blank = is_blank_but_for_witnesses(start.data()) && has_blank_log(log)};
  }
  // The first header of all has no twin yet.
  newer.lone = !older.header &&
               (newer.header->sequence > 1 || !readable || !is_zero({start.data(), kBlock}));
  if (newer.witnesses || !older.witnesses || newer.header->version < 3) return newer;
  if (older.header->run == newer.header->run)
    older.header->committed = std::max(older.header->committed, newer.header->committed);
  return older;
}

bool starts_as_journal(BlockingIo& log) {
  if (log.info().size < kSmallestJournal || log.info().block_size > kBlock) return false;
  const Mapping start(kLogStart);
  read_around_errors(log, {0, kLogStart}, start.data());
  return has_header_magic(start.data()) || has_header_magic(start.data() + kBlock);
}

}  // namespace lull
