#pragma once

#include <cstdint>
#include <optional>

#include "common/bytes.h"
#include "common/time.h"

namespace lull {

using RangeId = uint32_t;

// Adjacent sectors of one page that became dirty together, or a patch, or a zeroed range.
// A range *waits* until it is queued, and is gone once it is durable.
struct DirtyRange {
  enum class Kind : uint8_t { kData, kPatch, kZero };

  RangeId id = 0;  // Used again after the range is gone; `id` and `since` together never are.
  Kind kind = Kind::kData;
  bool fills_page = false;  // Every sector of its page is dirty now.
  bool failed = false;      // The storage has refused it before.
  ByteRange bytes;
  TimePoint since;  // Its oldest write. Rewrites leave it alone.
};

// The state of the cache and of the disk queue. Always current, also just after Backlog::queue().
struct Load {
  uint64_t disk_bytes = 0;
  uint32_t page_bytes = 0;
  uint64_t cluster_bytes = 0;   // The largest merged write; 0 if merging is off.
  uint64_t capacity_bytes = 0;  // Writers wait when this much memory is dirty.
  // The dirty memory that is neither queued nor written, which is still the policy's to decide on.
  uint64_t waiting_bytes = 0;
  uint64_t waiting_ranges = 0;
  uint64_t held_ranges = 0;
  // The cache or the journal is nearly full: the oldest data should go early, while this holds.
  bool pressure = false;

  // Requests in the disk queue or with the storage. Adjacent queued ranges count one by one.
  uint64_t queue_length = 0;
  double queue_length_seconds = 0;  // Its integral over time since the start.
  Duration idle_time{};             // For how long it has been zero, in total.
  uint64_t queued_bytes = 0;        // The size of those requests.
  uint64_t submitted_bytes = 0;     // All that has ever entered the disk queue.

  // For a policy that picks each request itself.
  std::optional<uint32_t> queue_depth;  // The most at once, if the user or the storage says.
  uint32_t reads_waiting = 0;
  uint32_t reads_in_flight = 0;
  uint32_t writes_in_flight = 0;
  bool flush_in_flight = false;
  uint64_t queued_ranges = 0;
  uint64_t queued_runs = 0;
  uint64_t unwritten_bytes = 0;  // Of data that is waiting, held or queued.
  uint64_t unwritten_runs = 0;   // How many separate pieces that is.
  uint64_t unwritten_patches = 0;
  uint64_t unwritten_zeroes = 0;
  uint64_t zero_bytes_to_write = 0;  // Of those zeroes, where the storage has to write them.
  uint64_t failed_ranges = 0;
  uint64_t barriers = 0;                  // Storage flushes that flush=ordered still owes.
  TimePoint oldest_unflushed = kNever;    // The oldest `since` of what is written but not durable.
  bool flush_needed = false;              // Someone waits for nothing but a storage flush.
  TimePoint client_waits_since = kNever;  // For a flush, a drain or a FUA write.
  bool client_flushes = false;            // It has sent a flush that only the storage can answer.
  bool writers_wait = false;
  bool may_write = true;
  bool backing_off = false;  // Ranges that have failed wait outside the disk queue.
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
  // Queues what waits in the pages from `from` to `to`, as fractions of the pool. Patches and
  // zeroed ranges have no page, so they are left.
  virtual void queue_pool_slice(double from, double to) = 0;

  // Sets a waiting range aside in a first-in, first-out list. A flush takes it from there.
  virtual void hold(RangeId range) = 0;
  virtual std::optional<DirtyRange> first_held() const = 0;

  // For a policy that picks each request itself; these offer only what may be written now.
  virtual std::optional<DirtyRange> oldest_unwritten() const = 0;
  virtual std::optional<DirtyRange> first_queued() const = 0;
  // A queued range that a FUA write waits for.
  virtual std::optional<DirtyRange> awaited() const = 0;
  // The first queued range at or after `offset`.
  virtual std::optional<DirtyRange> queued_from(uint64_t offset) const = 0;
  // Whether the range was rewritten since it became dirty, or since this was last asked.
  virtual bool take_rewritten(RangeId range) = 0;

 protected:
  ~Backlog() = default;
};

}  // namespace lull
