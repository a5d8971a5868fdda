#include "cache/direct/direct_path.h"

namespace lull {

void DirectPath::submit(Request& request) {
  request.progress.missed = request.progress.dirtied = true;
  switch (request.op) {
    case Op::kFlush:
    case Op::kDrain:
      if (request.op == Op::kFlush ? parts_.flushes : parts_.flusher.unflushed())
        return parts_.flusher.flush(request);
      return parts_.outbox.finish(request);
    case Op::kPrefetch:
      return parts_.outbox.finish(request);
    default:
      request.progress.parts = 1;
      request.op == Op::kRead ? add_read(request) : add_change(request);
      piece_done(request);
  }
}

void DirectPath::add_read(Request& request) {
  const uint64_t end = request.offset + request.length;
  for (uint64_t at = request.offset; at < end;) {
    const uint64_t next =
        std::min(end, parts_.geometry.block_at(at).offset + parts_.tuning.largest_request);
    add(request, IoOp::kRead, {at, next - at});
    at = next;
  }
}

void DirectPath::add_change(Request& request) {
  const StorageInfo& storage = parts_.storage.info();
  const Geometry& geometry = parts_.geometry;
  const uint64_t end = request.offset + request.length;
  const uint64_t from = std::min(round_up(request.offset, geometry.block_bytes()), end);
  const uint64_t to =
      std::max(from, end == geometry.disk_bytes() ? end : round_down(end, geometry.block_bytes()));
  // Where zeroes would have to be written, a trim is only a hint.
  if (request.op == Op::kTrim && !storage.fast_zero) {
    if (storage.can_discard) add(request, IoOp::kDiscard, {from, to - from});
    return;
  }
  add(request, IoOp::kWrite, {request.offset, from - request.offset});
  const IoOp op = request.op == Op::kWrite ? IoOp::kWrite : IoOp::kZero;
  const uint64_t most =
      op == IoOp::kZero && storage.fast_zero ? to - from : parts_.tuning.largest_write;
  for (uint64_t at = from; at < to; at += most) add(request, op, {at, std::min(to - at, most)});
  add(request, IoOp::kWrite, {to, end - to});
}

void DirectPath::add(Request& request, IoOp op, ByteRange wanted) {
  if (wanted.length == 0) return;
  Piece& piece = pieces_.take(*this);
  piece.request = &request;
  piece.wanted = wanted;
  piece.op = op;
  piece.may_trim = request.op == Op::kTrim || request.may_trim;
  piece.offset = parts_.geometry.block_at(wanted.offset).offset;
  piece.length = parts_.geometry.block_at(wanted.end() - 1).end() - piece.offset;
  piece.data = nullptr;
  piece.staged = false;
  piece.queued_at = parts_.loop.now();
  ++request.progress.parts;
  parts_.queue.count_direct(1);
  waiting_.push(piece);
}

uint32_t DirectPath::depth() const {
  // For a storage that names no limit. An order needs requests left to choose from, so it gets the
  // depth of a SATA disk.
  constexpr uint32_t kInOrderOfArrival = 256;
  constexpr uint32_t kReordered = 32;
  const bool fifo = parts_.tuning.queue_order == QueueOrder::kFifo;
  return parts_.tuning.queue_depth.value_or(fifo ? kInOrderOfArrival : kReordered);
}

TimePoint DirectPath::run() {
  const TimePoint now = parts_.loop.now();
  buffers_short_ = false;
  for (Piece* piece : std::exchange(parked_, {})) start_or_park(*piece);
  while (in_flight_ + parked_.size() < depth()) {
    DiskRequest* const next =
        waiting_.pop(parts_.tuning.queue_order, now, !parts_.queue.writes_held());
    if (next == nullptr) break;
    start_or_park(static_cast<Piece&>(*next));
  }
  const TimePoint until = parts_.queue.writes_held_until();
  return waiting_.empty() || until <= now ? kNever : until;
}

// None takes the block or the buffer that a parked one waits for, which could then starve.
void DirectPath::start_or_park(Piece& piece) {
  const bool changes = piece.op != IoOp::kRead;
  const auto clashes = [&](const Piece* other) {
    return changes && other->request->op != Op::kRead && other->bytes().overlaps(piece.bytes());
  };
  if (std::ranges::any_of(changing_, clashes) || std::ranges::any_of(parked_, clashes) ||
      !give_buffer(piece)) {
    return parked_.push_back(&piece);
  }
  if (changes) {
    changing_.push_back(&piece);
    parts_.flusher.change_started();
  }
  if (piece.op == IoOp::kWrite && piece.wanted != piece.bytes()) {
    piece.op = IoOp::kRead;
  } else if (piece.op == IoOp::kWrite) {
    copy_in(piece);
  }
  ++in_flight_;
  parts_.queue.count_direct(-1);
  parts_.queue.start(piece);
}

bool DirectPath::give_buffer(Piece& piece) {
  const Request& request = *piece.request;
  if (!parts_.payload.kept() || (piece.op != IoOp::kRead && piece.op != IoOp::kWrite)) return true;
  if (piece.wanted == piece.bytes() && (request.op == Op::kRead || request.op == Op::kWrite)) {
    piece.data = request.data + (piece.offset - request.offset);
    if (reinterpret_cast<uintptr_t>(piece.data) % Staging::kAlignment == 0) return true;
  }
  const auto buffer = buffers_short_ ? std::nullopt : parts_.staging.take(piece.length);
  buffers_short_ = !buffer;
  piece.data = buffer.value_or(nullptr);
  return piece.staged = buffer.has_value();
}

void DirectPath::copy_in(Piece& piece) const {
  if (!piece.staged) return;
  const Request& request = *piece.request;
  const ByteRange wanted = piece.wanted;
  if (request.op != Op::kWrite)
    return parts_.payload.clear(piece.data, wanted.offset - piece.offset, wanted.length);
  parts_.payload.copy(piece.data, wanted.offset - piece.offset, request.data,
                      wanted.offset - request.offset, wanted.length);
}

void DirectPath::completed(Piece& piece) {
  parts_.queue.finish(piece);
  Request& request = *piece.request;
  const bool changes = request.op != Op::kRead;
  if (changes && piece.op == IoOp::kRead && piece.error == 0) {
    copy_in(piece);
    piece.op = IoOp::kWrite;
    piece.queued_at = parts_.loop.now();
    return parts_.queue.start(piece);
  }
  if (changes) {
    std::erase(changing_, &piece);
    parts_.flusher.change_ended(piece.error == 0);
  } else if (piece.staged && piece.error == 0) {
    parts_.payload.copy(request.data, piece.wanted.offset - request.offset, piece.data,
                        piece.wanted.offset - piece.offset, piece.wanted.length);
  }
  if (piece.staged) parts_.staging.give_back(piece.data, piece.length);
  // A discard that is refused was only a hint.
  if (piece.error != 0 && piece.op != IoOp::kDiscard) request.error = piece.error;
  --in_flight_;
  pieces_.give_back(piece);
  piece_done(request);
  parts_.wakeup.notify();
}

void DirectPath::piece_done(Request& request) {
  if (--request.progress.parts > 0) return;
  if (request.fua && request.op != Op::kRead && request.error == 0 && parts_.flushes)
    return parts_.flusher.flush(request);
  parts_.outbox.finish(request);
}

}  // namespace lull
