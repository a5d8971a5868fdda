#include "journal/reader.h"

#include <fmt/core.h>

#include <cstring>

namespace lull {

using namespace journal_format;

namespace {

constexpr uint64_t kSmallestJournal = kLogStart + 16 * kBlock;

// Small records are read in bulk, since one request for each would be slower than reading over
// their data.
constexpr uint64_t kSmallRecord = 64 * kKiB;
constexpr uint64_t kBulk = 512 * kKiB;

}  // namespace

bool JournalReader::is_journal(BlockingIo& log) {
  if (log.info().size < kSmallestJournal || log.info().block_size > kBlock) return false;
  const Mapping start(kLogStart);
  log.read({0, kLogStart}, start.data());
  return load_as<Seal>(start.data()).magic == kHeaderMagic ||
         load_as<Seal>(start.data() + kBlock).magic == kHeaderMagic;
}

JournalReader::JournalReader(BlockingIo& log)
    : log_(log), buffer_(std::clamp(log.info().size, kLogStart, kLargestRecord + kBlock)) {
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
      header_->pairing = header_->tail_link = header_->committed = 0;
      header_->marks_image = header_->sector_bytes = 0;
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

// Null if the bytes cannot be read.
const std::byte* JournalReader::try_window(uint64_t position, uint64_t bytes, uint64_t read_ahead) {
  if (position < buffered_.offset || position + bytes > buffered_.end()) {
    const uint64_t start = round_down(position, kBlock);
    const uint64_t needed = round_up(position + bytes, kBlock) - start;
    const uint64_t length = std::max(
        needed, std::min({read_ahead, round_down(buffer_.size(), kBlock), header_->log_bytes}));
    buffered_ = {};
    const auto [first, second] = places_in_log(header_->log_bytes, start, length);
    int error = log_.attempt(IoOp::kRead, first, buffer_.data());
    if (error == 0 && second.length > 0)
      error = log_.attempt(IoOp::kRead, second, buffer_.data() + first.length);
    if (error != 0 && length > needed) return try_window(position, bytes, 0);
    if (error != 0) {
      read_error_ = error;
      return nullptr;
    }
    buffered_ = {start, length};
  }
  return buffer_.data() + (position - buffered_.offset);
}

const std::byte* JournalReader::window(uint64_t position, uint64_t bytes, uint64_t read_ahead) {
  const std::byte* const found = try_window(position, bytes, read_ahead);
  if (found == nullptr) fail("cannot be read: " + errno_text(read_error_));
  return found;
}

std::optional<std::span<const std::byte>> JournalReader::data(const LogEntry& entry,
                                                              bool in_order) {
  if (!entry.has_data()) return std::span<const std::byte>();
  const std::byte* const bytes =
      try_window(entry.position, entry.length, in_order ? kLargestRecord : 0);
  if (bytes == nullptr || data_checksum({bytes, entry.length}) != entry.checksum)
    return std::nullopt;
  return std::span(bytes, entry.length);
}

const JournalReader::Contents& JournalReader::scan() {
  if (contents_) return *contents_;
  if (header_ && header_->in_use != 0)
    header_->version == 1 ? scan_first_version() : scan_records();
  Contents contents{.records = records_.size(),
                    .end = !records_.empty() ? records_.back().position
                           : header_         ? header_->tail
                                             : 0};
  for (const LogEntry& entry : entries_) {
    ++(entry.has_data() || entry.kind == EntryKind::kLost ? contents.writes : contents.zeroes);
    contents.written_bytes += entry.payload();
  }
  return contents_.emplace(contents);
}

const JournalReader::Contents& JournalReader::check() {
  const Contents& contents = scan();
  if (!header_ || header_->in_use == 0 || checked_) return contents;
  if (error_at_end_ != 0) {
    damaged(fmt::format("cannot be read from position {} on: {}", contents.end,
                        errno_text(error_at_end_)));
  }
  if (header_->committed > contents.end) {
    damaged(fmt::format(
        "is damaged: the record at position {} is bad, but its header shows that it was committed",
        contents.end));
  }
  if (const auto later =
          header_->version == 1 ? later_first_version_record() : later_proof_of_commit()) {
    damaged(fmt::format(
        "is damaged: the record at position {} is bad, but the one at {} shows that it was "
        "committed",
        contents.end, *later));
  }
  checked_ = true;
  return contents;
}

void JournalReader::add_entry(const LogEntry& entry, uint64_t record_end) {
  if (entry.length == 0 || entry.kind < EntryKind::kWrite || entry.kind > EntryKind::kLost ||
      entry.offset > header_->storage_bytes ||
      entry.length > header_->storage_bytes - entry.offset ||
      entry.position + entry.payload() > record_end) {
    damaged("is a journal with an entry that makes no sense");
  }
  entries_.push_back(entry);
}

// Leaves its index in the window.
std::optional<Record> JournalReader::record_at(uint64_t position, uint64_t read_ahead) {
  const std::byte* const block = try_window(position, kBlock, read_ahead);
  if (block == nullptr) return std::nullopt;
  const auto record = load_as<Record>(block);
  const bool good = record.seal.magic == kRecordMagic && record.run == header_->run &&
                    record.position == position && record.bytes >= kBlock &&
                    record.bytes % kBlock == 0 && record.bytes <= kLargestRecord &&
                    position + record.bytes - header_->tail <= header_->log_bytes &&
                    record.entries <= kMostEntries && is_sealed({block, kBlock});
  return good ? std::optional(record) : std::nullopt;
}

void JournalReader::scan_records() {
  uint64_t committed = header_->committed;
  RecordEnd end{0, header_->tail, header_->tail_link};
  uint64_t read_ahead = 0;
  while (const auto record = record_at(end.position, read_ahead)) {
    if (record->link != end.link) break;
    const std::byte* const index = window(end.position, kBlock, 0);
    for (uint64_t i = 0; i < record->entries; ++i) {
      const IndexEntry stored = index_entry(index, i);
      add_entry({stored.entry(), end.position + stored.place(), stored.checksum},
                end.position + record->bytes);
    }
    end = {entries_.size(), end.position + record->bytes, record->seal.checksum};
    records_.push_back(end);
    committed = std::max(committed, record->committed);
    read_ahead = record->bytes <= kSmallRecord ? kBulk : 0;
  }
  drop_torn_records(committed);
  error_at_end_ = read_error_;
}

// A good index does not show that its data has landed, unless the record is known to be committed.
void JournalReader::drop_torn_records(uint64_t committed) {
  auto record = std::ranges::upper_bound(records_, committed, {}, &RecordEnd::position);
  for (; record != records_.end(); ++record) {
    const uint64_t first = record == records_.begin() ? 0 : (record - 1)->entries;
    for (uint64_t i = first; i < record->entries; ++i) {
      if (data(entries_[i], true)) continue;
      entries_.resize(first);
      records_.erase(record, records_.end());
      return;
    }
  }
}

// Records follow each other closely, so only the neighbourhood of the end is searched.
std::optional<uint64_t> JournalReader::later_proof_of_commit() {
  const uint64_t end = contents_->end;
  const uint64_t stop = header_->tail + header_->log_bytes;
  for (uint64_t at = end, last_found = end; at < stop && at <= last_found + kLargestRecord;) {
    const auto record = record_at(at, kBulk);
    if (record && record->committed > end) return at;
    at += record ? record->bytes : kBlock;
    if (record) last_found = at;
  }
  return std::nullopt;
}

bool JournalReader::starts_first_version_record(uint64_t position, uint64_t read_ahead) {
  const auto record = load_as<FirstRecord>(window(position, kBlock, read_ahead));
  return record.seal.magic == kFirstRecordMagic && record.run == header_->run &&
         record.position == position && record.bytes >= sizeof(record) &&
         record.bytes <= std::min(kLargestRecord, header_->log_bytes);
}

void JournalReader::scan_first_version() {
  for (uint64_t at = header_->tail; starts_first_version_record(at, kBulk);) {
    const uint64_t bytes = load_as<FirstRecord>(window(at, kBlock, 0)).bytes;
    const std::byte* const record = window(at, bytes, kBulk);
    if (!is_sealed({record, bytes})) return;
    for (uint64_t within = sizeof(FirstRecord); within < bytes;) {
      const auto entry =
          bytes - within >= sizeof(Entry) ? load_as<Entry>(record + within) : Entry{};
      within += sizeof(Entry);
      add_entry({entry, at + within}, at + bytes);
      entries_.back().checksum = data_checksum({record + within, entry.payload()});
      within += entry.payload();
    }
    at += round_up(bytes, kBlock);
    records_.push_back({entries_.size(), at, 0});
  }
}

// That version wrote a record only when all before it were committed.
std::optional<uint64_t> JournalReader::later_first_version_record() {
  for (uint64_t at = contents_->end + kBlock; at < header_->tail + header_->log_bytes;
       at += kBlock) {
    if (starts_first_version_record(at, kLargestRecord)) return at;
  }
  return std::nullopt;
}

}  // namespace lull
