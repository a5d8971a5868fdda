#pragma once

#include <cstdint>
#include <optional>

#include "common/bytes.h"
#include "common/time.h"

namespace lull {

using RangeId = uint32_t;

// Adjacent sectors of one page that became dirty together, or a patch, or a zeroed range, or
// a group of pages that only the journal holds, of which `bytes` is just one.
// A range *waits* until it is queued, and is gone once it is durable.
struct DirtyRange {
  enum class Kind : uint8_t { kData, kPatch, kZero, kLogged };

  RangeId id = 0;  // Used again after the range is gone; `id` and `since` together never are.
  Kind kind = Kind::kData;
  bool fills_page = false;  // Every sector of its page is dirty now.
  bool failed = false;      // The storage has refused it before.
  ByteRange bytes;
  TimePoint since;        // Its oldest write. Rewrites leave it alone.
  bool discards = false;  // A zeroed range that the storage need not write.
};

// The state of the cache and of the disk queue. Always current, also just after Backlog::queue().
struct Load {
  uint32_t page_bytes = 0;
  uint64_t cluster_bytes = 0;   // The largest merged write; 0 if merging is off.
  uint64_t write_rate = 0;      // The most bytes a second; 0 if there is no limit.
  uint64_t memory_bytes = 0;    // Writers wait when this much memory is dirty.
  uint64_t capacity_bytes = 0;  // The same, with what a journal can hold beyond it.
  // The dirty data that is neither queued nor written, which is still the policy's to decide on.
  uint64_t waiting_bytes = 0;
  uint64_t waiting_ranges = 0;
  uint64_t held_ranges = 0;
  // What waits takes over three quarters of the memory or of the ranges, so the oldest data should
  // go early while this holds. It stays off while a journal is about to free memory, and a full
  // journal does not set it: the engine relieves that itself.
  bool pressure = false;

  // Requests in the disk queue or with the storage. Adjacent queued ranges count one by one.
  uint64_t queue_length = 0;
  double queue_length_seconds = 0;  // Its integral over time since the start.
  Duration idle_time{};             // For how long it has been zero, in total.
  uint64_t queued_bytes = 0;        // The size of those requests.
  uint64_t submitted_bytes = 0;     // All reads and ranges that have ever entered the queue.
  uint64_t queued_ranges = 0;       // The ranges among them that still wait in the queue.
};

// What a policy sees of the dirty data, and its handle on the disk queue.
class Backlog {
 public:
  virtual const Load& load() const = 0;

  // The waiting ranges by age.
  virtual std::optional<DirtyRange> oldest_waiting() const = 0;
  virtual std::optional<DirtyRange> next_younger(RangeId waiting) const = 0;
  // Whether a range that was seen earlier still waits.
  virtual bool still_waits(const DirtyRange& range) const = 0;

  // Puts a waiting or held range into the disk queue.
  virtual void queue(RangeId range) = 0;
  // Queues the waiting data and patches that start in `region`, in address order.
  virtual void queue_region(ByteRange region) = 0;
  // Queues what waits in the pages from `from` to `to`, as fractions of the pool, and is no younger
  // than `stamp`. Patches and zeroed ranges have no page, so they are left.
  virtual void queue_pool_slice(double from, double to, TimePoint stamp) = 0;

  // Sets a waiting range aside in a first-in, first-out list. A flush takes it from there.
  virtual void hold(RangeId range) = 0;
  virtual std::optional<DirtyRange> first_held() const = 0;

 protected:
  ~Backlog() = default;
};

}  // namespace lull
