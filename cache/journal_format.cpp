#include "cache/journal_format.h"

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

}  // namespace lull::journal_format
