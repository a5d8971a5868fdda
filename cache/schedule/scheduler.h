#pragma once

#include <memory>

#include "cache/paths/fua_path.h"
#include "cache/paths/write_path.h"
#include "cache/resize/resizer.h"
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
    Meters& meters;
    PagePool& pool;
    DirtyQuota& quota;
    Intake& intake;
    DiskQueue& queue;
    DirtySet& dirty;
    DirtyBacklog& backlog;
    Durability& durability;
    WriteBack& write_back;
    Fetcher& fetcher;
    WritePath& write_path;
    FlushPath& flush_path;
    const LoggedPages& logged;
    LogFetcher& log_fetcher;
    const Resizer& resizer;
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
  bool may_stay(RangeId range) override { return parts_.durability.may_stay(range); }

 private:
  void refresh();
  bool writers_wait() const;
  // `limit` is the policy's, and `allowance` what the journal leaves of it.
  std::optional<WaitCause> wait_cause(Allowance limit, uint64_t allowance) const;
  bool short_of_ranges() const;
  bool short_of_pages() const { return parts_.quota.used() >= parts_.quota.limit() / 4 * 3; }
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
  uint64_t policy_allowance_ = UINT64_MAX;
  uint64_t allowance_ = UINT64_MAX;
};

}  // namespace lull
