#include "journal/writing/log_tail.h"

#include <utility>

#include "journal/identity/witnesses.h"

namespace lull {

using namespace journal_format;

namespace {

// Only what the header or a later record calls committed can be told from a torn end when it is
// damaged. So the header follows at this distance, at which it costs a disk a few percent.
constexpr uint64_t kMostUnnotedBytes = 32 * kMiB;

}  // namespace

LogTail::LogTail(const JournalRun& start)
    : header_(start.header),
      tail_(header_.tail),
      stored_witnesses_(start.witnesses),
      storing_witnesses_(start.witnesses),
      tail_witnesses_(start.witnesses),
      head_witnesses_(start.witnesses) {
  for (const JournalReader::RecordEnd& record : start.records)
    records_.push_back({record.entries, record.position, record.link, 0});
}

// Each record offers one new witness.
void LogTail::add_record(const std::byte* record, Journal::Position through, uint64_t link) {
  const auto head = load_as<Record>(record);
  const Witnesses before = head_witnesses_;
  std::array<Entry, kMostEntries> entries;
  for (uint64_t i = 0; i < head.entries; ++i) entries[i] = index_entry(record, i).entry();
  const auto data_of = [&](size_t i) {
    return std::span(record + index_entry(record, i).place(), entries[i].payload());
  };
  update_witnesses(head_witnesses_, std::span(entries).first(head.entries), data_of);
  bool added = false;
  for (size_t i = head.entries; i-- > 0 && !added;) {
    const auto overwrites = [&](const Entry& later) {
      return later.bytes().overlaps(entries[i].bytes());
    };
    added = std::none_of(entries.begin() + i + 1, entries.begin() + head.entries, overwrites) &&
            add_witness(head_witnesses_, witness_turn_, entries[i], data_of(i));
  }
  witness_turn_ += added;
  const size_t earlier = witness_changes_.size();
  for (size_t slot = 0; slot < before.slots.size(); ++slot) {
    if (head_witnesses_.slots[slot] != before.slots[slot])
      witness_changes_.emplace_back(slot, head_witnesses_.slots[slot]);
  }
  records_.push_back(
      {through, head.position + head.bytes, link, witness_changes_.size() - earlier});
}

// The later tables need no look: their blanks lie within the tail's, and their other sectors have
// entries in the log, so they are not changed without one.
bool LogTail::forget(ByteRange bytes) {
  if (!has_new_witness_ && !has_witness_in(stored_witnesses_, bytes) &&
      !has_witness_in(storing_witnesses_, bytes))
    return false;
  for (size_t slot = 0; slot < tail_witnesses_.slots.size(); ++slot) {
    drop_witness(tail_witnesses_.slots[slot], slot, bytes);
    drop_witness(head_witnesses_.slots[slot], slot, bytes);
  }
  for (auto& [slot, witness] : witness_changes_) drop_witness(witness, slot, bytes);
  // A blank has lost more than these bytes, and so must the later ones that were cut from it.
  const auto keep_within_tail = [&](Witness& later) {
    const auto holds = [&](Witness blank) {
      return blank.offset <= later.offset &&
             later.offset + later.value <= blank.offset + blank.value;
    };
    if (std::ranges::none_of(tail_witnesses_.blanks(), holds)) later = {};
  };
  std::ranges::for_each(head_witnesses_.blanks(), keep_within_tail);
  for (auto& [slot, witness] : witness_changes_) {
    if (slot >= Witnesses::kFirstBlank) keep_within_tail(witness);
  }
  must_forget_ |= has_witness_in(storing_witnesses_, bytes);
  storing_forgets_ |= has_witness_in(stored_witnesses_, bytes) && !must_forget_;
  return must_forget_;
}

// No record touches it, so it holds from the tail to the head.
void LogTail::remember(const Journal::Piece& sector) {
  if (!add_witness(head_witnesses_, witness_turn_, {sector.offset, kSectorBytes}, sector.data))
    return;
  const auto written = head_witnesses_.written();
  const Witness& added = written[witness_turn_++ % written.size()];
  const size_t its_slot = &added - head_witnesses_.slots.data();
  tail_witnesses_.slots[its_slot] = added;
  for (auto& [slot, witness] : witness_changes_) {
    if (slot == its_slot) witness = added;
  }
  has_new_witness_ = true;
}

// Both copies, since a reader falls back on the older one if the newer is damaged.
void LogTail::set_storage_bytes(uint64_t bytes) {
  header_.storage_bytes = bytes;
  headers_to_make_ = headers_to_store_ = 2;
}

// The tail moves by whole records. Replaying the rest of one again does no harm.
std::optional<ByteRange> LogTail::next_header(Journal::Position committed, uint64_t committed_end,
                                              std::byte* block) {
  const Journal::Position position = std::min(wanted_, committed);
  const uint64_t unnoted = committed_end - header_.committed;
  const bool notes_commits = unnoted > (std::exchange(quiet_, false) ? 0 : kMostUnnotedBytes);
  if (position <= released_ && !must_forget_ && !notes_commits && !has_new_witness_ &&
      headers_to_make_ == 0)
    return std::nullopt;
  headers_to_make_ = std::max(headers_to_make_ - 1, 0);
  has_new_witness_ = false;
  storing_ = position;
  for (; !records_.empty() && records_.front().through <= position; records_.pop_front()) {
    const Sealed& record = records_.front();
    header_.tail = record.end;
    header_.tail_link = record.link;
    storing_appends_ = record.through;
    for (size_t n = record.changed_witnesses; n > 0; --n, witness_changes_.pop_front())
      tail_witnesses_.slots[witness_changes_.front().first] = witness_changes_.front().second;
  }
  header_.committed = committed_end;
  storing_witnesses_ = tail_witnesses_;
  storing_forgets_ = std::exchange(must_forget_, false);
  return encode_next_header(header_, storing_witnesses_, block);
}

void LogTail::header_stored() {
  LULL_CHECK(tail_ <= header_.tail && released_ <= storing_);
  headers_to_store_ = headers_to_make_;
  released_ = storing_;
  tail_appends_ = storing_appends_;
  tail_ = header_.tail;
  stored_witnesses_ = storing_witnesses_;
  storing_forgets_ = false;
}

uint64_t LogTail::memory_bytes() const {
  return records_.size() * sizeof(Sealed) +
         witness_changes_.size() * sizeof(decltype(witness_changes_)::value_type);
}

}  // namespace lull
