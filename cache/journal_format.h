#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>

#include "common/bytes.h"

// The journal on disk. docs/journal-format.md is the description.
namespace lull::journal_format {

static_assert(std::endian::native == std::endian::little, "the structures are stored as they are");

inline constexpr uint32_t kVersion = 1;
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
  uint64_t storage_hash = 0;
  std::array<char, 440> storage_name{};
};
static_assert(sizeof(Header) == kSectorBytes);

// One group commit: this, then entries, then padding to a whole block. A record is written only
// when all before it are committed.
struct Record {
  Seal seal{kRecordMagic};
  uint64_t run = 0;
  uint64_t position = 0;  // Its sequence number.
  uint64_t bytes = 0;     // Without the padding.
};

enum class EntryKind : uint32_t { kWrite = 1, kZero = 2, kTrim = 3 };

// A write's data follows it.
struct Entry {
  uint64_t offset = 0;
  uint32_t length = 0;
  EntryKind kind = EntryKind::kWrite;
};

// For a header or record that fills `bytes`.
void seal(std::span<std::byte> bytes);
bool is_sealed(std::span<const std::byte> bytes);
uint64_t hash(std::span<const std::byte> bytes);

}  // namespace lull::journal_format
