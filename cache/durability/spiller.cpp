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
      group_bytes_(std::min(kLargestGroup,
                            parts.journal.space.statistics().size_bytes / kLeastGroupsPerLog)) {}

void Spiller::run() {
  const Journal& journal = parts_.journal;
  const JournalStatistics log = journal.space.statistics();
  // Reading a page back from the same drive costs a seek, which pays only if logged data is what
  // fills the cache.
  const uint64_t cache_bytes = uint64_t{parts_.quota.limit()} * parts_.geometry.page_bytes();
  const bool pays = !parts_.bypassed || log.used_bytes > cache_bytes / 2;
  // Under write-through, writers wait for their own ranges.
  const bool may_spill = !parts_.backlog.policy().write_through() && !journal.commits.lost();
  const bool spilled = may_spill && (pays || awaited_ != 0) && is_worth_a_look() && spill();
  // Writers that wait have not had their turn since.
  if (spilled) parts_.wakeup.notify();
  parts_.backlog.set_relief(pays ? log.size_bytes : parts_.dirty.bytes(RangeKind::kLogged),
                            spilled || (awaited_ != 0 && journal.commits.last_error() == 0));
}

// Groups follow the log's order, so the log is released as they go home.
void Spiller::restore(std::span<const LogBacklog::Page> pages) {
  constexpr uint64_t kMostGroups = 64;
  const Intake::Pause pause(parts_.intake);
  parts_.collector.collect();
  const uint64_t most_bytes =
      std::clamp(pages.size() * parts_.geometry.page_bytes() / kMostGroups, group_bytes_, kGiB);
  RangeId group = kNoId;
  Journal::Position position = 0;
  for (const LogBacklog::Page& page : pages) {
    if (group == kNoId || parts_.dirty[group].length >= most_bytes) {
      if (group != kNoId) parts_.tail.add_mark(position);
      group = parts_.intake.make(RangeKind::kLogged, {page.offset, 0}, 0);
      if (group == kNoId) throw Error("cache-size is too small for what the journal holds");
      parts_.dirty.adopt(group);
    }
    parts_.logged.add({parts_.geometry.page_number(page.offset), page.slot, group});
    position = page.position;
  }
}

bool Spiller::is_worth_a_look() {
  const uint64_t limit = parts_.quota.limit();
  const uint32_t used = parts_.quota.used();
  least_used_ = std::min(least_used_, used);
  if (used <= limit * kSpillFromSixteenths / 16) {
    awaited_ = 0;
    return false;
  }
  return awaited_ != 0 ? parts_.journal.commits.committed() >= awaited_
                       : used > least_used_ + limit / 16;
}

bool Spiller::spill() {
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

    LULL_CHECK(parts_.notes.logged_at(page) <= parts_.journal.commits.committed());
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
  if (awaited_ != 0 && parts_.journal.commits.last_error() == 0)
    parts_.journal.commits.request_commit();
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
    if (!parts_.journal.appends.reserve(all.length)) return Verdict::kStays;
    parts_.notes.note_logged(
        page, all,
        parts_.journal.appends.append_write(all.offset, {parts_.pool.data(page.id()), all.length}));
  }
  return parts_.notes.logged_at(page) <= parts_.journal.commits.committed() ? Verdict::kNow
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
