#include "cache/journal_reader.h"

#include <fmt/core.h>

#include <cstring>

namespace lull {

using namespace journal_format;

namespace {

template <typename T>
T load_as(const std::byte* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof(value));
  return value;
}

}  // namespace

JournalReader::JournalReader(BlockingIo& log)
    : log_(log), buffer_(std::clamp(log.info().size, kLogStart, kLargestRecord)) {
  read_header();
}

void JournalReader::fail(const std::string& cause) const {
  throw Error(log_.info().name + " " + cause);
}

void JournalReader::read_header() {
  if (log_.info().size < kLogStart + 16 * kBlock)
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
    if (!header_ || copy.sequence > header_->sequence) header_ = copy;
  }
  // A header is one sector, so a power cut does not tear it. The bad copy may be the newer one, and
  // the older may point at a log that is gone.
  if (valid < marked || (valid == 1 && header_->sequence > 1))
    fail("is a journal with a damaged header");
  if (header_) {
    if (header_->log_bytes % kBlock != 0 || header_->tail % kBlock != 0 ||
        header_->log_bytes == 0 || header_->log_bytes > log_.info().size - kLogStart) {
      fail("is a journal that has been cut short");
    }
    header_->storage_name.back() = 0;
    return;
  }
  // Filesystems and volume managers keep their marks near the start.
  const uint64_t start = round_down(std::min(buffer_.size(), kMiB), kBlock);
  log_.read({0, start}, buffer_.data());
  if (std::any_of(buffer_.data(), buffer_.data() + start,
                  [](std::byte b) { return b != std::byte{}; })) {
    fail("is not a lull journal; to make it one, zero its first MiB");
  }
}

void JournalReader::read_log(uint64_t position, uint64_t bytes) {
  const uint64_t at = position % header_->log_bytes;
  const uint64_t first = std::min(bytes, header_->log_bytes - at);
  log_.read({kLogStart + at, first}, buffer_.data());
  if (first < bytes) log_.read({kLogStart, bytes - first}, buffer_.data() + first);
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
    auto rest = read_record(contents.end);
    if (rest.empty()) return contents;
    contents.end += round_up(rest.size(), kBlock);
    for (rest = rest.subspan(sizeof(Record)); !rest.empty();) {
      const auto entry = rest.size() >= sizeof(Entry) ? load_as<Entry>(rest.data()) : Entry{};
      const uint64_t payload = entry.kind == EntryKind::kWrite ? entry.length : 0;
      if (entry.length == 0 || entry.kind < EntryKind::kWrite || entry.kind > EntryKind::kTrim ||
          payload > rest.size() - sizeof(Entry) || entry.offset > header_->storage_bytes ||
          entry.length > header_->storage_bytes - entry.offset) {
        fail("is a journal with an entry that makes no sense");
      }
      ++(payload > 0 ? contents.writes : contents.zeroes);
      contents.written_bytes += payload;
      visit(entry, rest.subspan(sizeof(Entry), payload));
      rest = rest.subspan(sizeof(Entry) + payload);
    }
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
      fail(
          fmt::format("is damaged: the record at position {} is bad, but the one at {} shows that "
                      "it was committed",
                      contents.end, at + block));
    }
  }
  return contents;
}

}  // namespace lull
