#pragma once

#include <memory>

#include "cache/schedule/policy_view.h"

namespace lull {

// Runs the policy, and feeds the storage from the disk queue: in the queue's order, or as a
// dispatching policy picks. For the loop's thread.
class Scheduler {
 public:
  struct Parts {
    const EventLoop& loop;
    const Tuning& tuning;
    DiskQueue& queue;
    DirtySet& dirty;
    DirtyBacklog& backlog;
    WriteBack& write_back;
    Fetcher& fetcher;
    LogFetcher& log_fetcher;
    Throttle& throttle;
    StorageFlush& storage_flush;
    PolicyView& view;
  };

  explicit Scheduler(const Parts& parts) : parts_(parts) {}

  void set_policy(std::unique_ptr<Policy> policy);

  // Throttle::regulate(), with what the policy allows now.
  bool regulate();
  // Runs the policy and starts what can start. Returns when it has to run again at the latest.
  TimePoint run();
  std::string activity();

 private:
  void refresh();
  void relieve_memory();
  void dispatch_in_order();
  void dispatch_as_picked();
  Launch start(DiskRequest& request, uint64_t max_bytes);
  Launch write(RangeId id, uint64_t max_bytes);

  const Parts parts_;
  DispatchingPolicy* dispatcher_ = nullptr;
  TimePoint now_;
  bool may_write_ = true;
};

}  // namespace lull
