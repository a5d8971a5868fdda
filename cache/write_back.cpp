#include "cache/write_back.h"

#include <cerrno>

#include "common/error.h"
#include "common/log.h"

namespace lull {

Launch WriteBack::write(RangeId seed, uint64_t max_bytes, bool greedy) {
  const Range& range = state_.dirty[seed];
  if (range.kind == RangeKind::kZero || state_.zeroes.must_precede(range.bytes(), range.epoch)) {
    if (state_.dirty[state_.zeroes.unwritten(0)->id].state != RangeState::kResting)
      return write_zeroes();
    state_.dirty.rest(seed);
    return Launch::kStarted;
  }
  if (in_flight(range.bytes())) return Launch::kBusy;
  if (range.failed) max_bytes = std::min(max_bytes, largest_retry_);
  const ByteRange bytes = gather(seed, std::min(max_bytes, state_.tuning.cluster_bytes), greedy);
  if (!state_.staging.has_room_for_write(bytes.length)) return Launch::kBusy;
  const auto buffer = state_.take_buffer(bytes.length);
  if (!buffer) return Launch::kBusy;

  Write& write = prepare(IoOp::kWrite, bytes, *buffer);
  copy_out(write);
  send(write);
  return Launch::kStarted;
}

// One request at a time, which keeps zeroes in their order even when one fails.
Launch WriteBack::write_zeroes() {
  if (zeroing_) return Launch::kBusy;
  const ZeroRanges::Zero& first = *state_.zeroes.unwritten(0);
  if (in_flight(first.bytes)) return Launch::kBusy;
  ByteRange bytes = first.bytes;
  gathered_.assign(1, first.id);
  const uint64_t most = state_.storage.info().fast_zero ? 4 * kGiB : state_.tuning.cluster_bytes;
  while (const ZeroRanges::Zero* next = state_.zeroes.unwritten(gathered_.size())) {
    if (next->bytes.offset != bytes.end() || next->epoch != first.epoch ||
        next->may_trim != first.may_trim || bytes.length + next->bytes.length > most ||
        in_flight(next->bytes)) {
      break;
    }
    bytes.length += next->bytes.length;
    gathered_.push_back(next->id);
  }

  zeroing_ = true;
  Write& write = prepare(IoOp::kZero, bytes, nullptr);
  write.may_trim = first.may_trim;
  if (state_.journal != nullptr) write.logged_at = state_.journal->appended();
  send(write);
  return Launch::kStarted;
}

ByteRange WriteBack::gather(RangeId seed, uint64_t max_bytes, bool greedy) {
  const Range& origin = state_.dirty[seed];
  ByteRange bytes = origin.bytes();
  gathered_.assign(1, seed);
  if (max_bytes <= bytes.length) return bytes;

  const auto take_along = [&](const AddressIndex::Entry& entry) {
    const uint64_t entry_end =
        std::min(entry.offset() + entry.length(), state_.geometry.disk_bytes());
    if (entry.length() == 0 || entry.epoch() != origin.epoch || entry.offset() > bytes.end() ||
        entry_end < bytes.offset) {
      return false;
    }
    const uint64_t start = std::min(bytes.offset, entry.offset());
    const ByteRange grown{start, std::max(bytes.end(), entry_end) - start};
    const Range& range = state_.dirty[entry.id()];
    const bool due = greedy || range.state == RangeState::kQueued ||
                     range.since <= origin.since + state_.tuning.merge_slack;
    if (!due || range.failed != origin.failed || grown.length > max_bytes ||
        in_flight(range.bytes()) || state_.zeroes.must_precede(range.bytes(), range.epoch)) {
      return false;
    }
    bytes = grown;
    gathered_.push_back(entry.id());
    return true;
  };
  const AddressIndex& index = state_.dirty.unwritten();
  const auto middle = index.find(seed, origin);
  for (auto entry = middle; ++entry != index.end() && take_along(*entry);) {
  }
  for (auto entry = middle; entry != index.begin() && take_along(*--entry);) {
  }
  return bytes;
}

// Devices reorder, so two writes to one sector are never under way together.
bool WriteBack::in_flight(ByteRange bytes) const {
  return std::ranges::any_of(active_, [&](const Write* w) { return w->bytes().overlaps(bytes); });
}

WriteBack::Write& WriteBack::prepare(IoOp op, ByteRange bytes, std::byte* buffer) {
  Write& write = writes_.take(*this);
  write.op = op;
  write.offset = bytes.offset;
  write.length = bytes.length;
  write.data = buffer;
  write.may_trim = write.doubtful = false;
  write.logged_at = 0;
  write.ranges.swap(gathered_);
  for (const RangeId id : write.ranges) state_.dirty.take(id, RangeState::kWriting);
  write.queued_at = state_.dirty[write.ranges.front()].queued_at;
  active_.push_back(&write);
  return write;
}

// From here on, a write to these blocks makes a new range, so it is not taken for clean.
void WriteBack::copy_out(Write& write) {
  for (const RangeId id : write.ranges) {
    const Range& range = state_.dirty[id];
    const LockedPage page = state_.pool.lock(range.page);
    page->open &= ~state_.geometry.touched(range.bytes());
    page->rewritten = false;
    state_.access.copy(write.data, range.offset - write.offset, state_.pool.data(range.page),
                       state_.geometry.within_page(range.offset), range.length);
    if (state_.journal != nullptr) {
      write.logged_at = std::max(write.logged_at, state_.access.logged_at(range.page));
    }
  }
}

void WriteBack::send(Write& write) {
  write.waits_for_journal =
      state_.journal != nullptr && write.logged_at > state_.journal->committed();
  if (write.waits_for_journal) {
    state_.journal->request_commit();
  } else {
    state_.queue.start(write);
  }
}

void WriteBack::journal_progress(int error) {
  for (size_t i = active_.size(); i-- > 0;) {
    Write& write = *active_[i];
    if (!write.waits_for_journal) continue;
    if (write.logged_at <= state_.journal->committed()) {
      send(write);
    } else if (error != 0) {
      write.error = error;
      conclude(write, "writing to the journal");
    }
  }
}

void WriteBack::completed(Write& write) {
  state_.queue.finish(write);
  conclude(write, write.op == IoOp::kZero ? "zeroing" : "writing");
  state_.wakeup.notify();
}

void WriteBack::conclude(Write& write, const char* action) {
  std::erase(active_, &write);
  state_.give_back_buffer(write);
  if (write.op == IoOp::kZero) zeroing_ = false;
  if (write.op == IoOp::kWrite && state_.dirty[write.ranges.front()].failed) {
    largest_retry_ =
        write.error != 0 ? write.length / 2 : std::max(largest_retry_, 2 * write.length);
  }
  if (write.error == 0 && !write.doubtful) {
    for (const RangeId id : write.ranges) state_.dirty.written(id);
    if (write.op == IoOp::kZero) state_.zeroes.mark_written(write.ranges.size());
  } else {
    TimePoint since = kNever;
    for (const RangeId id : write.ranges) {
      const Range& range = state_.dirty[id];
      if (range.state != RangeState::kCancelled) since = std::min(since, range.since);
      state_.dirty.put_back(id, DiskQueue::Place::kRetry, write.error != 0);
    }
    // Later zeroes wait for this one, and may have taken over the age of any data.
    if (write.op == IoOp::kZero) since = state_.dirty.oldest_not_written();
    if (write.error != 0 && since != kNever) failed(write.error, action, write.bytes(), since);
  }
  writes_.give_back(write);
}

void WriteBack::flush() {
  flushing_ = true;
  waiters_.flush_started();
  state_.dirty.begin_flush();
  state_.queue.start(flush_);
}

void WriteBack::flushed() {
  flushing_ = false;
  state_.queue.finish(flush_);
  DirtySet& dirty = state_.dirty;
  if (flush_.error == 0) {
    state_.zeroes.retire(dirty.flush_succeeded());
    if (dirty.failed_ranges() == 0) back_off_ = {};
    if (dirty.failed_ranges() == 0 && std::exchange(error_, 0) != 0) {
      log::warn("{} works again, and no data was lost", state_.storage.info().name);
    }
  } else {
    // The storage may have dropped any write that it had, and may report success next time.
    const bool blame = flush_.error != ESTALE;
    const TimePoint since = dirty.oldest_unflushed();
    dirty.flush_failed(blame);
    state_.zeroes.mark_all_unwritten();
    for (Write* write : active_) write->doubtful = true;
    if (blame && since != kNever) {
      failed(flush_.error, "flushing", {0, state_.geometry.disk_bytes()}, since);
    }
  }
  dirty.advance_epoch();
  state_.wakeup.notify();
}

void WriteBack::failed(int error, const char* action, ByteRange bytes, TimePoint since) {
  const TimePoint now = state_.loop.now();
  // Requests that fail together count as one attempt.
  if (retry_at_ <= now)
    retry_at_ = now + (back_off_ = std::clamp<Duration>(2 * back_off_, 10ms, 2s));
  error_ = error;
  last_failure_ = fmt::format("{} {} bytes at offset {} of {} failed: {}", action, bytes.length,
                              bytes.offset, state_.storage.info().name, errno_text(error));
  if (now >= next_log_) {
    next_log_ = now + 10s;
    log::error("{}; the data stays in the cache and is tried again", last_failure_);
  }
  waiters_.write_back_failed(error, bytes, since);
}

std::string WriteBack::trouble() const {
  return state_.dirty.failed_ranges() > 0 ? last_failure_ : std::string();
}

}  // namespace lull
