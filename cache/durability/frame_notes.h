#pragma once

#include <utility>
#include <vector>

#include "cache/memory/page_pool.h"
#include "journal/journal.h"

namespace lull {

// What the log has of the dirty data in each frame. A note is under its page's lock, and means
// something only while the page has ranges.
class FrameNotes {
 public:
  explicit FrameNotes(const Geometry& geometry, uint32_t frames)
      : geometry_(geometry), notes_(frames) {}

  // No other thread may be using them.
  void resize(uint32_t frames) {
    notes_.resize(frames);
    notes_.shrink_to_fit();
  }

  // The position after its last entry.
  Journal::Position logged_at(const LockedPage& page) const { return notes_[page.id()].logged_at; }
  // Where the log has all of its present contents, if anywhere.
  LogSlot slot(const LockedPage& page) const { return notes_[page.id()].slot; }
  // The blocks with changes that have no entry.
  BlockMask unlogged(const LockedPage& page) const { return notes_[page.id()].unlogged; }

  void note_logged(const LockedPage& page, ByteRange bytes, const Journal::Appended& entry) {
    Note& note = note_for(page, bytes);
    note.logged_at = entry.position;
    note.slot = bytes == geometry_.page_at(bytes.offset) ? entry.slot : LogSlot();
    note.unlogged &= ~geometry_.covered(bytes);
  }
  void note_unlogged(const LockedPage& page, ByteRange bytes) {
    Note& note = note_for(page, bytes);
    note.slot = {};
    note.unlogged |= geometry_.touched(bytes);
  }

 private:
  struct Note {
    Journal::Position logged_at = 0;
    LogSlot slot;
    BlockMask unlogged = 0;
    uint32_t page = 0;  // The low bits of its number.
  };

  // What the frame's last page left unlogged would make this one's entries pass for bypassed data.
  Note& note_for(const LockedPage& page, ByteRange bytes) {
    Note& note = notes_[page.id()];
    const auto number = static_cast<uint32_t>(geometry_.page_number(bytes.offset));
    if (std::exchange(note.page, number) != number) note.unlogged = 0;
    return note;
  }

  const Geometry& geometry_;
  std::vector<Note> notes_;
};

}  // namespace lull
