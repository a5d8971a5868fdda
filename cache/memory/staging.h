#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "common/bytes.h"
#include "common/system/mapping.h"

namespace lull {

// Contiguous, aligned buffers for requests to the storage. Since the storage never sees a page
// itself, a page can be read and rewritten while its data is in flight.
class Staging {
 public:
  static constexpr uint64_t kAlignment = 4096;
  static constexpr uint64_t kMostBytes = 16 * kMiB;

  Staging(uint64_t bytes, bool payload)
      : payload_(payload), memory_(bytes, kMostBytes), free_{{0, bytes}} {}

  // It shrinks only if no buffer is taken. Throws Error if it cannot grow.
  void resize(uint64_t bytes) {
    const uint64_t before = memory_.size();
    if (bytes < before && taken_ > 0) return;
    memory_.resize(bytes);
    if (bytes < before) free_ = {{0, bytes}};
    if (bytes <= before) return;
    taken_ += bytes - before;
    give_back(memory_.data() + before, bytes - before);
  }

  // Nothing if there is no room now. Without payload the buffer is null, and there is always room.
  std::optional<std::byte*> take(uint64_t bytes) {
    if (!payload_) return nullptr;
    bytes = round_up(bytes, kAlignment);
    const auto gap = std::ranges::find_if(free_, [&](ByteRange g) { return g.length >= bytes; });
    if (gap == free_.end()) return std::nullopt;
    std::byte* const buffer = memory_.data() + gap->offset;
    *gap = {gap->offset + bytes, gap->length - bytes};
    if (gap->length == 0) free_.erase(gap);
    taken_ += bytes;
    return buffer;
  }

  void give_back(std::byte* buffer, uint64_t bytes) {
    if (buffer == nullptr) return;
    const ByteRange gap{static_cast<uint64_t>(buffer - memory_.data()),
                        round_up(bytes, kAlignment)};
    taken_ -= gap.length;
    auto place = std::ranges::lower_bound(free_, gap.offset, {}, &ByteRange::offset);
    if (place != free_.begin() && (place - 1)->end() == gap.offset) {
      (--place)->length += gap.length;
    } else {
      place = free_.insert(place, gap);
    }
    if (const auto next = place + 1; next != free_.end() && next->offset == place->end()) {
      place->length += next->length;
      free_.erase(next);
    }
  }

  // Writes leave a quarter to reads.
  bool has_room_for_write(uint64_t bytes) const { return taken_ + bytes <= memory_.size() / 4 * 3; }

 private:
  const bool payload_;
  Mapping memory_;
  std::vector<ByteRange> free_;
  uint64_t taken_ = 0;
};

}  // namespace lull
