#pragma once

#include <memory>

#include "cache/paths/fua_path.h"
#include "cache/schedule/throttle.h"
#include "cache/transfer/log_queue.h"
#include "policies/dispatching_policy.h"

namespace lull {

// Runs the policy, and feeds the storage from the disk queue: in the queue's order, or as a
// dispatching policy picks. For the loop's thread.
class Scheduler final : public QueueView {
 public:
  struct Parts {
    const EventLoop& loop;
    Storage& storage;
    const Tuning& tuning;
    PagePool& pool;
    DirtyQuota& quota;
    Intake& intake;
    DiskQueue& queue;
    DirtySet& dirty;
    DirtyBacklog& backlog;
    const Bypass* bypass;
    FlushRule& flush_rule;
    WriteBack& write_back;
    Fetcher& fetcher;
    FuaPath& fua_path;
    const LoggedPages& logged;
    LogFetcher& log_fetcher;
    Throttle& throttle;
    LogQueue* log_queue;  // Null unless a journal shares the disk.
  };

  explicit Scheduler(const Parts& parts) : parts_(parts) {}

  void set_policy(std::unique_ptr<Policy> policy);

  // Tells the intake how much more writers may add. Returns true if that was nothing until now.
  bool regulate();
  // Runs the policy and starts what can start. Returns when it has to run again at the latest.
  TimePoint run();
  std::string activity();

  const Traffic& traffic() const override;
  std::optional<DirtyRange> oldest_unwritten() const override;
  std::optional<DirtyRange> first_queued() const override;
  std::optional<DirtyRange> awaited() const override;
  std::optional<DirtyRange> queued_from(uint64_t offset) const override;
  bool take_rewritten(RangeId range) override;
  bool may_stay(RangeId range) override;

 private:
  void refresh();
  TimePoint log_waits_since() const {
    return parts_.log_queue != nullptr ? parts_.log_queue->waiting_since() : kNever;
  }
  bool flush_needed() const;
  TimePoint flush_due() const;
  void relieve_memory();
  void dispatch_in_order();
  void dispatch_as_picked();
  void flush();
  Launch write(RangeId id, uint64_t max_bytes);

  const Parts parts_;
  DispatchingPolicy* dispatcher_ = nullptr;
  mutable Traffic traffic_;
  TimePoint now_;
  bool may_write_ = true;
  bool starved_ = false;
};

}  // namespace lull
