#pragma once

#include <array>
#include <atomic>
#include <vector>

#include "journal/journal.h"

namespace lull {

// Remembers, in a fixed space, which places on the disk have an entry after the log's tail. It may
// name a place that has none, but never the reverse. One thread at a time notes, and any may ask.
// In each call, `tail` counts the appends that the log has let go of.
class LiveFilter {
 public:
  // All places count as having an entry at `floor`.
  LiveFilter(uint64_t log_bytes, Journal::Position floor);

  void note(ByteRange bytes, Journal::Position position, Journal::Position tail);
  // For a page, which lies within one large unit.
  bool has_entry(ByteRange page, Journal::Position tail) const;

  uint64_t bytes() const { return small_.bytes() + large_.bytes(); }

 private:
  // A cell holds a place's fingerprint and the position of its last entry, and is free again once
  // the tail has passed that. A place may be in either of two buckets. If both are full, the first
  // answers yes for all its places until the tail has passed.
  class Table {
   public:
    explicit Table(uint64_t cells);

    void note(uint64_t place, Journal::Position position, Journal::Position tail);
    bool has_entry(uint64_t place, Journal::Position tail) const;
    uint64_t bytes() const { return buckets_.size() * sizeof(Bucket); }

   private:
    struct alignas(64) Bucket {
      std::array<std::atomic<uint64_t>, 7> cells{};
      std::atomic<Journal::Position> overflow{0};
    };
    struct Key {
      std::array<size_t, 2> buckets;
      uint64_t fingerprint;
    };

    Key key_of(uint64_t place) const;

    std::vector<Bucket> buckets_;
  };

  Table small_;
  Table large_;
  const Journal::Position floor_;
};

}  // namespace lull
