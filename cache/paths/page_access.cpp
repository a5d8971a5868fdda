#include "cache/paths/page_access.h"

namespace lull {

const std::byte* source_of(const Request& request, uint64_t position, bool payload) {
  // Not const, so that it takes no room in the program's file.
  static std::array<std::byte, Journal::kLargestAppend> zeroes{};
  return request.op == Op::kWrite && payload ? request.data + position : zeroes.data();
}

bool PageAccess::read_cached(Request& request) {
  const uint64_t end = request.offset + request.length;
  for (uint64_t& done = request.progress.done; done < request.length;) {
    const ByteRange piece = parts_.geometry.first_piece(request.offset + done, end);
    LockedPage page = parts_.pool.find_quickly(parts_.geometry.page_number(piece.offset));
    if (!page || !page->has_all(parts_.geometry.touched(piece))) return false;
    const bool marked = page->take_read_ahead_mark();
    page->note_read();
    parts_.payload.copy(request.data, done, parts_.pool.data(page.id()),
                        parts_.geometry.within_page(piece.offset), piece.length);
    page.unlock();
    done += piece.length;
    if (marked) {
      marks_[next_mark_++ % marks_.size()] = piece.offset;
      has_marks_ = true;
      parts_.wakeup.notify();
    }
  }
  return true;
}

WriteOutcome PageAccess::write_from_client(Request& request) {
  const uint64_t end = request.offset + request.length;
  for (uint64_t& done = request.progress.done; done < request.length;) {
    const ByteRange piece = parts_.geometry.first_piece(request.offset + done, end);
    const WriteOutcome outcome = write(request, piece, Caller::kClient);
    if (outcome != WriteOutcome::kDone) return outcome;
    done += piece.length;
  }
  return WriteOutcome::kDone;
}

WriteOutcome PageAccess::write(Request& request, ByteRange piece, Caller caller) {
  const std::byte* const source = source_of(request, request.progress.done, parts_.payload.kept());
  const uint64_t number = parts_.geometry.page_number(piece.offset);
  const BlockMask covered = parts_.geometry.covered(piece);
  const BlockMask partial = parts_.geometry.touched(piece) & ~covered;
  LockedPage page = parts_.pool.find_quickly(number);
  if (!page) page = partial != 0 ? parts_.pool.find(number) : parts_.pool.acquire(number);
  if (parts_.logged.any() && piece != parts_.geometry.page_at(piece.offset) &&
      !(page && page->has_all(parts_.geometry.touched(parts_.geometry.page_at(piece.offset)))) &&
      (caller == Caller::kClient || parts_.logged.find(number))) {
    if (page) parts_.pool.settle(page);
    return WriteOutcome::kSpilled;
  }
  if (!page) return partial != 0 ? WriteOutcome::kPartial : WriteOutcome::kNoRoom;
  if (!page->has_all(partial)) return WriteOutcome::kPartial;

  Admission admission = Admission::kNoRoom;
  // Checked under the page's lock, so that the cache and the journal agree on whether this write
  // came before or after the zero or patch that the loop's thread is making.
  const bool paused = caller == Caller::kClient && parts_.intake.paused();
  using enum Recorder::Reservation;
  const auto reservation = paused ? kRefused : parts_.recorder.reserve_write(piece, request);
  if (reservation != kRefused) {
    admission = make_dirty(page, piece, caller, request.progress.dirtied);
    if (admission != Admission::kAdmitted && reservation == kEntry)
      parts_.recorder.unreserve(piece.length);
  }
  if (admission != Admission::kAdmitted) {
    parts_.pool.settle(page);
    return admission == Admission::kNoRoom ? WriteOutcome::kNoRoom : WriteOutcome::kNoRoomForStream;
  }

  page->make_valid(covered);
  parts_.payload.copy(parts_.pool.data(page.id()), parts_.geometry.within_page(piece.offset),
                      source, 0, piece.length);
  parts_.recorder.record_write(page, piece.offset, {source, piece.length}, reservation);
  return WriteOutcome::kDone;
}

Admission PageAccess::make_dirty(LockedPage& page, ByteRange piece, Caller caller, bool& dirtied) {
  Admission admission = Admission::kNewEpoch;
  while (admission == Admission::kNewEpoch) {
    const uint32_t epoch = parts_.intake.epoch();
    const BlockMask fresh = parts_.geometry.touched(piece) & ~page->open();
    if (page->dirty() && page->epoch() != epoch) {
      admission = fork_version(page, piece, epoch, caller);
    } else if (fresh != 0) {
      admission = parts_.intake.add(page, piece.offset, fresh, epoch, caller);
    } else {
      page->note_rewrite();
      return Admission::kAdmitted;
    }
  }
  dirtied |= admission == Admission::kAdmitted;
  return admission;
}

// The page holds data from before a barrier, which the storage must get as it is. That frame leaves
// the index with its ranges, and a copy takes its place. The copy's range is of a later epoch, so
// the copy stays cached for as long as the storage is behind.
Admission PageAccess::fork_version(LockedPage& page, ByteRange piece, uint32_t epoch,
                                   Caller caller) {
  LockedPage frame = parts_.pool.take_frame();
  if (!frame) return Admission::kNoRoom;
  const Admission admission =
      parts_.intake.add(frame, piece.offset, parts_.geometry.touched(piece), epoch, caller);
  if (admission != Admission::kAdmitted) {
    parts_.pool.settle(frame);
    return admission;
  }
  if (piece.length < parts_.geometry.page_bytes()) {
    parts_.payload.copy(parts_.pool.data(frame.id()), 0, parts_.pool.data(page.id()), 0,
                        parts_.geometry.page_bytes());
  }
  frame->make_valid(page->valid());
  parts_.pool.replace(page, frame);
  page = std::move(frame);
  return admission;
}

}  // namespace lull
