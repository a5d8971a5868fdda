#pragma once

#include <array>
#include <atomic>
#include <bit>
#include <vector>

#include "journal/journal.h"

namespace lull {

// Remembers, in a fixed space, when each place on the disk last got an entry. Places share cells,
// so it may name a later position than the true one, but never an earlier. One thread at a time
// notes, and any may ask.
class LiveFilter {
 public:
  // All places count as having an entry at `floor`.
  LiveFilter(uint64_t log_bytes, Journal::Position floor)
      : small_(std::bit_ceil(std::min(log_bytes / kSmallUnit, kMostCells))),
        large_(std::min(small_.size(), kLargeCells)),
        floor_(floor) {}

  void note(ByteRange bytes, Journal::Position position) {
    const bool small = bytes.length <= Journal::kLargestAppend;
    Cells& cells = small ? small_ : large_;
    const uint64_t unit = small ? kSmallUnit : kLargeUnit;
    for (uint64_t place = bytes.offset / unit; place * unit < bytes.end(); ++place) {
      for (const uint64_t factor : kHashFactors)
        cells[cell_of(place, factor, cells)].store(position, std::memory_order_relaxed);
    }
  }

  // For a page, which lies within one large unit.
  Journal::Position latest(ByteRange page) const {
    Journal::Position found = std::max(floor_, at(large_, page.offset / kLargeUnit));
    for (uint64_t place = page.offset / kSmallUnit; place * kSmallUnit < page.end(); ++place)
      found = std::max(found, at(small_, place));
    return found;
  }

  uint64_t bytes() const { return (small_.size() + large_.size()) * sizeof(Journal::Position); }

 private:
  using Cells = std::vector<std::atomic<Journal::Position>>;

  // Writes are noted by the page. Long zeroes would fill that table, so they have a coarser one.
  static constexpr uint64_t kSmallUnit = 4096;
  static constexpr uint64_t kLargeUnit = kMiB;
  // 8 MiB and 512 KiB. Beyond that, mistakes only cause data to be logged that need not be.
  static constexpr uint64_t kMostCells = 1 << 20;
  static constexpr uint64_t kLargeCells = 1 << 16;

  // Each place has three cells. With one, a few thousand entries would catch a page in every long
  // write, which would then wait for the journal.
  static constexpr std::array<uint64_t, 3> kHashFactors = {0x9e3779b97f4a7c15, 0xc2b2ae3d27d4eb4f,
                                                           0xd6e8feb86659fd93};

  // Neighbours get neighbouring cells, so a stream touches few lines of memory.
  static size_t cell_of(uint64_t place, uint64_t factor, const Cells& cells) {
    const uint64_t mixed = ((place >> 3) + 1) * factor;
    return (((mixed ^ mixed >> 29) * factor >> 32) * 8 + (place + (mixed >> 61)) % 8) &
           (cells.size() - 1);
  }
  static Journal::Position at(const Cells& cells, uint64_t place) {
    Journal::Position least = UINT64_MAX;
    for (const uint64_t factor : kHashFactors)
      least = std::min(least, cells[cell_of(place, factor, cells)].load(std::memory_order_relaxed));
    return least;
  }

  Cells small_;
  Cells large_;
  const Journal::Position floor_;
};

}  // namespace lull
