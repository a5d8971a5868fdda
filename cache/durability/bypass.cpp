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

template <typename Map>
TimePoint first_stamp(const Map& ranges) {
  return ranges.empty() ? kNever : ranges.begin()->first;
}

}  // namespace

// A FUA write is logged at once, so that it need not wait for others' data. So is a filesystem's
// write of its superblock, which is a short one.
Durability::Reservation SharedJournal::reserve_write(ByteRange piece, const Request& write) {
  const Journal& journal = log().journal;
  const ByteRange page = log().geometry.page_at(piece.offset);
  const bool logs = (write.fua && mode() == FlushMode::kDurable) || journal.may_replay_onto(page) ||
                    (write.length <= Journal::kLargestAppend && journal.watches(page));
  return logs ? Journalled::reserve_write(piece, write) : Reservation::kNoEntry;
}

void SharedJournal::record_zero(ByteRange bytes, Zeroing zeroing) {
  drop_sample_in(bytes);
  Journalled::record_zero(bytes, zeroing);
}

void SharedJournal::drop_sample_in(ByteRange bytes) {
  if (sample_ && bytes.overlaps({sample_->offset, kSectorBytes})) sample_.reset();
}

Durability::Gate SharedJournal::gate_of(const LockedPage& page, ByteRange bytes) {
  drop_sample_in(bytes);
  if ((notes().unlogged(page) & log().geometry.touched(bytes)) != 0) {
    log().journal.forget(bytes);
    bypassed_bytes_ += bytes.length;
    if (!sample_ && log().payload.kept() && bytes.length >= kSectorBytes &&
        log().loop.now() >= next_sample_) {
      const std::byte* data = log().pool.data(page.id()) + log().geometry.within_page(bytes.offset);
      sample_ = Journal::Piece{bytes.offset, {data, data + kSectorBytes}};
      sample_stamp_ = parts().intake.last_stamp();
    }
  }
  return Journalled::gate_of(page, bytes);
}

// The sample comes first, so that an entry for it is seen before it can be released.
void SharedJournal::tidy() {
  if (sample_ && log().journal.may_replay_onto(log().geometry.page_at(sample_->offset)))
    sample_.reset();
  if (sample_ && parts().dirty.oldest() > sample_stamp_) {
    log().journal.remember(*sample_);
    sample_.reset();
    next_sample_ = log().loop.now() + kBetweenSamples;
  }
  Journalled::tidy();
}

// Reading a page back costs a seek, which pays only if logged data is what fills the cache.
bool SharedJournal::should_spill() const {
  const uint64_t cache_bytes = uint64_t{log().quota.limit()} * log().geometry.page_bytes();
  return log().journal.statistics().used_bytes > cache_bytes / 2;
}

void SharedJournal::flush(Request& request) {
  if (request.op != Op::kFlush) return Journalled::flush(request);
  note_newcomer();
  request.progress.cutoff = parts().intake.last_stamp();
  sort_out_new_ranges();
  flushes_.push_back(&request);
}

void SharedJournal::sort_out_new_ranges() {
  DirtySet& dirty = parts().dirty;
  const TimePoint through = parts().intake.last_stamp();
  parts().collector.collect();
  batch_.clear();
  dirty.for_each_younger(std::exchange(sorted_through_, through), [&](RangeId id) {
    if (dirty[id].since <= through && dirty[id].kind == RangeKind::kData) batch_.push_back(id);
  });
  std::ranges::sort(batch_, {}, [&](RangeId id) { return dirty[id].offset; });
  const uint64_t long_run_bytes =
      std::min(kLongRunBytes, log().journal.statistics().size_bytes / kLongRunsPerLog);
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
}

// Whether the range is still there, and has changes that only the storage can make safe.
bool SharedJournal::is_unsafe(TimePoint since, RangeId id) {
  return parts().dirty.holds(id) && parts().dirty[id].since == since &&
         has_unlogged_data(parts().dirty[id]);
}

bool SharedJournal::has_unlogged_data(const Range& range) const {
  return range.kind == RangeKind::kData && range.state != RangeState::kCancelled &&
         (notes().unlogged(log().pool.lock(range.page)) & log().geometry.touched(range.bytes())) !=
             0;
}

void SharedJournal::send_home(RangeId id) {
  to_write_.emplace(parts().dirty[id].since, id);
  parts().dirty.queue(id);
  last_bypass_ = log().loop.now();
}

void SharedJournal::log_scattered() {
  Journal& journal = log().journal;
  for (; !to_log_.empty(); to_log_.erase(to_log_.begin())) {
    const auto [since, id] = *to_log_.begin();
    if (!is_unsafe(since, id)) continue;
    const Range& range = parts().dirty[id];
    if (journal.reserve(range.length)) {
      const LockedPage page = log().pool.lock(range.page);
      const std::byte* data =
          log().pool.data(range.page) + log().geometry.within_page(range.offset);
      notes().note_logged(page, range.bytes(),
                          journal.append_write(range.offset, {data, range.length}));
    } else if (journal.fullness() <= Journal::kCrowded) {
      return;  // Only its buffers are full.
    } else {
      if (range.failed) fail_flushes(storage_error_, since);
      send_home(id);
    }
  }
}

void SharedJournal::follow_bypassing() {
  for (; !to_write_.empty(); to_write_.erase(to_write_.begin())) {
    const auto [since, id] = *to_write_.begin();
    if (!is_unsafe(since, id)) continue;
    if (parts().dirty[id].state < RangeState::kWritten) break;
    to_flush_.emplace(since, id);
  }
  while (!to_flush_.empty() && !is_unsafe(to_flush_.begin()->first, to_flush_.begin()->second))
    to_flush_.erase(to_flush_.begin());
}

// The commit comes last, since a zero that has taken a range's place is safe only by its entry.
void SharedJournal::answer_waiters() {
  log_scattered();
  follow_bypassing();
  const TimePoint oldest =
      std::min({first_stamp(to_log_), first_stamp(to_write_), first_stamp(to_flush_)});
  for (; !flushes_.empty() && flushes_.front()->progress.cutoff < oldest; flushes_.pop_front())
    Journalled::flush(*flushes_.front());
  Journalled::answer_waiters();
}

// What the storage refuses is logged instead, so a bad sector fails no flush.
void SharedJournal::write_back_failed(int error, TimePoint since) {
  storage_error_ = error;
  for (Unsafe* ranges : {&to_write_, &to_flush_}) {
    for (auto each = ranges->lower_bound(since); each != ranges->end();) {
      const bool failed = parts().dirty.holds(each->second) && parts().dirty[each->second].failed;
      if (failed) to_log_.insert(*each);
      each = failed ? ranges->erase(each) : std::next(each);
    }
  }
  Journalled::write_back_failed(error, since);
}

int SharedJournal::take_failure() {
  const int error = Journalled::take_failure();
  if (error != 0 && !to_log_.empty()) fail_flushes(error, first_stamp(to_log_));
  return error;
}

void SharedJournal::fail_flushes(int error, TimePoint since) {
  for (; !flushes_.empty() && flushes_.back()->progress.cutoff >= since; flushes_.pop_back())
    parts().outbox.finish(*flushes_.back(), error);
}

bool SharedJournal::need_flush() const {
  if (Journalled::need_flush()) return true;
  if (flushes_.empty()) return false;
  const TimePoint cutoff = flushes_.front()->progress.cutoff;
  return first_stamp(to_flush_) <= cutoff && first_stamp(to_write_) > cutoff;
}

TimePoint SharedJournal::waiting_since() const {
  return std::min({Journalled::waiting_since(), commit_awaited_since(),
                   flushes_.empty() ? kNever : flushes_.front()->progress.arrived});
}

// What is logged is mostly scattered, so it frees little memory for the time that it takes.
bool SharedJournal::may_stay(RangeId id) {
  const Range& range = parts().dirty[id];
  return Journalled::may_stay(id) ||
         (range.kind == RangeKind::kData && !is_unsafe(range.since, id));
}

bool SharedJournal::client_flushes() const {
  return last_bypass_ > log().loop.now() - kBypassMemory;
}

JournalStatistics SharedJournal::statistics() const {
  JournalStatistics statistics = Journalled::statistics();
  statistics.bypassed_bytes = bypassed_bytes_;
  parts().dirty.for_each([&](const Range& range) {
    if (has_unlogged_data(range)) statistics.uncommitted_bytes += range.length;
  });
  return statistics;
}

}  // namespace lull
