#include "journal/format.h"

#include <xxhash.h>

#include <cstring>

namespace lull::journal_format {

uint64_t hash(std::span<const std::byte> bytes) {
  return XXH3_64bits(bytes.data(), bytes.size());
}

bool is_zero(std::span<const std::byte> bytes) {
  return std::ranges::all_of(bytes, [](std::byte b) { return b == std::byte{}; });
}

uint32_t data_checksum(std::span<const std::byte> data) {
  return static_cast<uint32_t>(hash(data));
}

uint64_t seal(std::span<std::byte> bytes) {
  const uint64_t checksum = hash(bytes.subspan(sizeof(Seal)));
  std::memcpy(&bytes[offsetof(Seal, checksum)], &checksum, sizeof(checksum));
  return checksum;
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

std::pair<ByteRange, ByteRange> places_in_log(uint64_t log_bytes, uint64_t position,
                                              uint64_t bytes) {
  const uint64_t at = position % log_bytes;
  const uint64_t first = std::min(bytes, log_bytes - at);
  return {{kLogStart + at, first}, {kLogStart, bytes - first}};
}

uint64_t record_limit(uint64_t log_bytes) {
  // A full index of 4 KiB pages needs 700 KiB.
  return std::min(kMiB, round_down(log_bytes / 4, kBlock));
}

LogSlot slot_at(uint64_t log_bytes, uint64_t position, uint64_t bytes, uint32_t checksum) {
  const uint64_t at = position % log_bytes;
  if (at % kBlock != 0 || at + bytes > log_bytes) return {};
  return {static_cast<uint32_t>(at / kBlock), checksum};
}

void append_known(uint64_t offset, std::span<const std::byte> bytes, const std::vector<bool>& known,
                  std::vector<Journal::Piece>& pieces) {
  for (size_t i = 0; i < bytes.size(); ++i) {
    if (!known[i]) continue;
    if (i == 0 || !known[i - 1]) pieces.push_back({offset + i, {}});
    pieces.back().data.push_back(bytes[i]);
  }
}

}  // namespace lull::journal_format
