#include "cache/durability/bypass.h"

namespace lull {
namespace {

// A hard disk moves this much in a fraction of a seek. A shorter run is safe sooner in the log. A
// longer one would gain its flush little there, and cost the disk a second transfer.
constexpr uint64_t kLongRunBytes = 256 * kKiB;
// A few runs must not fill a small log.
constexpr uint64_t kLongRunsPerLog = 16;
// Each sample costs a write of the journal's header.
constexpr Duration kBetweenSamples = 5s;
// For this long after a flush has waited for the storage, another is thought likely to.
constexpr Duration kBypassMemory = 10s;

}  // namespace

// A FUA write is logged at once, so that it need not wait for others' data. So is a filesystem's
// write of its superblock, which is a short one.
bool Bypass::must_log(ByteRange piece, const Request& write) const {
  const Journal::Appends& log = parts_.journal.appends;
  const ByteRange page = parts_.geometry.page_at(piece.offset);
  return (write.fua && parts_.mode == FlushMode::kDurable) || log.may_replay_onto(page) ||
         (write.length <= Journal::kLargestAppend && log.watches(page));
}

TimePoint Bypass::sort_out() {
  DirtySet& dirty = parts_.dirty;
  const TimePoint through = parts_.intake.last_stamp();
  parts_.collector.collect();
  batch_.clear();
  dirty.for_each_younger(std::exchange(sorted_through_, through), [&](RangeId id) {
    if (dirty[id].since <= through && dirty[id].kind == RangeKind::kData) batch_.push_back(id);
  });
  std::ranges::sort(batch_, {}, [&](RangeId id) { return dirty[id].offset; });
  const uint64_t long_run_bytes =
      std::min(kLongRunBytes, parts_.journal.space.statistics().size_bytes / kLongRunsPerLog);
  for (size_t first = 0, last = 0; first < batch_.size(); first = last) {
    uint64_t end = dirty[batch_[first]].offset;
    for (; last < batch_.size() && dirty[batch_[last]].offset <= end; ++last)
      end = std::max(end, dirty[batch_[last]].bytes().end());
    const bool is_long = end - dirty[batch_[first]].offset >= long_run_bytes;
    for (size_t i = first; i < last; ++i) {
      const Range& range = dirty[batch_[i]];
      if (!is_unsafe(range.since, batch_[i])) continue;
      if (is_long && !range.failed) {
        send_home(batch_[i]);
      } else {
        to_log_.emplace(range.since, batch_[i]);
      }
    }
  }
  return through;
}

// Whether the range is still there, and has changes that only the storage can make safe.
bool Bypass::is_unsafe(TimePoint since, RangeId id) const {
  return parts_.dirty.holds(id) && parts_.dirty[id].since == since &&
         has_unlogged_data(parts_.dirty[id]);
}

bool Bypass::has_unlogged_data(const Range& range) const {
  return range.kind == RangeKind::kData && range.state != RangeState::kCancelled &&
         (parts_.notes.unlogged(parts_.pool.lock(range.page)) &
          parts_.geometry.touched(range.bytes())) != 0;
}

void Bypass::send_home(RangeId id) {
  to_write_.emplace(parts_.dirty[id].since, id);
  parts_.dirty.queue(id);
  last_bypass_ = parts_.loop.now();
}

TimePoint Bypass::log_scattered() {
  Journal::Appends& journal = parts_.journal.appends;
  TimePoint refused = kNever;
  for (; !to_log_.empty(); to_log_.erase(to_log_.begin())) {
    const auto [since, id] = *to_log_.begin();
    if (!is_unsafe(since, id)) continue;
    const Range& range = parts_.dirty[id];
    if (journal.reserve(range.length)) {
      const LockedPage page = parts_.pool.lock(range.page);
      const std::byte* data =
          parts_.pool.data(range.page) + parts_.geometry.within_page(range.offset);
      parts_.notes.note_logged(page, range.bytes(),
                               journal.append_write(range.offset, {data, range.length}));
    } else if (parts_.journal.space.fullness() <= Journal::kCrowded) {
      break;  // Only its buffers are full.
    } else {
      if (range.failed) refused = std::min(refused, since);
      send_home(id);
    }
  }
  return refused;
}

TimePoint Bypass::run() {
  const TimePoint refused = log_scattered();
  for (; !to_write_.empty(); to_write_.erase(to_write_.begin())) {
    const auto [since, id] = *to_write_.begin();
    if (!is_unsafe(since, id)) continue;
    if (parts_.dirty[id].state < RangeState::kWritten) break;
    to_flush_.emplace(since, id);
  }
  while (!to_flush_.empty() && !is_unsafe(to_flush_.begin()->first, to_flush_.begin()->second))
    to_flush_.erase(to_flush_.begin());
  return refused;
}

void Bypass::log_failed(TimePoint since) {
  for (Unsafe* ranges : {&to_write_, &to_flush_}) {
    for (auto each = ranges->lower_bound(since); each != ranges->end();) {
      const bool failed = parts_.dirty.holds(each->second) && parts_.dirty[each->second].failed;
      if (failed) to_log_.insert(*each);
      each = failed ? ranges->erase(each) : std::next(each);
    }
  }
}

bool Bypass::is_in_use() const {
  return last_bypass_ > parts_.loop.now() - kBypassMemory;
}

void Bypass::note_write_back(const LockedPage& page, ByteRange bytes) {
  drop_sample_in(bytes);
  if ((parts_.notes.unlogged(page) & parts_.geometry.touched(bytes)) == 0) return;
  parts_.journal.space.forget(bytes);
  bypassed_bytes_ += bytes.length;
  if (!sample_ && parts_.payload.kept() && bytes.length >= kSectorBytes &&
      parts_.loop.now() >= next_sample_) {
    const std::byte* data = parts_.pool.data(page.id()) + parts_.geometry.within_page(bytes.offset);
    sample_ = Journal::Piece{bytes.offset, {data, data + kSectorBytes}};
    sample_stamp_ = parts_.intake.last_stamp();
  }
}

void Bypass::drop_sample_in(ByteRange bytes) {
  if (sample_ && bytes.overlaps({sample_->offset, kSectorBytes})) sample_.reset();
}

void Bypass::offer_sample() {
  if (sample_ && parts_.journal.appends.may_replay_onto(parts_.geometry.page_at(sample_->offset)))
    sample_.reset();
  if (sample_ && parts_.dirty.oldest() > sample_stamp_) {
    parts_.journal.space.remember(*sample_);
    sample_.reset();
    next_sample_ = parts_.loop.now() + kBetweenSamples;
  }
}

}  // namespace lull
