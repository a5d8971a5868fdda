#include "journal/writing/log_tail.h"

#include <utility>

#include "journal/identity/witnesses.h"

namespace lull {

using namespace journal_format;

namespace {

// Only what the header or a later record calls committed can be told from a torn end when it is
// damaged. So the header follows at this distance, at which it costs a disk a few percent.
constexpr uint64_t kMostUnnotedBytes = 32 * kMiB;
// The older copy is twice as far behind, and records that are in flight come on top.
static_assert(kReach >= 4 * kMostUnnotedBytes);

}  // namespace

LogTail::LogTail(const JournalRun& start)
    : header_(start.header), tail_witnesses_(start.witnesses), head_witnesses_(start.witnesses) {
  copies_.fill(
      {.tail = header_.tail, .committed = header_.committed, .witnesses = start.witnesses});
  for (const RecordEnd& record : start.records)
    records_.push_back({record.entries, record.position, record.link, 0});
  for (const WitnessChange& change : start.witness_changes) {
    ++records_[change.record].changed_witnesses;
    witness_changes_.emplace_back(change.slot, change.witness);
    head_witnesses_.slots[change.slot] = change.witness;
  }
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
  // The second header after the last that has such a witness replaces it.
  int64_t last = made_;
  while (last >= stored_ - 1 && !has_witness_in(copy(last).witnesses, bytes)) --last;
  const bool is_in_a_header = last >= stored_ - 1;
  if (is_in_a_header) forgotten_at_ = std::max(forgotten_at_, last + 2);
  if (!is_in_a_header && !has_new_witness_) return false;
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
  return made_ < forgotten_at_;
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

void LogTail::set_storage_bytes(uint64_t bytes) {
  header_.storage_bytes = bytes;
  sized_at_ = made_ + 2;
}

// The tail moves by whole records. Replaying the rest of one again does no harm.
std::optional<ByteRange> LogTail::next_header(Journal::Position committed, uint64_t committed_end,
                                              std::byte* block) {
  LULL_CHECK(made_ == stored_);
  Copy next = copy(made_);
  const Journal::Position position = std::min(wanted_, committed);
  if (std::exchange(has_new_witness_, false) || position > next.released) settled_at_ = made_ + 2;
  const bool notes_commits =
      committed_end - next.committed > (std::exchange(quiet_, false) ? 0 : kMostUnnotedBytes) ||
      committed_end + kMostUnnotedBytes > reach();
  if (!notes_commits && made_ >= std::max({settled_at_, forgotten_at_, sized_at_}))
    return std::nullopt;
  for (; !records_.empty() && records_.front().through <= position; records_.pop_front()) {
    const Sealed& record = records_.front();
    next.tail = header_.tail = record.end;
    header_.tail_link = record.link;
    next.tail_appends = record.through;
    for (size_t n = record.changed_witnesses; n > 0; --n, witness_changes_.pop_front())
      tail_witnesses_.slots[witness_changes_.front().first] = witness_changes_.front().second;
  }
  next.released = position;
  next.committed = header_.committed = committed_end;
  next.witnesses = tail_witnesses_;
  copies_[++made_ % 3] = next;
  return encode_next_header(header_, tail_witnesses_, block);
}

void LogTail::header_stored() {
  LULL_CHECK(stored_ + 1 == made_ && older().tail <= copy(made_).tail &&
             older().released <= copy(made_).released);
  stored_ = made_;
}

uint64_t LogTail::memory_bytes() const {
  return records_.size() * sizeof(Sealed) +
         witness_changes_.size() * sizeof(decltype(witness_changes_)::value_type);
}

}  // namespace lull
