#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>

#include "common/bytes.h"

namespace lull {

// One bit for each block of a page.
using BlockMask = uint8_t;

// How the disk divides into blocks, the storage's smallest writes, and pages, the units of the
// cache. A page is 4 KiB or one block, whichever is larger. The disk's last block may be short.
class Geometry {
 public:
  Geometry(uint64_t disk_bytes, uint32_t block_bytes)
      : disk_bytes_(disk_bytes),
        block_shift_(std::countr_zero(block_bytes)),
        page_shift_(std::max(block_shift_, 12)) {}

  uint64_t disk_bytes() const { return disk_bytes_; }
  // If the last page was short, nothing may be left that knows its length.
  void grow(uint64_t disk_bytes) { disk_bytes_ = disk_bytes; }
  uint32_t block_bytes() const { return 1U << block_shift_; }
  uint32_t page_bytes() const { return 1U << page_shift_; }

  uint64_t page_number(uint64_t offset) const { return offset >> page_shift_; }
  uint32_t within_page(uint64_t offset) const { return offset & (page_bytes() - 1); }
  ByteRange page_at(uint64_t offset) const { return unit_at(offset, page_shift_); }
  ByteRange block_at(uint64_t offset) const { return unit_at(offset, block_shift_); }

  // The part of [offset, end) that lies in its first page.
  ByteRange first_piece(uint64_t offset, uint64_t end) const {
    return {offset, std::min<uint64_t>(end - offset, page_bytes() - within_page(offset))};
  }

  // For a piece of one page: the blocks that it overlaps, and those that it covers.
  BlockMask touched(ByteRange piece) const {
    const uint32_t from = within_page(piece.offset);
    return blocks(from, from + piece.length + block_bytes() - 1);
  }
  BlockMask covered(ByteRange piece) const {
    const uint32_t from = within_page(piece.offset);
    const uint32_t slack = piece.end() == disk_bytes_ ? block_bytes() - 1 : 0;
    return blocks(from + block_bytes() - 1, from + piece.length + slack);
  }

  // The first run of blocks in `mask`, which is not empty, in the page that holds `offset`.
  ByteRange first_run(uint64_t offset, BlockMask mask) const {
    const int first = std::countr_zero(mask);
    const uint64_t count = std::countr_one(static_cast<BlockMask>(mask >> first));
    const uint64_t start = offset - within_page(offset) + (uint64_t{1} << block_shift_) * first;
    return {start, std::min(count << block_shift_, disk_bytes_ - start)};
  }

 private:
  ByteRange unit_at(uint64_t offset, int shift) const {
    const uint64_t start = offset >> shift << shift;
    return {start, std::min(uint64_t{1} << shift, disk_bytes_ - start)};
  }
  BlockMask blocks(uint64_t from, uint64_t to) const {
    return ((1U << (to >> block_shift_)) - 1) & ~((1U << (from >> block_shift_)) - 1);
  }

  uint64_t disk_bytes_;
  int block_shift_;
  int page_shift_;
};

}  // namespace lull
