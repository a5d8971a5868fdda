#include "cache/dirty/disk_queue.h"

namespace lull {
namespace {

uint64_t payload_of(const Range& range) {
  return range.kind == RangeKind::kZero ? 0 : range.length;
}

uint64_t payload_of(const IoRequest& request) {
  return request.op == IoOp::kRead || request.op == IoOp::kWrite ? request.length : 0;
}

Completion::Kind completion_kind(IoOp op, bool fast_zero) {
  switch (op) {
    case IoOp::kWrite:
      return Completion::Kind::kWrite;
    case IoOp::kZero:
      return fast_zero ? Completion::Kind::kZero : Completion::Kind::kWrittenZero;
    case IoOp::kDiscard:
      return Completion::Kind::kZero;
    case IoOp::kFlush:
      return Completion::Kind::kFlush;
    default:
      return Completion::Kind::kRead;
  }
}

}  // namespace

DiskQueue::DiskQueue(const EventLoop& clock, Storage& storage, Range* ranges, const Tuning& tuning,
                     Meters& meters)
    : clock_(clock),
      storage_(storage),
      ranges_(ranges),
      tuning_(tuning),
      meters_(meters),
      queued_(ranges),
      changed_at_(clock.now()) {
  for (QueuedRun& stream : streams_) stream.over_limit = StateList(ranges);
}

void DiskQueue::retune(Policy& policy) {
  policy_ = &policy;
  rate_.set(tuning_.write_rate, clock_.now());
  const bool policy_picks = policy.dispatcher() != nullptr;
  order_ = policy_picks ? QueueOrder::kFifo : tuning_.queue_order;
  indexed_ = policy_picks || order_ != QueueOrder::kFifo;
  write_limit_ = policy_picks ? 0 : tuning_.write_limit;

  in_rounds_ = policy_picks;
  by_address_.clear();
  for (RangeId id = queued_.front(); indexed_ && id != kNoId; id = queued_.next(id)) {
    by_address_.insert(id, ranges_[id]);
  }
  for (QueuedRun& stream : streams_) refill(stream);
}

void DiskQueue::push(DiskRequest& request, TimePoint since) {
  before_change();
  request.queued_at = std::min(since, changed_at_);
  request.round = request.arrival = arrivals_++;
  bytes_ += request.length;
  if (request.op != IoOp::kRead) return urgent_.push(request);
  submitted_bytes_ += request.length;
  // A short queue gains little from sorting, and keeps its order.
  constexpr size_t kLongQueue = 8;
  if (!in_rounds_ || reads_.size() < kLongQueue || round_ == round_served_) ++round_;
  request.round = round_;
  reads_.push(request);
}

void DiskQueue::remove(DiskRequest& request) {
  before_change();
  bytes_ -= request.length;
  if (request.op != IoOp::kRead) return urgent_.remove(request);
  reads_.remove(request);
  round_served_ = request.round;
}

void DiskQueue::push_range(RangeId id, Place place) {
  before_change();
  Range& range = ranges_[id];
  LULL_CHECK(range.state == RangeState::kQueued);
  ++range_count_;
  bytes_ += payload_of(range);
  submitted_bytes_ += payload_of(range);
  range.stream = place == Place::kLast && write_limit_ > 0 ? stream_for(range) : 0;
  QueuedRun& stream = streams_[range.stream];
  range.over_limit = range.stream != 0 && stream.bytes >= write_limit_;
  if (range.over_limit) {
    range.queued_at = changed_at_;
    stream.over_limit.push_back(id);
  } else {
    admit(id, place == Place::kFirst);
  }
}

void DiskQueue::remove_range(RangeId id) {
  before_change();
  const Range& range = ranges_[id];
  QueuedRun& stream = streams_[range.stream];
  LULL_CHECK(range.state == RangeState::kQueued && range_count_ > 0);
  --range_count_;
  bytes_ -= payload_of(range);
  if (range.over_limit) return stream.over_limit.remove(id);
  queued_.remove(id);
  if (indexed_) by_address_.erase(id, range);
  stream.bytes -= payload_of(range);
  refill(stream);
}

void DiskQueue::admit(RangeId id, bool first) {
  Range& range = ranges_[id];
  range.over_limit = false;
  // One that goes first keeps the time of its first visit, and with it its turn among the reads.
  if (!first) range.queued_at = clock_.now();
  queued_.insert_before(first ? queued_.front() : kNoId, id);
  if (indexed_) by_address_.insert(id, range);
  streams_[range.stream].bytes += payload_of(range);
}

void DiskQueue::refill(QueuedRun& stream) {
  while (!stream.over_limit.empty() && (write_limit_ == 0 || stream.bytes < write_limit_)) {
    const RangeId id = stream.over_limit.front();
    stream.over_limit.remove(id);
    admit(id, false);
  }
}

// The first range of a run belongs to no stream; the second claims a slot that is not in use.
uint8_t DiskQueue::stream_for(const Range& range) {
  if (tuning_.limits_all_writes) return 1;
  const uint64_t end = range.bytes().end();
  for (size_t i = 1; i < streams_.size(); ++i) {
    if (streams_[i].end == range.offset) {
      streams_[i].end = end;
      return i;
    }
  }
  for (size_t tries = 1; tries < streams_.size(); ++tries) {
    QueuedRun& stream = streams_[1 + next_stream_++ % (streams_.size() - 1)];
    if (stream.bytes == 0) {
      stream.end = end;
      break;
    }
  }
  return 0;
}

void DiskQueue::count_direct(int change) {
  before_change();
  direct_count_ += change;
}

Turn DiskQueue::next(bool ranges_may_go, bool urgent_may_go) {
  if (urgent_may_go && !urgent_.empty()) {
    const Turn read = order_ == QueueOrder::kElevator ? orders_.next(order_, {}, reads_, nullptr)
                                                      : reads_.first();
    if (urgent_.first().queued_at < read.queued_at) return urgent_.first();
  }
  return orders_.next(order_, clock_.now(), reads_, ranges_may_go ? this : nullptr);
}

RangeId DiskQueue::first_data_range() const {
  RangeId id = queued_.front();
  while (id != kNoId && ranges_[id].kind != RangeKind::kData) id = queued_.next(id);
  return id;
}

RangeId DiskQueue::range_from(uint64_t offset) const {
  // Only the oldest epoch is ever queued.
  return queued_.empty() ? kNoId : by_address_.first_from(ranges_[queued_.front()].epoch, offset);
}

// Where on the disk the journal lies is not known, so it is taken to follow the storage.
ByteRange DiskQueue::place_of(const DiskRequest& request) const {
  return {request.offset + (request.log != nullptr ? storage_.info().size : 0), request.length};
}

void DiskQueue::start(DiskRequest& request) {
  before_change();
  Storage& target = request.log != nullptr ? *request.log : storage_;
  const StorageInfo& storage = target.info();
  LULL_CHECK(request.offset % storage.block_size == 0 && request.bytes().end() <= storage.size);
  if (in_flight_++ == 0) heard_at_ = changed_at_;
  reads_in_flight_ += request.op == IoOp::kRead && !request.for_patch;
  bytes_ += payload_of(request);
  request.started = changed_at_;
  request.error = 0;
  if (payload_of(request) > 0) orders_.move_head(place_of(request).end());
  if (request.op != IoOp::kFlush) meters_.count_queue_wait(request.started - request.queued_at);
  if (request.log == nullptr &&
      (request.op == IoOp::kWrite || (request.op == IoOp::kZero && !storage.fast_zero))) {
    rate_.started(request.length, changed_at_);
  }
  target.submit(request);
}

void DiskQueue::finish(const DiskRequest& request) {
  before_change();
  LULL_CHECK(in_flight_ > 0 && bytes_ >= payload_of(request));
  --in_flight_;
  heard_at_ = changed_at_;
  reads_in_flight_ -= request.op == IoOp::kRead && !request.for_patch;
  bytes_ -= payload_of(request);
  const Completion completion{completion_kind(request.op, storage_.info().fast_zero),
                              place_of(request),
                              request.started,
                              changed_at_,
                              request.error != 0,
                              request.log != nullptr && request.op != IoOp::kRead,
                              request.for_patch};
  if (request.log == nullptr) meters_.count_completion(completion);
  policy_->on_completion(completion);
}

void DiskQueue::before_change() {
  const TimePoint now = clock_.now();
  length_seconds_ += static_cast<double>(length()) * to_seconds(now - changed_at_);
  if (length() == 0) idle_time_ += now - changed_at_;
  changed_at_ = now;
}

void DiskQueue::describe(Load& load, TimePoint now) const {
  const Duration unchanged = std::max(now - changed_at_, 0ns);
  load.queue_length = length();
  load.queue_length_seconds =
      length_seconds_ + static_cast<double>(length()) * to_seconds(unchanged);
  load.idle_time = idle_time_ + (length() == 0 ? unchanged : 0ns);
  load.write_rate = tuning_.write_rate;
  load.queued_bytes = bytes_;
  load.submitted_bytes = submitted_bytes_;
  load.queued_ranges = range_count_;
}

}  // namespace lull
