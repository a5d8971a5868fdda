#pragma once

#include "journal/reader.h"

namespace lull {

// What a log still has to put on the storage, with nothing in it that a later entry overwrites, in
// the form that the engine takes. Zeroes come first, and the rest lies on top of them.
struct LogBacklog {
  struct Zero {
    ByteRange bytes;
    Zeroing zeroing;
  };
  struct Page {
    uint64_t offset;
    LogSlot slot;
    Journal::Position position;  // Just after its entry.
  };

  std::vector<Zero> zeroes;
  std::vector<Page> pages;             // Whole in the log, in the log's order.
  std::vector<Journal::Piece> pieces;  // All else, each within a page and in order, with its data.
};

// How much of each the engine can take at once.
struct BacklogLimits {
  uint64_t disk_bytes = 0;
  uint32_t page_bytes = 0;
  uint64_t zeroes = UINT64_MAX;
  uint64_t pieced_pages = UINT64_MAX;
};

// Of the data, it reads only the pieces. Nothing if the log is of version 1, was written with
// larger pages, or goes beyond the limits: then it has to be replayed. Throws Error.
std::optional<LogBacklog> read_backlog(JournalReader& journal, const BacklogLimits& limits);

}  // namespace lull
