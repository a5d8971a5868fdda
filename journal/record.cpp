#include "journal/record.h"

namespace lull::journal_format {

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

uint64_t seal_record(std::byte* record, Record head, const RecordLayout& layout) {
  head.bytes = layout.bytes();
  head.entries = layout.entries();
  std::memcpy(record, &head, sizeof(head));
  const size_t used = sizeof(head) + layout.entries() * sizeof(IndexEntry);
  std::memset(record + used, 0, kBlock - used);
  return seal({record, kBlock});
}

}  // namespace lull::journal_format
