#pragma once

#include <utility>

#include "common/system/mapping.h"
#include "journal/format.h"
#include "storage/blocking_io.h"

namespace lull {

// Reads what it can of `bytes`, and leaves zeroes for each sector that it cannot. Returns 0 or an
// errno value.
int read_around_errors(BlockingIo& log, ByteRange bytes, std::byte* buffer);

// A buffer over a journal's circular log, addressed by position. A bad sector costs only what lies
// in it. What a call returns lasts until the next.
class LogWindow {
 public:
  LogWindow(BlockingIo& log, uint64_t log_bytes);

  // Null if the bytes cannot be read.
  const std::byte* bytes(uint64_t position, uint64_t length, uint64_t read_ahead);

  struct Block {
    const std::byte* data;  // With zeroes for the sectors that cannot be read.
    bool readable;
  };
  Block block(uint64_t position, uint64_t read_ahead);

  // The first position from this one on that the journal still has, if it has been cut short.
  uint64_t next_present(uint64_t position) const;

  // The errno value of the last read that has failed since the last call, or 0.
  int take_error() { return std::exchange(error_, 0); }

 private:
  bool fill(uint64_t start, uint64_t length);

  BlockingIo& log_;
  const uint64_t log_bytes_;
  const Mapping buffer_;
  ByteRange buffered_;
  ByteRange troubled_;  // A read of all this has failed, so it is not read ahead again.
  int error_ = 0;
};

}  // namespace lull
