#pragma once

#include <map>
#include <vector>

#include "common/system/mapping.h"
#include "journal/format.h"
#include "journal/journal.h"
#include "storage/blocking_io.h"

namespace lull {

// A replay has written all that it can, and cannot keep the rest for a new run.
class TooMuchIsStuck : public Error {
 public:
  TooMuchIsStuck(const StorageInfo& storage, uint64_t first_offset, int error);
};

// Applies a log's entries to a storage of whole blocks, and joins writes that follow each other.
// A block that the storage refuses is *stuck*: its bytes are kept here, and the rest goes on.
// If more than `most_stuck_bytes` are stuck, finish() throws Error. Any call does if the storage
// has gone away or refuses nearly everything.
class Replayer {
 public:
  Replayer(BlockingIo& storage, uint64_t most_stuck_bytes)
      : storage_(storage), block_(storage.info().block_size), most_stuck_(most_stuck_bytes) {}

  void apply(const journal_format::Entry& entry, std::span<const std::byte> data);
  // Makes all else durable, and returns the stuck bytes in address order.
  std::vector<Journal::Piece> finish();
  // Why the last block got stuck.
  int error() const { return error_; }

 private:
  struct StuckBlock {
    std::vector<std::byte> data;
    std::vector<bool> known;
  };
  static constexpr uint64_t kJoined = kMiB;

  ByteRange block_at(uint64_t offset) const;
  // Without data these write zeroes.
  void write(ByteRange bytes, const std::byte* data);
  void put(ByteRange blocks, std::byte* data, bool may_trim);
  void change_stuck(ByteRange part, const std::byte* data);

  void zero(ByteRange bytes, bool may_trim);
  void write_held();
  // False if there is no room to keep it.
  bool get_stuck(ByteRange block, int error);

  BlockingIo& storage_;
  const uint64_t block_;
  const uint64_t most_stuck_;
  const Mapping buffer_{kJoined};
  ByteRange held_;  // In the buffer. None of it is stuck.
  std::map<uint64_t, StuckBlock> stuck_;
  uint64_t forgotten_ = 0;  // Refusals of blocks for which there was no more room.
  uint64_t first_refused_ = UINT64_MAX;
  int error_ = 0;
};

}  // namespace lull
