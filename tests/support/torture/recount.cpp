#include "tests/support/torture/recount.h"

#include <algorithm>
#include <set>

#include "cache/dirty/dirty_set.h"
#include "tests/support/torture/history.h"

namespace lull::test {
namespace {

using HeldRanges = std::vector<const Range*>;

template <typename Amount>
void require_sum(const HeldRanges& ranges, uint64_t kept, const char* what, Amount amount) {
  uint64_t sum = 0;
  for (const Range* range : ranges) sum += amount(*range);
  if (sum != kept) require(false, (std::string("the dirty set miscounts ") + what).c_str());
}

void recount_totals(const DirtySet& dirty, const HeldRanges& all) {
  using enum DirtyRange::Kind;
  for (const RangeKind kind : {kData, kPatch, kZero, kLogged}) {
    require_sum(all, dirty.bytes(kind), "bytes",
                [&](const Range& r) { return r.kind == kind ? r.length : 0; });
    require_sum(all, dirty.unwritten_count(kind), "unwritten ranges",
                [&](const Range& r) { return r.kind == kind && kind != kLogged && r.unwritten(); });
  }
  require_sum(all, dirty.unwritten_bytes(), "unwritten bytes", [](const Range& r) {
    return r.unwritten() && (r.kind == kData || r.kind == kPatch) ? r.length : 0;
  });
  require_sum(all, dirty.unwritten_zero_bytes(), "unwritten zeroes", [](const Range& r) {
    return r.unwritten() && r.kind == kZero && r.zeroing != Zeroing::kDiscard ? r.length : 0;
  });
  require_sum(all, dirty.waiting_group_bytes(), "waiting groups", [](const Range& r) {
    return r.kind == kLogged && r.state == RangeState::kWaiting ? r.length : 0;
  });
  require_sum(all, dirty.due_group_bytes(), "due groups", [](const Range& r) {
    return r.kind == kLogged && r.state == RangeState::kFetching ? r.length : 0;
  });
  require_sum(all, dirty.reloaded_ranges(), "reloaded ranges", [](const Range& r) {
    return r.reloaded && !r.failed && r.state == RangeState::kQueued;
  });
  require_sum(all, dirty.failed_ranges(), "failed ranges", [](const Range& r) { return r.failed; });
  require_sum(all, dirty.failed_zeroes(), "failed zeroes",
              [](const Range& r) { return r.failed && r.kind == kZero; });
  std::set<PageId> pages;
  require_sum(all, dirty.waiting_pages(), "waiting pages", [&](const Range& r) {
    return r.kind == kData && r.state == RangeState::kWaiting && pages.insert(r.page).second;
  });
}

void recount_lists(const DirtySet& dirty, const HeldRanges& all) {
  using enum RangeState;
  require_sum(all, dirty.waiting().size(), "waiting ranges",
              [](const Range& r) { return r.state == kWaiting; });
  require_sum(all, dirty.held().size(), "held ranges",
              [](const Range& r) { return r.state == kHeld; });
  require_sum(all, dirty.written_ranges(), "written ranges",
              [](const Range& r) { return r.state == kWritten; });
  require_sum(all, dirty.by_age().size(), "the ranges by age",
              [](const Range& r) { return r.state <= kWriting; });
  require_sum(all, std::distance(dirty.unwritten().begin(), dirty.unwritten().end()),
              "the ranges by address",
              [](const Range& r) { return r.unwritten() && r.kind != RangeKind::kLogged; });

  TimePoint last = TimePoint::min();
  for (RangeId id = dirty.by_age().front(); id != kNoId; id = dirty.by_age().next(id))
    require(std::exchange(last, dirty[id].since) <= dirty[id].since, "ranges are not in age order");
  for (const Range* range : all) {
    require(range->state == kCancelled || range->since >= dirty.oldest(),
            "a range is older than the oldest");
  }
}

}  // namespace

void recount(const Engine& engine) {
  const DirtySet& dirty = engine.dirty_set();
  HeldRanges all;
  for (RangeId id = 0; id < dirty.id_limit(); ++id) {
    if (dirty.holds(id)) all.push_back(&dirty[id]);
  }
  recount_totals(dirty, all);
  recount_lists(dirty, all);
}

}  // namespace lull::test
