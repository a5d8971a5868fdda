#pragma once

#include <array>

#include "cache/dirty/range.h"
#include "settings/settings.h"

namespace lull {

struct DiskRequest;

// A request or a range that waits for the storage, or neither.
struct Turn {
  DiskRequest* request = nullptr;
  RangeId range = kNoId;
  uint64_t offset = 0;
  TimePoint queued_at = kNever;
  uint64_t arrival = 0;  // Decides between those of one moment.

  explicit operator bool() const { return queued_at != kNever; }
};

// The reads that wait, or the writes.
class Line {
 public:
  virtual Turn first() const = 0;
  // The one with the lowest address at or after `offset`.
  virtual Turn first_from(uint64_t offset) const = 0;

 protected:
  ~Line() = default;
};

// The orders that `queue-order` names, with or without a cache.
class QueueOrders {
 public:
  // `writes` is null if none may go.
  Turn next(QueueOrder order, TimePoint now, const Line& reads, const Line* writes);
  // What next() last gave has started. The deadline order goes on from `position`.
  void took(uint64_t position);
  // The elevator goes on from here.
  void move_head(uint64_t offset) { head_ = offset; }

 private:
  enum Direction : uint8_t { kReads, kWrites };
  // The state of the deadline order.
  struct Batch {
    Direction direction = kWrites;
    uint32_t requests = 0;
    uint32_t passed_writes = 0;  // Batches of reads for which writes have waited.
  };
  using Lines = std::array<const Line*, 2>;

  Turn next_in_sweep(const Lines& lines) const;
  Turn next_by_deadline(TimePoint now, const Lines& lines);

  uint64_t head_ = 0;
  std::array<uint64_t, 2> positions_{};
  Batch batch_;
  Batch offered_;  // What the batch becomes if the last choice is taken.
};

}  // namespace lull
