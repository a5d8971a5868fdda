#pragma once

#include <memory>

#include "cache/dirty/dirty_set.h"
#include "cache/memory/patch_store.h"
#include "policies/policy.h"

namespace lull {

// Holds the policy, shows it the dirty data, and queues what it chooses. For the loop's thread.
class DirtyBacklog final : public Backlog {
 public:
  struct Parts {
    const Geometry& geometry;
    const Tuning& tuning;
    const PatchStore& patches;
    const Intake& intake;
    DiskQueue& queue;
    DirtySet& dirty;
  };

  explicit DirtyBacklog(const Parts& parts) : parts_(parts) {}

  void set_policy(std::unique_ptr<Policy> policy);
  Policy& policy() const { return *policy_; }
  // Tells the policy of a range that has just been adopted.
  void announce(RangeId id);
  // What a journal can hold beyond memory, and whether it is about to free some.
  void set_relief(uint64_t room_bytes, bool soon) {
    room_beyond_memory_ = room_bytes;
    relief_soon_ = soon;
  }
  bool relief_soon() const { return relief_soon_; }
  // Brings load() up to date.
  void refresh(TimePoint now);
  std::optional<DirtyRange> describe(RangeId id) const;

  const Load& load() const override { return load_; }
  std::optional<DirtyRange> oldest_waiting() const override;
  std::optional<DirtyRange> next_younger(RangeId waiting) const override;
  bool still_waits(const DirtyRange& range) const override;
  void queue(RangeId range) override;
  void queue_region(ByteRange region) override;
  void queue_pool_slice(double from, double to, TimePoint stamp) override;
  void hold(RangeId range) override;
  std::optional<DirtyRange> first_held() const override;

 private:
  const Parts parts_;
  std::unique_ptr<Policy> policy_;
  std::unique_ptr<Policy> last_dispatcher_;  // Kept for what it has learnt.
  Load load_;
  TimePoint now_;
  uint64_t room_beyond_memory_ = 0;
  bool relief_soon_ = false;
};

}  // namespace lull
