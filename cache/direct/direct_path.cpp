#include "cache/direct/direct_path.h"

#include <span>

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
  piece.queued_at = parts_.loop.now();
  ++request.progress.parts;
  enqueue(piece);
  // Linux merges no FUA write either.
  piece.may_merge = (request.op == Op::kRead || request.op == Op::kWrite) && !request.fua &&
                    wanted == piece.bytes();
}

void DirectPath::enqueue(Piece& piece) {
  piece.offset = parts_.geometry.block_at(piece.wanted.offset).offset;
  piece.length = parts_.geometry.block_at(piece.wanted.end() - 1).end() - piece.offset;
  piece.data = nullptr;
  piece.staged = false;
  piece.members.assign(1, &piece);
  parts_.queue.count_direct(1);
  piece.round = piece.arrival = arrivals_++;
  line_of(piece).push(piece);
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
    const Turn turn = orders_.next(parts_.tuning.queue_order, now, reads_,
                                   parts_.queue.writes_held() ? nullptr : &changes_);
    if (!turn) break;
    auto& piece = static_cast<Piece&>(*turn.request);
    line_of(piece).remove(piece);
    orders_.took(piece.offset);
    orders_.move_head(piece.bytes().end());
    if (piece.may_merge && parts_.tuning.queue_order == QueueOrder::kDeadline)
      merge_neighbours(piece);
    start_or_park(piece);
  }
  const TimePoint until = parts_.queue.writes_held_until();
  return changes_.empty() || until <= now ? kNever : until;
}

void DirectPath::merge_neighbours(Piece& piece) {
  constexpr uint64_t kLargestMerge = 1280 * kKiB;  // Linux's default max_sectors_kb.
  const Tuning& tuning = parts_.tuning;
  const uint64_t most = std::min(
      kLargestMerge, piece.op == IoOp::kRead ? tuning.largest_request : tuning.largest_write);
  RequestLine& line = line_of(piece);
  const auto take_along = [&](const Turn& turn) {
    auto* const other = static_cast<Piece*>(turn.request);
    if (other == nullptr || !other->may_merge || piece.length + other->length > most ||
        (other->offset != piece.bytes().end() && other->bytes().end() != piece.offset)) {
      return false;
    }
    line.remove(*other);
    piece.members.push_back(other);
    piece.offset = std::min(piece.offset, other->offset);
    piece.length += other->length;
    return true;
  };
  while (take_along(line.first_from(piece.bytes().end()))) {
  }
  while (take_along(line.last_before(piece.offset))) {
  }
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
  if (piece.op == IoOp::kWrite && piece.members.size() == 1 && piece.wanted != piece.bytes()) {
    piece.op = IoOp::kRead;
  } else if (piece.op == IoOp::kWrite) {
    copy_in(piece);
  }
  ++in_flight_;
  parts_.queue.count_direct(-static_cast<int>(piece.members.size()));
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
  if (piece.request->op != Op::kWrite)
    return parts_.payload.clear(piece.data, piece.wanted.offset - piece.offset,
                                piece.wanted.length);
  for (const Piece* member : piece.members) {
    const ByteRange wanted = member->wanted;
    parts_.payload.copy(piece.data, wanted.offset - piece.offset, member->request->data,
                        wanted.offset - member->request->offset, wanted.length);
  }
}

void DirectPath::copy_out(const Piece& piece) const {
  for (const Piece* member : piece.members) {
    const ByteRange wanted = member->wanted;
    parts_.payload.copy(member->request->data, wanted.offset - member->request->offset, piece.data,
                        wanted.offset - piece.offset, wanted.length);
  }
}

void DirectPath::completed(Piece& piece) {
  parts_.queue.finish(piece);
  const bool changes = piece.request->op != Op::kRead;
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
    copy_out(piece);
  }
  if (piece.staged) parts_.staging.give_back(piece.data, piece.length);
  --in_flight_;
  // A discard that is refused was only a hint.
  const int error = piece.op == IoOp::kDiscard ? 0 : piece.error;
  if (error != 0 && piece.members.size() > 1) {
    // Each tries again alone, so that a bad sector fails only the request that touches it.
    for (Piece* member : std::exchange(piece.members, {})) {
      member->may_merge = false;
      enqueue(*member);
    }
  } else {
    for (Piece* member : std::span(piece.members).subspan(1)) retire(*member, error);
    retire(piece, error);
  }
  parts_.wakeup.notify();
}

void DirectPath::retire(Piece& piece, int error) {
  Request& request = *piece.request;
  if (error != 0) request.error = error;
  pieces_.give_back(piece);
  piece_done(request);
}

void DirectPath::piece_done(Request& request) {
  if (--request.progress.parts > 0) return;
  if (request.fua && request.op != Op::kRead && request.error == 0 && parts_.flushes)
    return parts_.flusher.flush(request);
  parts_.outbox.finish(request);
}

}  // namespace lull
