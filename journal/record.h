#pragma once

#include "journal/format.h"

namespace lull::journal_format {

// Lays entries out as one record: a block with their index, and then their data. It only decides
// where things go, so that they can be copied there outside any lock.
class RecordLayout {
 public:
  struct Place {
    uint32_t index;  // In the index block.
    uint32_t data;   // From the start of the record.
  };

  // The most that an entry with this payload adds, with the padding that it may need.
  static uint64_t most_bytes_for(uint64_t payload) { return round_up(payload, kBlock); }

  bool empty() const { return entries_ == 0; }
  uint32_t entries() const { return entries_; }
  uint64_t bytes() const { return round_up(end_, kBlock); }
  bool has_room(uint64_t entries, uint64_t data_bytes, uint64_t limit) const {
    return entries_ + entries <= kMostEntries && bytes() + data_bytes <= limit;
  }

  // Whole blocks start on a block, so that they can be read by themselves.
  Place add(uint64_t payload) {
    if (payload >= kBlock) end_ = bytes();
    const Place place{entries_++, end_};
    end_ += payload;
    return place;
  }

 private:
  uint32_t entries_ = 0;
  uint32_t end_ = kBlock;
};

// Puts an entry and its data into a record's buffer, and returns the data's checksum.
uint32_t store_entry(std::byte* record, RecordLayout::Place place, const Entry& entry,
                     std::span<const std::byte> data);
void store_carried(std::byte* record, RecordLayout& layout, std::span<const Journal::Piece> pieces);
// The most that store_carried() adds to a record.
uint64_t carried_bytes(std::span<const Journal::Piece> pieces);
// Completes the record from `head`, of which the layout gives the size. Returns its checksum, which
// is the next record's link.
uint64_t seal_record(std::byte* record, Record head, const RecordLayout& layout,
                     IndexTrailer trailer = {});

// Nothing unless the index is of version 3 and whole.
std::optional<IndexTrailer> trailer_of(const std::byte* index);
// The fields that begin an index, as its parity has them. They are right if no sector but the first
// is bad.
Record head_from_parity(const std::byte* index);
// Restores an index of which one sector has turned to zeroes. False if that is not what it is.
bool mend_index(std::byte* index);

}  // namespace lull::journal_format
