#include "journal/format.h"

#include <xxhash.h>

#include <cstring>

namespace lull::journal_format {

uint64_t hash(std::span<const std::byte> bytes) {
  return XXH3_64bits(bytes.data(), bytes.size());
}

void seal(std::span<std::byte> bytes) {
  const uint64_t checksum = hash(bytes.subspan(sizeof(Seal)));
  std::memcpy(&bytes[offsetof(Seal, checksum)], &checksum, sizeof(checksum));
}

bool is_sealed(std::span<const std::byte> bytes) {
  Seal found;
  std::memcpy(&found, bytes.data(), sizeof(found));
  return found.checksum == hash(bytes.subspan(sizeof(Seal)));
}

uint64_t identity_hash(std::string_view identity) {
  return hash(std::as_bytes(std::span(identity)));
}

void name_storage(Header& header, const StorageInfo& storage) {
  header.storage_bytes = storage.size;
  header.storage_hash = identity_hash(storage.identity);
  header.storage_name = {};
  storage.identity.copy(header.storage_name.data(), header.storage_name.size() - 1);
}

ByteRange encode_next_header(Header& header, const Witnesses& witnesses, std::byte* block) {
  ++header.sequence;
  header.version = kVersion;
  header.witnesses_checksum = hash(std::as_bytes(std::span(witnesses.slots)));
  std::memcpy(block, &header, sizeof(header));
  std::memcpy(block + sizeof(header), &witnesses, sizeof(witnesses));
  seal({block, sizeof(header)});
  return {header.sequence % 2 * kBlock, kBlock};
}

std::pair<ByteRange, ByteRange> places_in_log(const Header& header, uint64_t position,
                                              uint64_t bytes) {
  const uint64_t at = position % header.log_bytes;
  const uint64_t first = std::min(bytes, header.log_bytes - at);
  return {{kLogStart + at, first}, {kLogStart, bytes - first}};
}

uint64_t record_limit(uint64_t log_bytes) {
  return std::min(kLargestRecord, round_down(log_bytes / 4, kBlock));
}

uint64_t carried_bytes(std::span<const Journal::Piece> pieces) {
  uint64_t bytes = 0;
  for (const Journal::Piece& piece : pieces) bytes += sizeof(Entry) + piece.data.size();
  return bytes;
}

void encode_carried(std::span<const Journal::Piece> pieces, std::byte* target) {
  for (const Journal::Piece& piece : pieces) {
    const Entry entry{piece.offset, static_cast<uint32_t>(piece.data.size()), EntryKind::kCarried};
    std::memcpy(target, &entry, sizeof(entry));
    target = std::ranges::copy(piece.data, target + sizeof(entry)).out;
  }
}

}  // namespace lull::journal_format
