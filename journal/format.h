#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>

#include "common/bytes.h"
#include "journal/journal.h"
#include "storage/storage.h"

// The journal on disk. docs/journal-format.md is the description.
namespace lull::journal_format {

static_assert(std::endian::native == std::endian::little, "the structures are stored as they are");

inline constexpr uint32_t kVersion = 3;
inline constexpr uint64_t kBlock = 4096;
inline constexpr uint64_t kLogStart = 2 * kBlock;  // After the two copies of the header.
inline constexpr uint64_t kLargestRecord = 2 * kMiB;
// From version 3 on, no record ends further than this beyond what either copy of the header calls
// committed. So a reader knows how far to look for records that lie behind damage.
inline constexpr uint64_t kReach = 128 * kMiB;
inline constexpr std::array<char, 8> kHeaderMagic = {'l', 'u', 'l', 'l', 'j', 'r', 'n', 'l'};
inline constexpr std::array<char, 8> kRecordMagic = {'l', 'u', 'l', 'l', 'i', 'n', 'd', 'x'};
inline constexpr std::array<char, 8> kFirstRecordMagic = {'l', 'u', 'l', 'l', 'r', 'c', 'r', 'd'};
// A slot names its block in 32 bits.
inline constexpr uint64_t kLargestLog = uint64_t{LogSlot::kLost} * kBlock;

// A header or a record starts with these. The checksum covers all that follows it.
struct Seal {
  std::array<char, 8> magic{};
  uint64_t checksum = 0;
};

// Fits a sector, so that it is not torn. Copy `sequence % 2` is the one that is written. From
// version 3 on, nothing relies on a change until both copies have it, so either alone is enough.
struct Header {
  Seal seal{kHeaderMagic};
  uint32_t version = kVersion;
  uint32_t in_use = 0;  // 0 after a clean stop.
  uint64_t sequence = 0;
  uint64_t run = 0;  // Drawn anew at each start, so that old records are never taken for new.
  uint64_t log_bytes = 0;
  uint64_t tail = 0;  // Positions count bytes from the start of the run, and never wrap.
  uint64_t storage_bytes = 0;
  uint64_t storage_hash = 0;  // Of its identity.
  std::array<char, 400> storage_name{};
  // In version 1 the name went on here.
  uint64_t pairing = 0;       // In the storage's mark too. It lasts until the journal is clean.
  uint32_t marks_image = 0;   // 1 if that mark stays with an image file.
  uint32_t sector_bytes = 0;  // That clients were shown, or 0.
  uint64_t tail_link = 0;     // The link that the record at the tail must have.
  uint64_t committed = 0;     // The log is known to be committed up to here.
  uint64_t witnesses_checksum = 0;
};
static_assert(sizeof(Header) == kSectorBytes);

// A sector and its hash, or a stretch of zeroes and its length. With a value of 0 it says nothing.
struct Witness {
  uint64_t offset = 0;
  uint64_t value = 0;

  bool operator==(const Witness&) const = default;
};

// What the storage held at the tail. It fills the rest of the header's block.
struct Witnesses {
  static constexpr size_t kFirstBlank = 160;

  std::array<Witness, 224> slots{};

  // Sectors that were sampled when the run began, sectors of recent writes, and both together.
  auto sampled() { return std::span(slots).subspan<0, 64>(); }
  auto written() { return std::span(slots).subspan<64, 96>(); }
  auto written() const { return std::span(slots).subspan<64, 96>(); }
  auto sectors() { return std::span(slots).subspan<0, kFirstBlank>(); }
  auto sectors() const { return std::span(slots).subspan<0, kFirstBlank>(); }
  auto blanks() { return std::span(slots).subspan<kFirstBlank>(); }
  auto blanks() const { return std::span(slots).subspan<kFirstBlank>(); }
};
static_assert(sizeof(Header) + sizeof(Witnesses) == kBlock);

// The start of a record's index block, which its checksum covers. The index's entries follow, and
// their data follows the block.
struct Record {
  Seal seal{kRecordMagic};
  uint64_t run = 0;
  uint64_t position = 0;
  uint64_t bytes = 0;  // With the index, and padded to a whole block.
  // The checksum of the record before. Records land in any order, so after a crash there may be
  // good ones beyond the end, which must not join the log when a new writer has filled the gap.
  uint64_t link = 0;
  uint64_t committed = 0;  // The log was committed up to here when this one was sealed.
  uint64_t salt = 0;       // Of the writer, so that no two writers' records have the same checksum.
  uint64_t entries = 0;
};

// A record of version 1: this, then each entry with its data, all under one checksum.
struct FirstRecord {
  Seal seal{kFirstRecordMagic};
  uint64_t run = 0;
  uint64_t position = 0;
  uint64_t bytes = 0;  // Without the padding.
};

enum class EntryKind : uint32_t {
  kWrite = 1,
  kZero = 2,
  kTrim = 3,  // A zero that may free its space.
  kDiscard = 4,
  kCarried = 5,  // A write that repeats what the storage has refused.
  kLost = 6,     // The same for a page whose copy in the log was damaged. It has no data.
};

struct Entry {
  uint64_t offset = 0;
  uint32_t length = 0;
  EntryKind kind = EntryKind::kWrite;

  ByteRange bytes() const { return {offset, length}; }
  bool has_data() const { return kind == EntryKind::kWrite || kind == EntryKind::kCarried; }
  uint32_t payload() const { return has_data() ? length : 0; }
};

// An entry as an index holds it.
struct [[gnu::packed]] IndexEntry {
  IndexEntry() = default;
  IndexEntry(const Entry& entry, uint32_t place, uint32_t sum)
      : offset(entry.offset),
        length(entry.length),
        place_and_kind(place | static_cast<uint32_t>(entry.kind) << 24),
        checksum(sum) {}

  Entry entry() const { return {offset, length, static_cast<EntryKind>(place_and_kind >> 24)}; }
  uint32_t place() const { return place_and_kind & 0xffffff; }  // Of its data, in the record.

  uint64_t offset;
  uint32_t length;
  uint32_t place_and_kind;
  uint32_t checksum;
};

// From version 3 on, this ends an index, but for a last sector with the parity of the others.
struct IndexTrailer {
  // As in the header when the record was sealed, for when both copies of that are lost.
  uint64_t pairing = 0;
  uint64_t tail = 0;
  uint64_t sequence = 0;  // Of the header that the writer began with.
  uint64_t checksum = 0;  // Of all from the seal to here.
};
inline constexpr uint64_t kParityAt = kBlock - kSectorBytes;
inline constexpr uint64_t kTrailerAt = kParityAt - sizeof(IndexTrailer);
inline constexpr uint64_t kMostEntries = (kTrailerAt - sizeof(Record)) / sizeof(IndexEntry);
inline constexpr uint64_t kMostEntriesOfVersion2 = (kBlock - sizeof(Record)) / sizeof(IndexEntry);

template <typename T>
T load_as(const std::byte* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof(value));
  return value;
}
inline IndexEntry index_entry(const std::byte* record, uint64_t number) {
  return load_as<IndexEntry>(record + sizeof(Record) + number * sizeof(IndexEntry));
}

// For a header or record that fills `bytes`. Returns the checksum.
uint64_t seal(std::span<std::byte> bytes);
bool is_sealed(std::span<const std::byte> bytes);
uint32_t data_checksum(std::span<const std::byte> data);
uint64_t hash(std::span<const std::byte> bytes);
bool is_zero(std::span<const std::byte> bytes);

// The length of the log in a new run on a journal of this size.
inline uint64_t log_bytes_for(uint64_t journal_bytes) {
  return std::min(round_down(journal_bytes - kLogStart, kBlock), kLargestLog);
}

uint64_t identity_hash(std::string_view identity);
void name_storage(Header& header, const StorageInfo& storage);
// Puts the next version of `header` into `block`, and returns where that belongs.
ByteRange encode_next_header(Header& header, const Witnesses& witnesses, std::byte* block);

// Where `bytes` from `position` on lie in the journal: up to its end, and the rest, if any.
std::pair<ByteRange, ByteRange> places_in_log(uint64_t log_bytes, uint64_t position,
                                              uint64_t bytes);

// The longest record. As much of the log is kept from writers, for urgent trims and carried bytes.
uint64_t record_limit(uint64_t log_bytes);
inline uint64_t carry_limit(uint64_t log_bytes) {
  return record_limit(log_bytes) / 2;
}

// The slot of data at `position`, which is none if it cannot be read by itself.
LogSlot slot_at(uint64_t log_bytes, uint64_t position, uint64_t bytes, uint32_t checksum);
// Where a slot's data starts in the journal.
inline uint64_t offset_of(LogSlot slot) {
  return kLogStart + slot.block * kBlock;
}

// Adds the runs of `bytes` that are `known`, which start at `offset` on the disk.
void append_known(uint64_t offset, std::span<const std::byte> bytes, const std::vector<bool>& known,
                  std::vector<Journal::Piece>& pieces);

}  // namespace lull::journal_format
