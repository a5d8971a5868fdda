#include "cache/backlog/dirty_backlog.h"

#include <cmath>

namespace lull {

void DirtyBacklog::set_policy(std::unique_ptr<Policy> policy) {
  if (policy_ && policy_->dispatcher() != nullptr) last_dispatcher_ = std::move(policy_);
  policy_ = std::move(policy);
  if (last_dispatcher_ && policy_->dispatcher() != nullptr)
    policy_->dispatcher()->learn_from(*last_dispatcher_->dispatcher());
  parts_.queue.retune(*policy_);
  // What the last policy held was due, and write-through leaves nothing waiting.
  parts_.dirty.queue_through(policy_->write_through() ? kNever : TimePoint::min());
}

void DirtyBacklog::announce(RangeId id) {
  if (parts_.dirty[id].state != RangeState::kWaiting) return;
  if (policy_->write_through()) return parts_.dirty.queue(id);
  refresh(now_);
  policy_->on_dirty(*describe(id), *this);
}

void DirtyBacklog::refresh(TimePoint now) {
  now_ = now;
  const DirtySet& dirty = parts_.dirty;
  const Tuning& tuning = parts_.tuning;
  const uint64_t page_bytes = parts_.geometry.page_bytes();
  const uint64_t undecided_pages = dirty.waiting_pages() + parts_.patches.frames();
  parts_.queue.describe(load_, now_);
  load_.page_bytes = page_bytes;
  load_.cluster_bytes = tuning.cluster_bytes;
  load_.memory_bytes = tuning.dirty_page_limit * page_bytes;
  load_.capacity_bytes = load_.memory_bytes + room_beyond_memory_;
  load_.waiting_ranges = dirty.waiting().size();
  const uint64_t in_memory = load_.waiting_ranges > 0 ? undecided_pages * page_bytes : 0;
  load_.waiting_bytes = in_memory + dirty.waiting_group_bytes();
  load_.held_ranges = dirty.held().size();
  load_.pressure = (4 * in_memory > 3 * load_.memory_bytes && !relief_soon_) ||
                   4 * load_.waiting_ranges > uint64_t{3} * parts_.intake.range_capacity();
}

std::optional<DirtyRange> DirtyBacklog::describe(RangeId id) const {
  if (id == kNoId) return std::nullopt;
  const Range& range = parts_.dirty[id];
  const ByteRange bytes =
      range.kind == RangeKind::kLogged ? parts_.geometry.page_at(range.offset) : range.bytes();
  return DirtyRange{id,
                    range.kind,
                    range.fills_page,
                    range.failed,
                    bytes,
                    range.since,
                    range.kind == RangeKind::kZero && range.zeroing == Zeroing::kDiscard};
}

std::optional<DirtyRange> DirtyBacklog::oldest_waiting() const {
  return describe(parts_.dirty.waiting().front());
}

std::optional<DirtyRange> DirtyBacklog::next_younger(RangeId waiting) const {
  return describe(parts_.dirty.waiting().next(waiting));
}

bool DirtyBacklog::still_waits(const DirtyRange& range) const {
  return parts_.dirty.holds(range.id) && parts_.dirty[range.id].since == range.since &&
         parts_.dirty[range.id].state == RangeState::kWaiting;
}

void DirtyBacklog::queue(RangeId range) {
  parts_.dirty.queue(range);
  refresh(now_);
}

// Behind barriers, a region is that of the oldest epoch in which anything waits.
void DirtyBacklog::queue_region(ByteRange region) {
  DirtySet& dirty = parts_.dirty;
  if (dirty.waiting().empty()) return;
  dirty.queue_region(dirty[dirty.waiting().front()].epoch, region);
  refresh(now_);
}

void DirtyBacklog::queue_pool_slice(double from, double to, TimePoint stamp) {
  const auto page_at = [&](double fraction) {
    return static_cast<PageId>(std::lround(std::clamp(fraction, 0.0, 1.0) * parts_.tuning.pages));
  };
  parts_.dirty.queue_pages(page_at(from), page_at(to), stamp);
  refresh(now_);
}

void DirtyBacklog::hold(RangeId range) {
  parts_.dirty.hold(range);
  refresh(now_);
}

std::optional<DirtyRange> DirtyBacklog::first_held() const {
  return describe(parts_.dirty.held().front());
}

}  // namespace lull
