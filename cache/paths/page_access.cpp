#include "cache/paths/page_access.h"

namespace lull {

const std::byte* source_of(const Request& request, uint64_t position, bool payload) {
  // Not const, so that it takes no room in the program's file.
  static std::array<std::byte, Journal::kLargestAppend> zeroes{};
  return request.op == Op::kWrite && payload ? request.data + position : zeroes.data();
}

PageAccess::PageAccess(const Geometry& geometry, PagePool& pool, Intake& intake,
                       const LoggedPages& logged, Recorder& recorder, Payload payload, Wakeup& news)
    : geometry_(geometry),
      pool_(pool),
      intake_(intake),
      logged_(logged),
      recorder_(recorder),
      payload_(payload),
      news_(news) {
  for (auto& mark : marks_) mark = kNoMark;
}

bool PageAccess::read_cached(Request& request) {
  const uint64_t end = request.offset + request.length;
  for (uint64_t& done = request.progress.done; done < request.length;) {
    const ByteRange piece = geometry_.first_piece(request.offset + done, end);
    LockedPage page = pool_.find_quickly(geometry_.page_number(piece.offset));
    if (!page || !page->has_all(geometry_.touched(piece))) return false;
    const bool marked = page->take_read_ahead_mark();
    page->note_read();
    payload_.copy(request.data, done, pool_.data(page.id()), geometry_.within_page(piece.offset),
                  piece.length);
    page.unlock();
    done += piece.length;
    if (marked) {
      marks_[next_mark_++ % marks_.size()] = piece.offset;
      has_marks_ = true;
      news_.notify();
    }
  }
  return true;
}

WriteOutcome PageAccess::write_from_client(Request& request) {
  const uint64_t end = request.offset + request.length;
  for (uint64_t& done = request.progress.done; done < request.length;) {
    const ByteRange piece = geometry_.first_piece(request.offset + done, end);
    const WriteOutcome outcome = write(request, piece, Caller::kClient);
    if (outcome != WriteOutcome::kDone) return outcome;
    done += piece.length;
  }
  return WriteOutcome::kDone;
}

WriteOutcome PageAccess::write(Request& request, ByteRange piece, Caller caller) {
  const std::byte* const source = source_of(request, request.progress.done, payload_.kept());
  const uint64_t number = geometry_.page_number(piece.offset);
  const BlockMask covered = geometry_.covered(piece);
  const BlockMask partial = geometry_.touched(piece) & ~covered;
  LockedPage page = pool_.find_quickly(number);
  if (!page) page = partial != 0 ? pool_.find(number) : pool_.acquire(number);
  if (logged_.any() && piece != geometry_.page_at(piece.offset) &&
      !(page && page->has_all(geometry_.touched(geometry_.page_at(piece.offset)))) &&
      (caller == Caller::kClient || logged_.find(number))) {
    if (page) pool_.settle(page);
    return WriteOutcome::kSpilled;
  }
  if (!page) return partial != 0 ? WriteOutcome::kPartial : WriteOutcome::kNoRoom;
  if (!page->has_all(partial)) return WriteOutcome::kPartial;

  Admission admission = Admission::kNoRoom;
  // Checked under the page's lock, so that the cache and the journal agree on whether this write
  // came before or after the zero or patch that the loop's thread is making.
  const bool paused = caller == Caller::kClient && intake_.paused();
  using enum Recorder::Reservation;
  const auto reservation = paused ? kRefused : recorder_.reserve_write(piece, request);
  if (reservation != kRefused) {
    admission = make_dirty(page, piece, caller, request.progress.dirtied);
    if (admission != Admission::kAdmitted && reservation == kEntry)
      recorder_.unreserve(piece.length);
  }
  if (admission != Admission::kAdmitted) {
    pool_.settle(page);
    return admission == Admission::kNoRoom ? WriteOutcome::kNoRoom : WriteOutcome::kNoRoomForStream;
  }

  page->make_valid(covered);
  payload_.copy(pool_.data(page.id()), geometry_.within_page(piece.offset), source, 0,
                piece.length);
  recorder_.record_write(page, piece.offset, {source, piece.length}, reservation);
  return WriteOutcome::kDone;
}

Admission PageAccess::make_dirty(LockedPage& page, ByteRange piece, Caller caller, bool& dirtied) {
  Admission admission = Admission::kNewEpoch;
  while (admission == Admission::kNewEpoch) {
    const uint32_t epoch = intake_.epoch();
    const BlockMask fresh = geometry_.touched(piece) & ~page->open();
    if (page->dirty() && page->epoch() != epoch) {
      admission = fork_version(page, piece, epoch, caller);
    } else if (fresh != 0) {
      admission = intake_.add(page, piece.offset, fresh, epoch, caller);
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
  LockedPage frame = pool_.take_frame();
  if (!frame) return Admission::kNoRoom;
  const Admission admission =
      intake_.add(frame, piece.offset, geometry_.touched(piece), epoch, caller);
  if (admission != Admission::kAdmitted) {
    pool_.settle(frame);
    return admission;
  }
  if (piece.length < geometry_.page_bytes()) {
    payload_.copy(pool_.data(frame.id()), 0, pool_.data(page.id()), 0, geometry_.page_bytes());
  }
  frame->make_valid(page->valid());
  pool_.replace(page, frame);
  page = std::move(frame);
  return admission;
}

}  // namespace lull
