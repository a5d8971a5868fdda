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

inline constexpr uint32_t kVersion = 2;
inline constexpr uint64_t kBlock = 4096;
inline constexpr uint64_t kLogStart = 2 * kBlock;  // After the two copies of the header.
inline constexpr uint64_t kLargestRecord = 2 * kMiB;
inline constexpr std::array<char, 8> kHeaderMagic = {'l', 'u', 'l', 'l', 'j', 'r', 'n', 'l'};
inline constexpr std::array<char, 8> kRecordMagic = {'l', 'u', 'l', 'l', 'r', 'c', 'r', 'd'};

// A header or a record starts with these. The checksum covers all that follows it.
struct Seal {
  std::array<char, 8> magic{};
  uint64_t checksum = 0;
};

// Fits a sector, so that it is not torn. Copy `sequence % 2` is the one that is written.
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
  std::array<char, 416> storage_name{};
  // In version 1 the name went on here.
  uint64_t pairing = 0;      // In the storage's mark too. It lasts until the journal is clean.
  uint64_t marks_image = 0;  // 1 if that mark stays with an image file.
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
  std::array<Witness, 224> slots{};

  // Sectors that were sampled when the run began, sectors of recent writes, and both together.
  auto sampled() { return std::span(slots).subspan<0, 64>(); }
  auto written() { return std::span(slots).subspan<64, 96>(); }
  auto written() const { return std::span(slots).subspan<64, 96>(); }
  auto sectors() { return std::span(slots).subspan<0, 160>(); }
  auto sectors() const { return std::span(slots).subspan<0, 160>(); }
  auto blanks() { return std::span(slots).subspan<160>(); }
  auto blanks() const { return std::span(slots).subspan<160>(); }
};
static_assert(sizeof(Header) + sizeof(Witnesses) == kBlock);

// One group commit: this, then entries, then padding to a whole block. A record is written only
// when all before it are committed.
struct Record {
  Seal seal{kRecordMagic};
  uint64_t run = 0;
  uint64_t position = 0;  // Its sequence number.
  uint64_t bytes = 0;     // Without the padding.
};

enum class EntryKind : uint32_t {
  kWrite = 1,
  kZero = 2,
  kTrim = 3,  // A zero that may free its space.
  kDiscard = 4,
  kCarried = 5,  // A write that repeats what the storage has refused.
};

// A write's data follows it.
struct Entry {
  uint64_t offset = 0;
  uint32_t length = 0;
  EntryKind kind = EntryKind::kWrite;

  ByteRange bytes() const { return {offset, length}; }
  bool has_data() const { return kind == EntryKind::kWrite || kind == EntryKind::kCarried; }
};

// For a header or record that fills `bytes`.
void seal(std::span<std::byte> bytes);
bool is_sealed(std::span<const std::byte> bytes);
uint64_t hash(std::span<const std::byte> bytes);

uint64_t identity_hash(std::string_view identity);
void name_storage(Header& header, const StorageInfo& storage);
// Puts the next version of `header` into `block`, and returns where that belongs.
ByteRange encode_next_header(Header& header, const Witnesses& witnesses, std::byte* block);

// Where `bytes` from `position` on lie in the journal: up to its end, and the rest, if any.
std::pair<ByteRange, ByteRange> places_in_log(const Header& header, uint64_t position,
                                              uint64_t bytes);

// The longest record. As much of the log is kept from writers, for urgent trims and carried bytes.
uint64_t record_limit(uint64_t log_bytes);
inline uint64_t carry_limit(uint64_t log_bytes) {
  return record_limit(log_bytes) / 2;
}
// The size of pieces as entries, and those entries.
uint64_t carried_bytes(std::span<const Journal::Piece> pieces);
void encode_carried(std::span<const Journal::Piece> pieces, std::byte* target);

// Calls `visit(entry, data)` for each of a record's entries. False if they do not fill `entries`.
template <typename Visit>
bool for_each_entry(std::span<const std::byte> entries, Visit visit) {
  while (entries.size() >= sizeof(Entry)) {
    Entry entry;
    std::memcpy(&entry, entries.data(), sizeof(entry));
    const uint64_t payload = entry.has_data() ? entry.length : 0;
    if (payload > entries.size() - sizeof(entry)) return false;
    visit(entry, entries.subspan(sizeof(entry), payload));
    entries = entries.subspan(sizeof(entry) + payload);
  }
  return entries.empty();
}

}  // namespace lull::journal_format
