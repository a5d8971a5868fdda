#include "journal/identity/witnesses.h"

#include <map>
#include <utility>

namespace lull {

using namespace journal_format;

namespace {

// Each sample may cost a seek, so these bound the time that a start and a recovery take.
constexpr uint64_t kSpreadSamples = 12;
constexpr size_t kMostDataSamples = 16;
constexpr size_t kMostBlankSamples = 32;
constexpr int kMostMapRequests = 64;

uint64_t sector_hash(const std::byte* sector) {
  return std::max<uint64_t>(hash({sector, kSectorBytes}), 1);
}

uint64_t blank_hash() {
  static const uint64_t value = sector_hash(std::array<std::byte, kSectorBytes>{}.data());
  return value;
}

// The hash of a sector that `entry` overlaps, once it is applied, or 0 if there is no telling.
uint64_t hash_after(uint64_t sector, const Entry& entry, std::span<const std::byte> data) {
  if (sector < entry.offset || sector + kSectorBytes > entry.bytes().end()) return 0;
  if (entry.kind == EntryKind::kWrite) return sector_hash(&data[sector - entry.offset]);
  return entry.kind == EntryKind::kZero || entry.kind == EntryKind::kTrim ? blank_hash() : 0;
}

// Hashes sectors, with one read for those that are near each other.
class SectorReader {
 public:
  explicit SectorReader(BlockingIo& storage)
      : storage_(storage), buffer_(std::max(storage.info().block_size, 4096U)) {}

  // 0 if it cannot be read.
  uint64_t hash_at(uint64_t sector) {
    const uint64_t size = storage_.info().size;
    // Each request to storage that is away would wait for it anew.
    if (sector >= size || size - sector < kSectorBytes || !storage_.trouble().empty()) return 0;
    if (const uint64_t start = round_down(sector, buffer_.size()); start != start_) {
      start_ = start;
      good_ = storage_.attempt(IoOp::kRead, intersection({start, buffer_.size()}, {0, size}),
                               buffer_.data()) == 0;
    }
    return good_ ? sector_hash(buffer_.data() + (sector - start_)) : 0;
  }

 private:
  BlockingIo& storage_;
  const Mapping buffer_;
  uint64_t start_ = UINT64_MAX;
  bool good_ = false;
};

// The storage's map of `bytes`, as far as `requests` reach, with like neighbours joined.
std::vector<Extent> map_of(BlockingIo& storage, ByteRange bytes, int& requests) {
  const StorageInfo& info = storage.info();
  const uint64_t end = std::min(round_up(bytes.end(), info.block_size), info.size);
  std::vector<Extent> all;
  for (uint64_t at = round_down(bytes.offset, info.block_size); at < end && requests > 0;) {
    --requests;
    const std::vector<Extent> found = storage.map({at, end - at});
    if (found.empty()) break;
    for (const Extent& extent : found) {
      const bool joins = !all.empty() && all.back().zero == extent.zero &&
                         all.back().offset + all.back().length == extent.offset;
      joins ? void(all.back().length += extent.length) : all.push_back(extent);
    }
    at = round_up(found.back().offset + found.back().length, info.block_size);
  }
  return all;
}

// Keeps the longest stretches.
void add_blank(Witnesses& witnesses, uint64_t from, uint64_t to) {
  from = round_up(from, kSectorBytes);
  to = round_down(to, kSectorBytes);
  Witness& shortest = *std::ranges::min_element(witnesses.blanks(), {}, &Witness::value);
  if (to > from && to - from > shortest.value) shortest = {from, to - from};
}

void update_blanks(Witnesses& witnesses, const Entry& entry) {
  if (entry.kind == EntryKind::kZero || entry.kind == EntryKind::kTrim) return;
  const ByteRange bytes = entry.bytes();
  for (Witness& blank : witnesses.blanks()) {
    if (blank.value == 0 || !bytes.overlaps({blank.offset, blank.value})) continue;
    const Witness old = std::exchange(blank, {});
    add_blank(witnesses, old.offset, bytes.offset);
    add_blank(witnesses, bytes.end(), old.offset + old.value);
  }
}

// Where partition tables and filesystems keep what changes when they are mounted: at the start of
// the disk and of the usual first partition, and for Btrfs 64 KiB after that.
constexpr std::array<ByteRange, 4> kSuperblocks{
    {{0, 4 * kKiB}, {64 * kKiB, kSectorBytes}, {kMiB, 4 * kKiB}, {kMiB + 64 * kKiB, kSectorBytes}}};

std::vector<uint64_t> telling_sectors(uint64_t size) {
  std::vector<uint64_t> sectors;
  for (const ByteRange place : kSuperblocks) {
    for (uint64_t at = place.offset; at < place.end(); at += kSectorBytes) sectors.push_back(at);
  }
  for (uint64_t i = 1; i <= kSpreadSamples; ++i)
    sectors.push_back(round_down(size / (kSpreadSamples + 1) * i, 4096));
  if (size >= kSectorBytes) sectors.push_back(round_down(size, kSectorBytes) - kSectorBytes);
  return sectors;
}

}  // namespace

bool holds_superblock(ByteRange bytes) {
  return std::ranges::any_of(kSuperblocks, [&](ByteRange place) { return place.overlaps(bytes); });
}

Witnesses take_witnesses(BlockingIo& storage, const Witnesses* earlier, size_t most_earlier) {
  Witnesses witnesses;
  std::vector<uint64_t> sectors = telling_sectors(storage.info().size);
  int requests = kMostMapRequests;
  size_t data_samples = 0;
  for (const Extent& extent : map_of(storage, {0, storage.info().size}, requests)) {
    if (extent.zero) {
      add_blank(witnesses, extent.offset, extent.offset + extent.length);
    } else if (data_samples++ < kMostDataSamples) {
      sectors.push_back(round_up(extent.offset, kSectorBytes));
    }
  }
  std::ranges::sort(sectors);
  sectors.erase(std::unique(sectors.begin(), sectors.end()), sectors.end());

  SectorReader reader(storage);
  for (size_t i = 0; i < std::min(sectors.size(), witnesses.sampled().size()); ++i)
    witnesses.sampled()[i] = {sectors[i], reader.hash_at(sectors[i])};
  if (earlier == nullptr) return witnesses;
  // At the end, where the new run's writes replace them last.
  auto place = witnesses.written().rbegin();
  for (const Witness& old : earlier->written()) {
    if (old.value != 0 &&
        place - witnesses.written().rbegin() < static_cast<ptrdiff_t>(most_earlier))
      *place++ = {old.offset, reader.hash_at(old.offset)};
  }
  return witnesses;
}

void update_witnesses(Witnesses& witnesses, const Entry& entry, std::span<const std::byte> data) {
  const ByteRange bytes = entry.bytes();
  for (Witness& sector : witnesses.sectors()) {
    if (bytes.overlaps({sector.offset, kSectorBytes}))
      sector.value = hash_after(sector.offset, entry, data);
  }
  update_blanks(witnesses, entry);
}

void update_witnesses(Witnesses& witnesses, std::span<const Entry> entries,
                      const std::function<std::span<const std::byte>(size_t)>& data_of) {
  for (size_t first = 0, last = 0; first < entries.size(); first = last) {
    Entry run = entries[first];
    for (last = first + 1; last < entries.size() && entries[last].kind == run.kind &&
                           entries[last].offset == run.bytes().end() &&
                           uint64_t{run.length} + entries[last].length <= kGiB;
         ++last) {
      run.length += entries[last].length;
    }
    const auto meets = [&](Witness w) { return run.bytes().overlaps({w.offset, kSectorBytes}); };
    if (last - first > 1 && std::ranges::none_of(witnesses.sectors(), meets)) {
      update_witnesses(witnesses, run, {});
    } else {
      for (size_t i = first; i < last; ++i) update_witnesses(witnesses, entries[i], data_of(i));
    }
  }
}

// A backlog has only the last zero and the last data for each place. The storage never gets the
// versions between, so a sector stays as it is now until the tail passes one of those two.
std::vector<WitnessChange> follow_backlog(JournalReader& journal, const Witnesses& witnesses) {
  const std::vector<LogEntry>& entries = journal.entries();
  std::multimap<uint64_t, size_t> slots;
  for (size_t slot = 0; slot < witnesses.sectors().size(); ++slot)
    slots.emplace(witnesses.slots[slot].offset, slot);
  std::map<std::pair<size_t, bool>, size_t> last_entries;  // By slot, and whether it is a zero.
  for (size_t i = 0; i < entries.size(); ++i) {
    const bool zeroes = entries[i].kind == EntryKind::kZero || entries[i].kind == EntryKind::kTrim;
    for (auto each = slots.lower_bound(round_down(entries[i].offset, kSectorBytes));
         each != slots.end() && each->first < entries[i].bytes().end(); ++each) {
      if (zeroes) last_entries.erase({each->second, false});
      last_entries[{each->second, zeroes}] = i;
    }
  }
  std::multimap<size_t, size_t> slots_by_entry;
  for (const auto& [key, entry] : last_entries) slots_by_entry.emplace(entry, key.first);

  std::vector<WitnessChange> changes;
  Witnesses now = witnesses;
  auto next = slots_by_entry.begin();
  for (size_t record = 0, i = 0; record < journal.records().size(); ++record) {
    const Witnesses before = now;
    for (; i < journal.records()[record].entries; ++i) {
      update_blanks(now, entries[i]);
      for (; next != slots_by_entry.end() && next->first == i; ++next) {
        Witness& sector = now.slots[next->second];
        const auto data = journal.data(entries[i]);
        sector.value = data ? hash_after(sector.offset, entries[i], *data) : 0;
      }
    }
    for (size_t slot = 0; slot < now.slots.size(); ++slot) {
      if (now.slots[slot] != before.slots[slot]) changes.push_back({record, slot, now.slots[slot]});
    }
  }
  return changes;
}

bool add_witness(Witnesses& witnesses, uint64_t turn, const Entry& entry,
                 std::span<const std::byte> data) {
  const uint64_t sector = round_up(entry.offset, kSectorBytes);
  if (entry.kind != EntryKind::kWrite || hash_after(sector, entry, data) == 0) return false;
  const auto written = witnesses.written();
  if (std::ranges::any_of(written, [&](Witness w) { return w.offset == sector && w.value != 0; }))
    return false;
  written[turn % written.size()] = {sector, hash_after(sector, entry, data)};
  return true;
}

bool has_witness_in(const Witnesses& witnesses, ByteRange bytes) {
  return std::ranges::any_of(witnesses.sectors(),
                             [&](Witness w) {
                               return w.value != 0 && bytes.overlaps({w.offset, kSectorBytes});
                             }) ||
         std::ranges::any_of(witnesses.blanks(), [&](Witness w) {
           return w.value != 0 && bytes.overlaps({w.offset, w.value});
         });
}

void drop_witness(Witness& witness, size_t slot, ByteRange bytes) {
  // A disk writes this much in a few seconds, so the header that says so costs little.
  constexpr uint64_t kSurroundings = 256 * kMiB;
  const bool is_blank = slot >= Witnesses::kFirstBlank;
  const ByteRange known{witness.offset, is_blank ? witness.value : kSectorBytes};
  if (witness.value == 0 || !known.overlaps(bytes)) return;
  const uint64_t from = round_down(bytes.offset, kSurroundings);
  const ByteRange before = intersection(known, {0, from});
  const ByteRange after = intersection(known, {round_up(bytes.end(), kSurroundings), kPiB});
  const ByteRange left = before.length >= after.length ? before : after;
  witness = is_blank ? Witness{left.offset, left.length} : Witness{witness.offset, 0};
}

Testimony hear_witnesses(JournalReader& journal, BlockingIo& storage) {
  const Witnesses& witnesses = journal.witnesses().value();
  std::map<uint64_t, uint64_t> expected;
  for (const Witness& sector : witnesses.sectors()) {
    if (sector.value != 0) expected[sector.offset] = sector.value;
  }

  // Blanks are too long to read. What counts most in them is where the log is about to write, and
  // where the storage now has data.
  Testimony testimony;
  size_t samples = 0;
  const auto sample_blanks = [&](ByteRange bytes) {
    for (const Witness& blank : witnesses.blanks()) {
      const ByteRange both = intersection(bytes, {blank.offset, blank.value});
      if (both.length == 0 || samples == kMostBlankSamples) continue;
      ++samples;
      const uint64_t start = round_down(both.offset, kSectorBytes);
      for (uint64_t at = start; at < std::min(both.end(), start + 4096); at += kSectorBytes)
        expected.emplace(at, blank_hash());
    }
  };
  journal.scan();
  for (const LogEntry& entry : journal.entries()) {
    if (samples < kMostBlankSamples) sample_blanks(entry.bytes());
  }
  samples = 0;
  int requests = kMostMapRequests;
  for (const Witness& blank : witnesses.blanks()) {
    if (blank.value == 0) continue;
    for (const Extent& extent : map_of(storage, {blank.offset, blank.value}, requests)) {
      if (!extent.zero) sample_blanks({extent.offset, extent.length});
    }
  }

  struct Sector {
    uint64_t found;
    bool explained;
    bool unknowable = false;
  };
  std::map<uint64_t, Sector> sectors;
  SectorReader reader(storage);
  for (const auto& [offset, value] : expected) {
    if (const uint64_t found = reader.hash_at(offset)) sectors[offset] = {found, found == value};
  }
  // From the last entry back, since the storage most likely has a late version.
  for (auto entry = journal.entries().rbegin(); entry != journal.entries().rend(); ++entry) {
    for (auto each = sectors.lower_bound(round_down(entry->offset, kSectorBytes));
         each != sectors.end() && each->first < entry->bytes().end(); ++each) {
      if (each->second.explained || each->second.unknowable) continue;
      const auto data = journal.data(*entry);
      const uint64_t value = data ? hash_after(each->first, *entry, *data) : 0;
      each->second.explained = value == each->second.found;
      each->second.unknowable = value == 0;
    }
  }
  for (const auto& [offset, sector] : sectors) {
    testimony.agree += sector.explained && sector.found != blank_hash();
    if (!sector.explained && !sector.unknowable && testimony.disagree++ == 0)
      testimony.first_disagreement = offset;
  }
  return testimony;
}

}  // namespace lull
