#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace lull {

// Moves the bytes of the disk. A simulation that cares only about time leaves them out: then these
// do nothing, and the bases may be null.
class Payload {
 public:
  explicit Payload(bool kept) : kept_(kept) {}

  bool kept() const { return kept_; }
  void copy(std::byte* to, uint64_t to_offset, const std::byte* from, uint64_t from_offset,
            uint64_t bytes) const {
    if (kept_) std::memcpy(to + to_offset, from + from_offset, bytes);
  }
  void clear(std::byte* to, uint64_t to_offset, uint64_t bytes) const {
    if (kept_) std::memset(to + to_offset, 0, bytes);
  }

 private:
  bool kept_;
};

}  // namespace lull
