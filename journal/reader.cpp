#include "journal/reader.h"

#include <fmt/core.h>

#include <cstring>

namespace lull {

using namespace journal_format;

namespace {

constexpr uint64_t kSmallestJournal = kLogStart + 16 * kBlock;

template <typename T>
T load_as(const std::byte* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof(value));
  return value;
}

}  // namespace

bool JournalReader::is_journal(BlockingIo& log) {
  if (log.info().size < kSmallestJournal || log.info().block_size > kBlock) return false;
  const Mapping start(kLogStart);
  log.read({0, kLogStart}, start.data());
  return load_as<Seal>(start.data()).magic == kHeaderMagic ||
         load_as<Seal>(start.data() + kBlock).magic == kHeaderMagic;
}

JournalReader::JournalReader(BlockingIo& log)
    : log_(log), buffer_(std::clamp(log.info().size, kLogStart, kLargestRecord)) {
  read_header();
}

void JournalReader::fail(const std::string& cause) const {
  throw Error(log_.info().name + " " + cause);
}

void JournalReader::damaged(const std::string& cause) const {
  throw DamagedJournal(log_.info().name + " " + cause);
}

void JournalReader::read_header() {
  if (log_.info().size < kSmallestJournal)
    fail("is not a lull journal, and is too small to become one");
  if (log_.info().block_size > kBlock) fail("has blocks larger than 4 KiB");
  log_.read({0, kLogStart}, buffer_.data());
  int marked = 0;
  int valid = 0;
  for (const uint64_t at : {uint64_t{0}, kBlock}) {
    const auto copy = load_as<Header>(buffer_.data() + at);
    if (copy.seal.magic != kHeaderMagic) continue;
    ++marked;
    if (copy.version > kVersion)
      fail(fmt::format("is a journal of version {}, and this lull reads up to version {}",
                       copy.version, kVersion));
    if (!is_sealed({buffer_.data() + at, sizeof(Header)})) continue;
    ++valid;
    if (header_ && copy.sequence <= header_->sequence) continue;
    header_ = copy;
    const std::span table(buffer_.data() + at + sizeof(Header), sizeof(Witnesses));
    witnesses_.reset();
    if (copy.version == 1) {
      header_->pairing = header_->marks_image = 0;
    } else if (hash(table) == copy.witnesses_checksum) {
      witnesses_ = load_as<Witnesses>(table.data());
    }
  }
  // A header is one sector, so a power cut does not tear it. The bad copy may be the newer one, and
  // the older may point at a log that is gone.
  if (valid < marked || (valid == 1 && header_->sequence > 1))
    damaged("is a journal with a damaged header");
  if (header_) {
    if (header_->log_bytes % kBlock != 0 || header_->tail % kBlock != 0 ||
        header_->log_bytes == 0 || header_->log_bytes > log_.info().size - kLogStart) {
      damaged("is a journal that has been cut short");
    }
    header_->storage_name.back() = 0;
    return;
  }
  // Filesystems and volume managers keep their marks near the start.
  const uint64_t start = round_down(std::min(buffer_.size(), kMiB), kBlock);
  log_.read({0, start}, buffer_.data());
  if (std::any_of(buffer_.data(), buffer_.data() + start,
                  [](std::byte b) { return b != std::byte{}; })) {
    fail("is not a lull journal, and holds other data");
  }
}

void JournalReader::read_log(uint64_t position, uint64_t bytes) {
  const auto [first, second] = places_in_log(*header_, position, bytes);
  log_.read(first, buffer_.data());
  if (second.length > 0) log_.read(second, buffer_.data() + first.length);
}

bool JournalReader::starts_record(const std::byte* block, uint64_t position) const {
  const auto record = load_as<Record>(block);
  return record.seal.magic == kRecordMagic && record.run == header_->run &&
         record.position == position && record.bytes >= sizeof(Record) &&
         record.bytes <= std::min(kLargestRecord, header_->log_bytes);
}

// Empty if there is no good record at `position`.
std::span<const std::byte> JournalReader::read_record(uint64_t position) {
  read_log(position, kBlock);
  if (!starts_record(buffer_.data(), position)) return {};
  const std::span record(buffer_.data(), load_as<Record>(buffer_.data()).bytes);
  if (record.size() > kBlock) read_log(position, round_up(record.size(), kBlock));
  if (!is_sealed(record)) return {};
  return record;
}

JournalReader::Contents JournalReader::read(const Visit& visit) {
  Contents contents;
  if (!header_ || header_->in_use == 0) return contents;
  for (contents.end = header_->tail;; ++contents.records) {
    const auto record = read_record(contents.end);
    if (record.empty()) return contents;
    contents.end += round_up(record.size(), kBlock);
    const auto check_and_visit = [&](const Entry& entry, std::span<const std::byte> data) {
      if (entry.length == 0 || entry.kind < EntryKind::kWrite || entry.kind > EntryKind::kCarried ||
          entry.offset > header_->storage_bytes ||
          entry.length > header_->storage_bytes - entry.offset) {
        damaged("is a journal with an entry that makes no sense");
      }
      ++(entry.has_data() ? contents.writes : contents.zeroes);
      contents.written_bytes += data.size();
      visit(entry, data);
    };
    if (!for_each_entry(record.subspan(sizeof(Record)), check_and_visit))
      damaged("is a journal with an entry that makes no sense");
  }
}

JournalReader::Contents JournalReader::check() {
  const Contents contents = read([](const Entry&, std::span<const std::byte>) {});
  if (!header_ || header_->in_use == 0) return contents;
  // Any later record shows that the bad one was committed, and not torn by a crash.
  const uint64_t step = round_down(buffer_.size(), kBlock);
  const uint64_t stop = header_->tail + header_->log_bytes;
  for (uint64_t at = contents.end + kBlock; at < stop; at += step) {
    const uint64_t bytes = std::min(step, stop - at);
    read_log(at, bytes);
    for (uint64_t block = 0; block < bytes; block += kBlock) {
      if (!starts_record(buffer_.data() + block, at + block)) continue;
      damaged(
          fmt::format("is damaged: the record at position {} is bad, but the one at {} shows that "
                      "it was committed",
                      contents.end, at + block));
    }
  }
  return contents;
}

}  // namespace lull
