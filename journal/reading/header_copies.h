#pragma once

#include <optional>

#include "journal/format.h"
#include "storage/blocking_io.h"

namespace lull {

// What the two copies of a journal's header show together.
struct HeaderCopies {
  // The best copy. Nothing if neither is good.
  std::optional<journal_format::Header> header;
  // Nothing in version 1, or if no copy that can be used has them whole.
  std::optional<journal_format::Witnesses> witnesses;
  // With a header: the other copy is damaged or cannot be read.
  bool lone = false;
  // Without one: whether a copy at least starts as a header does, and whether the journal starts as
  // a new one does, with at most a first header that a power cut has torn.
  bool has_magic = false;
  bool blank = false;
};

// Throws Error if the journal is of a newer version, or can be none for its size or its blocks.
HeaderCopies read_header_copies(BlockingIo& log);

// Whether it starts as a journal does, however damaged it is.
bool starts_as_journal(BlockingIo& log);

}  // namespace lull
