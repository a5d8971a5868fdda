#include "cache/durability/spiller.h"

namespace lull {
namespace {

// Sixteenths of the dirty quota. Spilling starts well below the three quarters at which policies
// see pressure, and a look at all ranges is paid for by one sixteenth of new ones.
constexpr uint32_t kSpillFromSixteenths = 8;
constexpr uint32_t kSpillToSixteenths = 6;
// A group's pages count as being as old as its oldest, so this bounds how early they are written.
constexpr int kGroupsPerMaxAge = 64;
constexpr uint64_t kLeastGroupsPerLog = 64;
constexpr uint64_t kLargestGroup = 4 * kMiB;

}  // namespace

Spiller::Spiller(const Parts& parts)
    : parts_(parts),
      group_bytes_(
          std::min(kLargestGroup, parts.journal.statistics().size_bytes / kLeastGroupsPerLog)) {}

bool Spiller::is_worth_a_look() {
  const uint64_t limit = parts_.quota.limit();
  const uint32_t used = parts_.quota.used();
  least_used_ = std::min(least_used_, used);
  if (used <= limit * kSpillFromSixteenths / 16) {
    awaited_ = 0;
    return false;
  }
  return awaited_ != 0 ? parts_.journal.committed() >= awaited_ : used > least_used_ + limit / 16;
}

bool Spiller::run() {
  if (!is_worth_a_look()) return false;
  DirtySet& dirty = parts_.dirty;
  const uint64_t target = uint64_t{parts_.quota.limit()} * kSpillToSixteenths / 16;
  awaited_ = 0;
  RangeId group = kNoId;
  bool spilled = false;
  for (RangeId id = dirty.by_age().front(); id != kNoId && parts_.quota.used() > target;
       id = dirty.by_age().next(id)) {
    const Range& range = dirty[id];
    if (range.kind == RangeKind::kLogged) group = id;
    if (range.kind != RangeKind::kData || !range.unwritten()) continue;
    LockedPage page = parts_.pool.lock(range.page);
    const Verdict verdict = judge(page, range.offset);
    if (verdict == Verdict::kAfterCommit && awaited_ == 0) awaited_ = parts_.notes.logged_at(page);
    if (verdict != Verdict::kNow) continue;
    const RangeId before = dirty.by_age().previous(id);
    const RangeId joined = group_for(id, group);
    if (joined == kNoId) break;

    // From here on, a client's write makes a new range, which takes the page out of the index.
    parts_.logged.add({parts_.geometry.page_number(range.offset), parts_.notes.slot(page), joined});
    page->close(page->open());
    page.unlock();
    for (const RangeId each : ranges_) dirty.drop(each);
    // A new group stands where the range stood.
    id = joined != std::exchange(group, joined) ? joined : before;
    spilled = true;
  }
  if (parts_.quota.used() <= target) awaited_ = 0;
  if (awaited_ != 0 && parts_.journal.last_error() == 0) parts_.journal.request_commit();
  least_used_ = parts_.quota.used();
  return spilled;
}

// Leaves the page's ranges in ranges_.
Spiller::Verdict Spiller::judge(const LockedPage& page, uint64_t offset) {
  const ByteRange all = parts_.geometry.page_at(offset);
  if (!page->has_all(parts_.geometry.touched(all)) ||
      (parts_.notes.unlogged(page) & parts_.geometry.touched(all)) != 0) {
    return Verdict::kStays;
  }
  ranges_.clear();
  for (RangeId id = page->first_range(); id != kNoId; id = parts_.dirty[id].chain) {
    const Range& range = parts_.dirty[id];
    if (!parts_.dirty.holds(id) || !range.unwritten() || range.failed || range.watched ||
        range.reloaded) {
      return Verdict::kStays;
    }
    ranges_.push_back(id);
  }
  if (parts_.notes.slot(page).block == LogSlot::kNone) {
    // The log has it only in pieces. Appending it whole changes nothing that a replay would leave.
    if (!parts_.journal.reserve(all.length)) return Verdict::kStays;
    parts_.notes.note_logged(
        page, all,
        parts_.journal.append_write(all.offset, {parts_.pool.data(page.id()), all.length}));
  }
  return parts_.notes.logged_at(page) <= parts_.journal.committed() ? Verdict::kNow
                                                                    : Verdict::kAfterCommit;
}

RangeId Spiller::group_for(RangeId range, RangeId last_group) {
  DirtySet& dirty = parts_.dirty;
  if (last_group != kNoId) {
    const Range& group = dirty[last_group];
    const Duration younger = dirty[range].since - group.since;
    // A page that has come out of a group may go back into it, however large that is.
    const bool has_room = group.length < (younger == 0ns ? kGiB : group_bytes_);
    if (has_room && younger <= parts_.tuning.max_age / kGroupsPerMaxAge && !group.failed &&
        group.state == DirtySet::state_as_group(dirty[range].state)) {
      return last_group;
    }
  }
  return dirty.make_group(range);
}

}  // namespace lull
