#include "journal/recovery/backlog.h"

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_set.h>

#include <map>

namespace lull {

using namespace journal_format;

namespace {

// Goes through the entries from the last to the first, so the first that it meets for a page
// counts.
class BacklogBuilder {
 public:
  BacklogBuilder(JournalReader& journal, const BacklogLimits& limits)
      : journal_(journal), limits_(limits) {}

  bool add(const LogEntry& entry, Journal::Position position) {
    if (entry.kind == EntryKind::kDiscard) return true;
    if (entry.kind == EntryKind::kZero || entry.kind == EntryKind::kTrim) return add_zero(entry);
    const ByteRange page = page_at(entry.offset);
    if (entry.bytes().end() > page.end()) return false;
    if (settled_.contains(page.offset) || is_zeroed(page.offset)) return true;

    const bool whole = entry.bytes() == page;
    if (whole) settled_.insert(page.offset);
    const LogSlot slot =
        entry.kind == EntryKind::kLost
            ? LogSlot{LogSlot::kLost}
            : slot_at(journal_.header()->log_bytes, entry.position, entry.length, entry.checksum);
    if (whole && slot.block != LogSlot::kNone && !pieced_.contains(page.offset)) {
      backlog_.pages.push_back({page.offset, slot, position});
    } else {
      pieced_[page.offset].push_back(&entry);
    }
    return pieced_.size() <= limits_.pieced_pages;
  }

  LogBacklog finish() {
    std::ranges::reverse(backlog_.pages);
    for (const auto& [page, entries] : pieced_) join_pieces(page_at(page), entries);
    return std::move(backlog_);
  }

 private:
  ByteRange page_at(uint64_t offset) const {
    return intersection({round_down(offset, limits_.page_bytes), limits_.page_bytes},
                        {0, limits_.disk_bytes});
  }

  bool is_zeroed(uint64_t offset) const {
    const auto zero = zeroed_.upper_bound(offset);
    return zero != zeroed_.end() && zero->second <= offset;
  }

  // Keeps the parts that no later zero has.
  bool add_zero(const LogEntry& entry) {
    const ByteRange bytes = entry.bytes();
    if (bytes.offset % limits_.page_bytes != 0 || page_at(bytes.end() - 1).end() != bytes.end())
      return false;
    for (uint64_t at = bytes.offset; at < bytes.end();) {
      const auto next = zeroed_.upper_bound(at);
      if (next != zeroed_.end() && next->second <= at) {
        at = next->first;
        continue;
      }
      const uint64_t end = std::min(bytes.end(), next != zeroed_.end() ? next->second : UINT64_MAX);
      zeroed_.emplace(end, at);
      backlog_.zeroes.push_back(
          {{at, end - at},
           entry.kind == EntryKind::kTrim ? Zeroing::kFreeSpace : Zeroing::kKeepSpace});
      at = end;
    }
    return backlog_.zeroes.size() <= limits_.zeroes;
  }

  // `entries` are from the last to the first. If a byte's last copy is damaged, the page is lost.
  void join_pieces(ByteRange page, const std::vector<const LogEntry*>& entries) {
    std::vector<std::byte> bytes(page.length);
    std::vector<bool> known(page.length);
    for (const LogEntry* entry : entries) {
      const auto from = known.begin() + static_cast<ptrdiff_t>(entry->offset - page.offset);
      if (std::find(from, from + entry->length, false) == from + entry->length) continue;
      const auto data = entry->kind == EntryKind::kLost ? std::nullopt : journal_.data(*entry);
      if (!data) {
        backlog_.pages.insert(backlog_.pages.begin(), {page.offset, {LogSlot::kLost}, 0});
        return;
      }
      for (uint64_t i = 0, at = entry->offset - page.offset; i < entry->length; ++i, ++at) {
        if (!known[at]) bytes[at] = (*data)[i];
        known[at] = true;
      }
    }
    append_known(page.offset, bytes, known, backlog_.pieces);
  }

  JournalReader& journal_;
  const BacklogLimits limits_;
  LogBacklog backlog_;
  absl::flat_hash_set<uint64_t> settled_;       // Pages whose whole contents have been met.
  absl::btree_map<uint64_t, uint64_t> zeroed_;  // From the end of each stretch to its start.
  std::map<uint64_t, std::vector<const LogEntry*>> pieced_;
};

}  // namespace

std::optional<LogBacklog> read_backlog(JournalReader& journal, const BacklogLimits& limits) {
  journal.scan();
  if (journal.header()->version == 1) return std::nullopt;
  BacklogBuilder builder(journal, limits);
  for (size_t count = journal.entries().size(); count > 0; --count) {
    if (!builder.add(journal.entries()[count - 1], count)) return std::nullopt;
  }
  // A piece that cannot be read now may be later, so it is not given up here.
  journal.take_read_error();
  LogBacklog backlog = builder.finish();
  if (journal.take_read_error() != 0) return std::nullopt;
  return backlog;
}

}  // namespace lull
