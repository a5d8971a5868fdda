#include "journal/reading/log_scan.h"

#include "journal/record.h"

namespace lull {

using namespace journal_format;

namespace {

// Small records are read in bulk, since one request for each would be slower than reading over
// their data.
constexpr uint64_t kSmallRecord = 64 * kKiB;
constexpr uint64_t kBulk = 512 * kKiB;
// A power cut can leave the sector or the page of flash that was being written unreadable. More
// than this is a failing device, and may hide commits.
constexpr uint64_t kLongestTear = 64 * kKiB;

class Scanner {
 public:
  Scanner(LogWindow& window, const Header& header) : window_(window), header_(header) {}

  LogScan scan(bool linked) {
    uint64_t at = follow(header_.tail, linked ? std::optional(header_.tail_link) : std::nullopt);
    const std::vector<uint64_t> later = search_from(at);
    while (at < committed_) {
      const auto next = std::ranges::upper_bound(later, at);
      const uint64_t to = next != later.end() ? std::min(*next, committed_) : committed_;
      add_gap(at, to);
      at = follow(to, std::nullopt);
    }
    judge_end(at);
    scan_.ragged_end |= traces_end_ > at;
    drop_torn_records();
    return std::move(scan_);
  }

  // That version wrote a record only when all before it were committed.
  LogScan scan_first_version() {
    uint64_t end = header_.tail;
    for (uint64_t at = end; at < header_.tail + header_.log_bytes;
         at = window_.next_present(at + kBlock)) {
      const auto head = load_as<FirstRecord>(window_.block(at, kBulk).data);
      if (head.seal.magic != kFirstRecordMagic || head.run != header_.run || head.position != at ||
          head.bytes < sizeof(head) || head.bytes > std::min(kLargestRecord, header_.log_bytes)) {
        continue;
      }
      add_gap(end, at);
      end = at;
      scan_.ragged_end = !add_first_version_record(at, head.bytes);
      if (scan_.ragged_end) continue;
      end = at + round_up(head.bytes, kBlock);
      at = end - kBlock;
    }
    judge_end(end);
    return std::move(scan_);
  }

 private:
  enum class Index : uint8_t { kAbsent, kBroken, kMended, kWhole };

  // Leaves a good one in `index_`.
  Index read_index(uint64_t position, uint64_t read_ahead) {
    const std::byte* const block = window_.block(position, read_ahead).data;
    const auto belongs = [&](const Record& head) {
      return head.run == header_.run && head.position == position;
    };
    if (!belongs(load_as<Record>(block)) && !belongs(head_from_parity(block)))
      return Index::kAbsent;
    std::memcpy(index_.data(), block, kBlock);
    const bool whole = head().seal.magic == kRecordMagic && is_sealed(index_);
    if (!whole && !mend_index(index_.data())) return Index::kBroken;
    const Record found = head();
    const bool sane = belongs(found) && found.bytes >= kBlock && found.bytes % kBlock == 0 &&
                      found.bytes <= kLargestRecord &&
                      position + found.bytes - header_.tail <= header_.log_bytes &&
                      found.committed <= position && found.committed % kBlock == 0 &&
                      found.entries <= kMostEntriesOfVersion2;
    return !sane ? Index::kBroken : whole ? Index::kWhole : Index::kMended;
  }
  Record head() const { return load_as<Record>(index_.data()); }

  // Takes records for as long as each links to the one before, and returns where that stops.
  uint64_t follow(uint64_t at, std::optional<uint64_t> link) {
    for (uint64_t read_ahead = 0;;) {
      const Index index = read_index(at, read_ahead);
      const Record record = head();
      if (index < Index::kMended || record.link != link.value_or(record.link)) return at;
      std::vector<LogEntry> entries;
      for (uint64_t i = 0; i < record.entries; ++i) {
        const IndexEntry stored = index_entry(index_.data(), i);
        entries.push_back({stored.entry(), at + stored.place(), stored.checksum});
      }
      add_record(entries, {at, record.bytes}, record.seal.checksum);
      scan_.mended += index == Index::kMended;
      committed_ = std::max(committed_, record.committed);
      link = record.seal.checksum;
      at += record.bytes;
      read_ahead = record.bytes <= kSmallRecord ? kBulk : 0;
    }
  }

  // Where good indexes lie beyond a break in the chain. They tell how far the log was committed.
  std::vector<uint64_t> search_from(uint64_t from) {
    uint64_t stop = header_.tail + header_.log_bytes;
    if (header_.version >= 3) stop = std::min(stop, header_.committed + kReach);
    std::vector<uint64_t> found;
    for (uint64_t at = from; at < stop; at = window_.next_present(at + kBlock)) {
      const Index index = read_index(at, kLargestRecord);
      if (index != Index::kAbsent) traces_end_ = at + kBlock;
      if (index < Index::kMended) continue;
      found.push_back(at);
      committed_ = std::max(committed_, head().committed);
    }
    return found;
  }

  void judge_end(uint64_t end) {
    const uint64_t room = header_.tail + header_.log_bytes - end;
    if (room == 0) return;
    uint64_t unreadable = 0;
    while (unreadable < std::min(room, kReach) && !window_.block(end + unreadable, 0).readable)
      unreadable += kBlock;
    if (unreadable > 0) scan_.read_error = window_.take_error();
    if (unreadable > kLongestTear) add_gap(end, end + unreadable);
    scan_.ragged_end |= unreadable > 0;
  }

  // A good index does not show that its data has landed, unless the record is known to be
  // committed.
  void drop_torn_records() {
    std::vector<RecordEnd>& records = scan_.records;
    std::vector<LogEntry>& entries = scan_.entries;
    auto record = std::ranges::upper_bound(records, committed_, {}, &RecordEnd::position);
    for (; record != records.end(); ++record) {
      const uint64_t first = record == records.begin() ? 0 : (record - 1)->entries;
      const auto has_data = [&](const LogEntry& e) {
        return read_data(window_, e, true).has_value();
      };
      if (std::ranges::all_of(std::span(entries).subspan(first, record->entries - first), has_data))
        continue;
      for (const LogEntry& entry : std::span(entries).subspan(first))
        scan_.dropped.push_back(entry.bytes());
      scan_.ragged_end = true;
      entries.resize(first);
      records.erase(record, records.end());
      return;
    }
  }

  bool add_first_version_record(uint64_t at, uint64_t bytes) {
    const std::byte* const record = window_.bytes(at, bytes, kBulk);
    if (record == nullptr || !is_sealed({record, bytes})) return false;
    std::vector<LogEntry> entries;
    for (uint64_t within = sizeof(FirstRecord); within < bytes;) {
      const auto entry =
          bytes - within >= sizeof(Entry) ? load_as<Entry>(record + within) : Entry{};
      within += sizeof(Entry);
      const bool fits = within + entry.payload() <= bytes;
      entries.push_back({fits ? entry : Entry{}, at + within,
                         fits ? data_checksum({record + within, entry.payload()}) : 0});
      within += entry.payload();
    }
    add_record(entries, {at, round_up(bytes, kBlock)}, 0);
    return true;
  }

  // One with an entry that makes no sense is a gap.
  void add_record(const std::vector<LogEntry>& entries, ByteRange place, uint64_t link) {
    const auto makes_sense = [&](const LogEntry& entry) {
      return entry.length > 0 && entry.kind >= EntryKind::kWrite &&
             entry.kind <= EntryKind::kLost && entry.offset <= header_.storage_bytes &&
             entry.length <= header_.storage_bytes - entry.offset &&
             entry.position + entry.payload() <= place.end();
    };
    if (!std::ranges::all_of(entries, makes_sense)) return add_gap(place.offset, place.end());
    scan_.entries.insert(scan_.entries.end(), entries.begin(), entries.end());
    scan_.records.push_back({scan_.entries.size(), place.end(), link});
  }

  void add_gap(uint64_t from, uint64_t to) {
    if (to <= from) return;
    if (!window_.block(from, 0).readable) scan_.read_error = window_.take_error();
    scan_.gaps.push_back({from, to - from});
  }

  LogWindow& window_;
  const Header& header_;
  uint64_t committed_ = header_.committed;
  uint64_t traces_end_ = 0;  // Of the last index beyond the chain, good or bad.
  std::array<std::byte, kBlock> index_{};
  LogScan scan_;
};

}  // namespace

LogScan scan_log(LogWindow& window, const Header& header, bool linked) {
  Scanner scanner(window, header);
  return header.version == 1 ? scanner.scan_first_version() : scanner.scan(linked);
}

std::optional<std::span<const std::byte>> read_data(LogWindow& window, const LogEntry& entry,
                                                    bool in_order) {
  if (!entry.has_data()) return std::span<const std::byte>();
  const std::byte* const bytes =
      window.bytes(entry.position, entry.length, in_order ? kLargestRecord : 0);
  if (bytes == nullptr || data_checksum({bytes, entry.length}) != entry.checksum)
    return std::nullopt;
  return std::span(bytes, entry.length);
}

std::optional<FoundIndex> latest_index(LogWindow& window, uint64_t log_bytes,
                                       const std::function<bool(const FoundIndex&)>& wanted) {
  std::optional<FoundIndex> latest;
  for (uint64_t at = 0; at < log_bytes; at = window.next_present(at + kBlock)) {
    const std::byte* const block = window.block(at, kLargestRecord).data;
    const auto head = load_as<Record>(block);
    if (head.seal.magic != kRecordMagic || head.position % log_bytes != at ||
        head.bytes > kLargestRecord || !is_sealed({block, kBlock})) {
      continue;
    }
    const FoundIndex found{head, trailer_of(block)};
    if (wanted(found) && (!latest || found.order() > latest->order())) latest = found;
  }
  return latest;
}

}  // namespace lull
