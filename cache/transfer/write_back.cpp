#include "cache/transfer/write_back.h"

#include <cerrno>

#include "common/error.h"
#include "common/log.h"

namespace lull {

Launch WriteBack::write(RangeId seed, uint64_t max_bytes, bool greedy) {
  RangeId first = seed;
  for (RangeId zero = kNoId; (zero = parts_.zeroes.first_before(first)) != kNoId;) first = zero;
  if (first != seed && parts_.dirty[first].state == RangeState::kResting) {
    give_up_for_now(seed);
    return Launch::kStarted;
  }
  const Range& range = parts_.dirty[first];
  if (range.kind == RangeKind::kZero) return write_zero(first, max_bytes);
  if (in_flight(range.bytes())) return Launch::kBusy;
  if (range.failed) max_bytes = std::min(max_bytes, largest_retry_);
  const ByteRange bytes = gather(seed, std::min(max_bytes, parts_.tuning.cluster_bytes), greedy);
  if (!parts_.staging.has_room_for_write(bytes.length)) return Launch::kBusy;
  const auto buffer = parts_.staging.take(bytes.length);
  if (!buffer) return Launch::kBusy;

  Write& write = prepare(IoOp::kWrite, bytes, *buffer);
  copy_out(write);
  send(write);
  return Launch::kStarted;
}

Launch WriteBack::write_zero(RangeId id, uint64_t max_bytes) {
  DirtySet& dirty = parts_.dirty;
  const Range& first = dirty[id];
  if (in_flight(first.bytes())) return Launch::kBusy;
  // Zeroes that the storage has to write are no longer than a write of data.
  uint64_t most = 4 * kGiB;
  if (!parts_.storage.info().fast_zero && first.zeroing != Zeroing::kDiscard) {
    const uint64_t page = parts_.geometry.page_bytes();
    const uint64_t cluster =
        parts_.tuning.cluster_bytes > 0
            ? parts_.tuning.cluster_bytes
            : std::min(kMiB, parts_.tuning.write_rate > 0 ? parts_.tuning.largest_write : kMiB);
    most = std::max(round_down(std::min(max_bytes, cluster), page), page);
  }

  ByteRange bytes = first.bytes();
  gathered_.assign(1, id);
  const auto follows = [&](RangeId each) {
    const Range& next = dirty[each];
    return next.offset == bytes.end() && next.unwritten() && !next.failed &&
           next.epoch == first.epoch && next.zeroing == first.zeroing &&
           bytes.length + next.length <= most && !in_flight(next.bytes()) &&
           parts_.zeroes.first_before(each) == kNoId;
  };
  while (!first.failed) {
    const RangeId next = parts_.zeroes.find({bytes.end(), 1}, follows);
    if (next == kNoId) break;
    bytes.length += dirty[next].length;
    gathered_.push_back(next);
  }

  Write& write =
      prepare(first.zeroing == Zeroing::kDiscard ? IoOp::kDiscard : IoOp::kZero, bytes, nullptr);
  if (const RangeId rest = bytes.length > most ? dirty.split_zero(id, most) : kNoId;
      rest != kNoId) {
    write.length = most;
    dirty.put_back(rest, DiskQueue::Place::kFirst, false);
  }
  write.may_trim = first.zeroing == Zeroing::kFreeSpace;
  write.gate = parts_.recorder.latest_gate();
  send(write);
  return Launch::kStarted;
}

// A range lies on a zero that has failed, so it fails with it.
void WriteBack::give_up_for_now(RangeId blocked) {
  const Range& range = parts_.dirty[blocked];
  failures_.push_back({error_, range.bytes(), range.since});
  parts_.dirty.take(blocked, RangeState::kWriting);
  set_aside(blocked, true);
}

// Lets a range rest that has failed. A zero that failed `alone` is halved, so that in the end only
// the page of a bad sector is left of it.
void WriteBack::set_aside(RangeId id, bool alone) {
  // Enough to close in on a hundred bad sectors. In an outage, more would only use up ranges.
  constexpr uint64_t kMostFailedZeroes = 256;
  DirtySet& dirty = parts_.dirty;
  const Range& range = dirty[id];
  const uint64_t half = round_up(range.length / 2, parts_.geometry.page_bytes());
  RangeId rest = kNoId;
  if (alone && range.kind == RangeKind::kZero && range.state == RangeState::kWriting && half > 0 &&
      half < range.length && dirty.failed_zeroes() < kMostFailedZeroes) {
    rest = dirty.split_zero(id, half);
  }
  dirty.put_back(id, DiskQueue::Place::kRetry, true);
  if (rest != kNoId) dirty.put_back(rest, DiskQueue::Place::kRetry, true);
}

ByteRange WriteBack::gather(RangeId seed, uint64_t max_bytes, bool greedy) {
  const Range& origin = parts_.dirty[seed];
  ByteRange bytes = origin.bytes();
  gathered_.assign(1, seed);
  if (max_bytes <= bytes.length) return bytes;

  const auto take_along = [&](const AddressIndex::Entry& entry) {
    const uint64_t entry_end =
        std::min(entry.offset() + entry.length(), parts_.geometry.disk_bytes());
    if (entry.length() == 0 || entry.epoch() != origin.epoch || entry.offset() > bytes.end() ||
        entry_end < bytes.offset) {
      return false;
    }
    const uint64_t start = std::min(bytes.offset, entry.offset());
    const ByteRange grown{start, std::max(bytes.end(), entry_end) - start};
    const Range& range = parts_.dirty[entry.id()];
    const bool due = greedy || range.state == RangeState::kQueued ||
                     range.since <= origin.since + parts_.tuning.merge_slack;
    if (!due || range.failed != origin.failed || grown.length > max_bytes ||
        in_flight(range.bytes()) || parts_.zeroes.first_before(entry.id()) != kNoId) {
      return false;
    }
    bytes = grown;
    gathered_.push_back(entry.id());
    return true;
  };
  const AddressIndex& index = parts_.dirty.unwritten();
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
  LULL_CHECK(!in_flight(bytes));
  Write& write = writes_.take(*this);
  write.op = op;
  write.offset = bytes.offset;
  write.length = bytes.length;
  write.data = buffer;
  write.may_trim = write.doubtful = false;
  write.gate = 0;
  write.ranges.swap(gathered_);
  for (const RangeId id : write.ranges) {
    LULL_CHECK(parts_.zeroes.first_before(id) == kNoId);
    LULL_CHECK(parts_.dirty[id].failed == parts_.dirty[write.ranges.front()].failed);
    parts_.dirty.take(id, RangeState::kWriting);
  }
  write.queued_at = parts_.dirty[write.ranges.front()].queued_at;
  active_.push_back(&write);
  return write;
}

// From here on, a write to these blocks makes a new range, so it is not taken for clean.
void WriteBack::copy_out(Write& write) {
  for (const RangeId id : write.ranges) {
    const Range& range = parts_.dirty[id];
    const LockedPage page = parts_.pool.lock(range.page);
    page->close(parts_.geometry.touched(range.bytes()));
    parts_.payload.copy(write.data, range.offset - write.offset, parts_.pool.data(range.page),
                        parts_.geometry.within_page(range.offset), range.length);
    write.gate = std::max(write.gate, parts_.recorder.gate_of(page, range.bytes()));
  }
}

void WriteBack::send(Write& write) {
  write.at_gate = !parts_.recorder.is_open(write.gate);
  any_at_gate_ |= write.at_gate;
  write.at_gate ? parts_.recorder.open_gates() : parts_.queue.start(write);
}

void WriteBack::pass_gates(int error) {
  if (!std::exchange(any_at_gate_, false)) return;
  for (size_t i = active_.size(); i-- > 0;) {
    Write& write = *active_[i];
    if (!write.at_gate) continue;
    if (parts_.recorder.is_open(write.gate)) {
      send(write);
    } else if (error != 0) {
      write.error = error;
      conclude(write, "writing to the journal");
    } else {
      any_at_gate_ = true;
    }
  }
}

void WriteBack::completed(Write& write) {
  parts_.queue.finish(write);
  // Many bridges and sticks offer a discard and then refuse it. It was only a hint.
  if (write.op == IoOp::kDiscard && write.error != 0) {
    log::debug("{} refused a discard: {}", parts_.storage.info().name, errno_text(write.error));
    write.error = 0;
  }
  conclude(write, write.op == IoOp::kWrite ? "writing" : "zeroing");
  parts_.wakeup.notify();
}

void WriteBack::conclude(Write& write, const char* action) {
  std::erase(active_, &write);
  parts_.staging.give_back(write.data, write.length);
  if (write.op == IoOp::kWrite && parts_.dirty[write.ranges.front()].failed) {
    largest_retry_ =
        write.error != 0 ? write.length / 2 : std::max(largest_retry_, 2 * write.length);
  }
  if (write.error == 0 && !write.doubtful) {
    for (const RangeId id : write.ranges) parts_.dirty.written(id);
  } else {
    TimePoint since = kNever;
    for (const RangeId id : write.ranges) {
      const Range& range = parts_.dirty[id];
      if (range.state != RangeState::kCancelled) since = std::min(since, range.since);
      if (write.error != 0) {
        set_aside(id, write.ranges.size() == 1);
      } else {
        parts_.dirty.put_back(id, DiskQueue::Place::kRetry, false);
      }
    }
    if (write.error != 0 && since != kNever) failed(write.error, action, write.bytes(), since);
  }
  writes_.give_back(write);
}

void WriteBack::flush() {
  flushing_ = true;
  parts_.dirty.begin_flush();
  parts_.queue.start(flush_);
}

void WriteBack::flushed() {
  flushing_ = false;
  parts_.queue.finish(flush_);
  DirtySet& dirty = parts_.dirty;
  if (flush_.error == 0 && !parts_.storage.loss().empty()) flush_.error = ENOENT;
  if (flush_.error == 0) {
    const uint64_t failed_before = dirty.failed_ranges();
    dirty.flush_succeeded();
    // For as long as attempts get somewhere, the next need not wait.
    if (dirty.failed_ranges() < std::max<uint64_t>(failed_before, 1)) back_off_ = {};
    if (dirty.failed_ranges() == 0 && std::exchange(error_, 0) != 0) {
      log::warn("{} works again, and no data was lost", parts_.storage.info().name);
    }
  } else {
    // The storage may have dropped any write that it had, and may report success next time.
    const bool blame = flush_.error != ESTALE;
    const TimePoint since = dirty.oldest_unflushed();
    dirty.flush_failed(blame);
    for (Write* write : active_) write->doubtful = true;
    if (blame && since != kNever) {
      failed(flush_.error, "flushing", {0, parts_.geometry.disk_bytes()}, since);
    }
  }
  LULL_CHECK(flush_.error == 0 || dirty.oldest_unflushed() == kNever);
  dirty.advance_epoch();
  parts_.wakeup.notify();
}

void WriteBack::failed(int error, const char* action, ByteRange bytes, TimePoint since) {
  const TimePoint now = parts_.loop.now();
  // Requests that fail together count as one attempt.
  if (retry_at_ <= now)
    retry_at_ = now + (back_off_ = std::clamp<Duration>(2 * back_off_, 10ms, 2s));
  error_ = error;
  journal_failed_ = false;
  last_failure_ = fmt::format("{} {} bytes at offset {} of {} failed: {}", action, bytes.length,
                              bytes.offset, parts_.storage.info().name, errno_text(error));
  if (now >= next_log_) {
    next_log_ = now + 10s;
    log::error("{}; it is tried again", last_failure_);
  }
  failures_.push_back({error, bytes, since});
}

std::string WriteBack::trouble() const {
  return parts_.dirty.failed_ranges() > 0 ? last_failure_ : std::string();
}

}  // namespace lull
