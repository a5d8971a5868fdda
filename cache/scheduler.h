#pragma once

#include <memory>

#include "cache/paths/write_path.h"
#include "policies/dispatching_policy.h"

namespace lull {

// The policy's side of the engine: shows it the backlog, carries out what it decides, and feeds the
// storage from the disk queue. For the loop's thread.
class Scheduler final : public Backlog, public QueueView {
 public:
  Scheduler(CacheState& state, Waiters& waiters, WriteBack& write_back, Fetcher& fetcher,
            WritePath& write_path)
      : state_(state),
        waiters_(waiters),
        write_back_(write_back),
        fetcher_(fetcher),
        write_path_(write_path) {}

  void set_policy(std::unique_ptr<Policy> policy);
  Policy& policy() const { return *policy_; }
  void on_dirty(RangeId id);

  // Tells the intake how much more writers may add. Returns true if that was nothing until now.
  bool regulate();
  // Runs the policy and starts what can start. Returns when it has to run again at the latest.
  TimePoint run();
  std::string activity();

  const Load& load() const override { return load_; }
  const Traffic& traffic() const override { return traffic_; }
  std::optional<DirtyRange> oldest_waiting() const override;
  std::optional<DirtyRange> next_younger(RangeId waiting) const override;
  bool still_waits(const DirtyRange& range) const override;
  void queue(RangeId range) override;
  void queue_region(ByteRange region) override;
  void queue_pool_slice(double from, double to) override;
  void hold(RangeId range) override;
  std::optional<DirtyRange> first_held() const override;
  std::optional<DirtyRange> oldest_unwritten() const override;
  std::optional<DirtyRange> first_queued() const override;
  std::optional<DirtyRange> awaited() const override;
  std::optional<DirtyRange> queued_from(uint64_t offset) const override;
  bool take_rewritten(RangeId range) override;

 private:
  std::optional<DirtyRange> describe(RangeId id) const;
  void refresh();
  bool flush_needed() const;
  TimePoint flush_due() const;
  void relieve_writers();
  void dispatch_in_order();
  void dispatch_as_picked();
  Launch write(RangeId id, uint64_t max_bytes);

  CacheState& state_;
  Waiters& waiters_;
  WriteBack& write_back_;
  Fetcher& fetcher_;
  WritePath& write_path_;
  std::unique_ptr<Policy> policy_;
  DispatchingPolicy* dispatcher_ = nullptr;
  Load load_;
  Traffic traffic_;
  TimePoint now_;
  bool may_write_ = true;
  bool starved_ = false;
  uint64_t allowance_ = UINT64_MAX;
};

}  // namespace lull
