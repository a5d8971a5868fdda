#include "journal/record.h"

namespace lull::journal_format {
namespace {

// The first `N` bytes of the sector at `at`, from those of all others. The seal counts as zeroes.
template <size_t N>
std::array<std::byte, N> from_other_sectors(const std::byte* index, uint64_t at) {
  std::array<std::byte, N> sum{};
  for (uint64_t other = kSectorBytes; other < kBlock; other += kSectorBytes) {
    if (other == at) continue;
    for (size_t i = 0; i < N; ++i) sum[i] ^= index[other + i];
  }
  for (size_t i = sizeof(Seal); i < N && at != 0; ++i) sum[i] ^= index[i];
  return sum;
}

void rebuild_sector(std::byte* index, uint64_t at) {
  std::ranges::copy(from_other_sectors<kSectorBytes>(index, at), index + at);
}

uint64_t trailer_checksum(const std::byte* index) {
  return hash({index + sizeof(Seal), index + kTrailerAt + offsetof(IndexTrailer, checksum)});
}

uint64_t add_parity_and_seal(std::byte* index) {
  std::memcpy(index, kRecordMagic.data(), kRecordMagic.size());
  rebuild_sector(index, kParityAt);
  return seal({index, kBlock});
}

}  // namespace

uint32_t store_entry(std::byte* record, RecordLayout::Place place, const Entry& entry,
                     std::span<const std::byte> data) {
  std::ranges::copy(data, record + place.data);
  const IndexEntry stored(entry, place.data, data_checksum({record + place.data, data.size()}));
  std::memcpy(record + sizeof(Record) + place.index * sizeof(stored), &stored, sizeof(stored));
  return stored.checksum;
}

void store_carried(std::byte* record, RecordLayout& layout,
                   std::span<const Journal::Piece> pieces) {
  for (const Journal::Piece& piece : pieces) {
    Entry entry{piece.offset, static_cast<uint32_t>(piece.data.size()), EntryKind::kCarried};
    if (piece.lost_bytes > 0) entry = {piece.offset, piece.lost_bytes, EntryKind::kLost};
    if (piece.unknown_bytes > 0) entry = {piece.offset, piece.unknown_bytes, EntryKind::kDiscard};
    store_entry(record, layout.add(piece.data.size()), entry, piece.data);
  }
}

uint64_t carried_bytes(std::span<const Journal::Piece> pieces) {
  RecordLayout layout;
  for (const Journal::Piece& piece : pieces) layout.add(piece.data.size());
  return layout.bytes() - kBlock;
}

uint64_t seal_record(std::byte* record, Record head, const RecordLayout& layout,
                     IndexTrailer trailer) {
  head.bytes = layout.bytes();
  head.entries = layout.entries();
  std::memcpy(record, &head, sizeof(head));
  const size_t used = sizeof(head) + layout.entries() * sizeof(IndexEntry);
  std::memset(record + used, 0, kBlock - used);
  std::memcpy(record + kTrailerAt, &trailer, sizeof(trailer));
  trailer.checksum = trailer_checksum(record);
  std::memcpy(record + kTrailerAt, &trailer, sizeof(trailer));
  return add_parity_and_seal(record);
}

std::optional<IndexTrailer> trailer_of(const std::byte* index) {
  const auto trailer = load_as<IndexTrailer>(index + kTrailerAt);
  return trailer.checksum == trailer_checksum(index) ? std::optional(trailer) : std::nullopt;
}

Record head_from_parity(const std::byte* index) {
  return load_as<Record>(from_other_sectors<sizeof(Record)>(index, 0).data());
}

bool mend_index(std::byte* index) {
  for (uint64_t at = 0; at < kBlock; at += kSectorBytes) {
    if (!is_zero({index + at, kSectorBytes})) continue;
    rebuild_sector(index, at);
    if (trailer_of(index)) {
      add_parity_and_seal(index);
      return true;
    }
    std::memset(index + at, 0, kSectorBytes);
  }
  return false;
}

}  // namespace lull::journal_format
