#include "journal/writing/live_filter.h"

#include "journal/format.h"

namespace lull {
namespace {

// Writes are noted by the page. Long zeroes would fill that table, so they have a coarser one.
constexpr uint64_t kSmallUnit = 4096;
constexpr uint64_t kLargeUnit = kMiB;
// 64 MiB, for a log of 14 GiB, and 512 KiB. Beyond that, mistakes only cause data to be logged that
// need not be.
constexpr uint64_t kMostCells = 7 << 20;
constexpr uint64_t kLargeCells = 7 << 13;

// A cell has the low bits of a position, below a fingerprint that is never 0.
constexpr int kPositionBits = 40;
constexpr uint64_t kPositionMask = (uint64_t{1} << kPositionBits) - 1;

bool is_live(uint64_t cell, Journal::Position tail) {
  return cell != 0 && ((cell - tail - 1) & kPositionMask) < kPositionMask / 2;
}

}  // namespace

// With half of the cells in use, both buckets of a place are hardly ever full.
LiveFilter::LiveFilter(uint64_t log_bytes, Journal::Position floor)
    : small_(std::min(log_bytes / kSmallUnit * 2, kMostCells)),
      large_(std::min(log_bytes / kSmallUnit, kLargeCells)),
      floor_(floor) {}

void LiveFilter::note(ByteRange bytes, Journal::Position position, Journal::Position tail) {
  const bool small = bytes.length <= Journal::kLargestAppend;
  const uint64_t unit = small ? kSmallUnit : kLargeUnit;
  for (uint64_t place = bytes.offset / unit; place * unit < bytes.end(); ++place)
    (small ? small_ : large_).note(place, position, tail);
}

bool LiveFilter::has_entry(ByteRange page, Journal::Position tail) const {
  bool found = floor_ > tail || large_.has_entry(page.offset / kLargeUnit, tail);
  for (uint64_t place = page.offset / kSmallUnit; !found && place * kSmallUnit < page.end();
       ++place)
    found = small_.has_entry(place, tail);
  return found;
}

LiveFilter::Table::Table(uint64_t cells) : buckets_(cells / Bucket().cells.size() + 1) {}

LiveFilter::Table::Key LiveFilter::Table::key_of(uint64_t place) const {
  const uint64_t mixed = journal_format::hash(std::as_bytes(std::span(&place, 1)));
  const auto bucket = [&](uint64_t bits) { return (bits & UINT32_MAX) * buckets_.size() >> 32; };
  return {{bucket(mixed), bucket(mixed >> 32)}, scatter(mixed) >> 8 | 1};
}

void LiveFilter::Table::note(uint64_t place, Journal::Position position, Journal::Position tail) {
  const Key key = key_of(place);
  const uint64_t noted = key.fingerprint << kPositionBits | (position & kPositionMask);
  std::atomic<uint64_t>* roomiest = nullptr;
  int most_free = 0;
  for (const size_t bucket : key.buckets) {
    int free = 0;
    for (std::atomic<uint64_t>& cell : buckets_[bucket].cells) {
      const uint64_t old = cell.load(std::memory_order_relaxed);
      if (old >> kPositionBits == key.fingerprint)
        return cell.store(noted, std::memory_order_relaxed);
      if (is_live(old, tail) || ++free <= most_free) continue;
      most_free = free;
      roomiest = &cell;
    }
  }
  if (roomiest != nullptr) return roomiest->store(noted, std::memory_order_relaxed);
  buckets_[key.buckets[0]].overflow.store(position, std::memory_order_relaxed);
}

bool LiveFilter::Table::has_entry(uint64_t place, Journal::Position tail) const {
  const Key key = key_of(place);
  for (const size_t bucket : key.buckets) {
    for (const std::atomic<uint64_t>& cell : buckets_[bucket].cells) {
      const uint64_t found = cell.load(std::memory_order_relaxed);
      if (found >> kPositionBits == key.fingerprint && is_live(found, tail)) return true;
    }
  }
  return buckets_[key.buckets[0]].overflow.load(std::memory_order_relaxed) > tail;
}

}  // namespace lull
