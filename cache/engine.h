#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "cache/request.h"
#include "cache/stats/statistics.h"
#include "common/loop/event_loop.h"
#include "journal/recovery/backlog.h"
#include "settings/settings.h"
#include "storage/storage.h"

namespace lull {

class DirtySet;

struct EngineOptions {
  Journal* journal = nullptr;
  // False for simulations that care only about time: no bytes are copied or kept.
  bool payload = true;
  // Told how many ranges entered the disk queue together.
  std::function<void(TimePoint when, uint64_t ranges)> on_burst;
  // The journal and the storage are one physical disk.
  bool journal_shares_disk = false;
  // The cache can grow to this size. That reserves addresses, and no memory.
  uint64_t most_cache_bytes = 0;
};

// What is wrong with a storage for as long as it is used, or nothing.
std::string warning_about(const StorageInfo& storage);

// The write-behind cache in front of one storage. The loop, the storage and the journal must
// outlive it, except that a storage with requests in flight must be destroyed first. Destruction
// writes nothing, like a power cut: send Op::kDrain before it.
//
// submit() is for any thread, the rest for the loop's.
class Engine {
 public:
  // Takes all its memory here. Throws Error.
  Engine(EventLoop& loop, Storage& storage, const Settings& settings, EngineOptions options = {});
  ~Engine();
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  // Throws UsageError, as the constructor would, if the settings do not suit the storage or a log
  // of this size. 0 stands for no journal.
  static void check(const Settings& settings, const StorageInfo& storage, uint64_t log_bytes);

  // How much of a log's backlog restore() is sure to take.
  static BacklogLimits backlog_limits(const Settings& settings, const StorageInfo& storage);
  // Before the loop runs: makes dirty what the journal still holds from a crash, and starts to
  // write it back. Throws Error.
  void restore(const LogBacklog& backlog);

  // Returns true if the request was done on the spot, and then does not call complete().
  bool submit(Request& request);

  // Takes over the settings that may change at run time, apart from cache-size. Changes nothing if
  // it throws.
  void reconfigure(const Settings& settings);

  // Is told why a change of size has failed, and so has changed nothing, or else nothing. It is
  // called later, and only then may the next change begin.
  using Resized = std::function<void(const std::string& failure)>;
  // A larger cache is there at once. A smaller one waits until all that is dirty is durable. Throws
  // UsageError for a size that no cache can have.
  void resize_cache(uint64_t bytes, Resized done);
  // The storage, and the header of a journal, must have this size already.
  void grow_disk(uint64_t bytes, Resized done);
  // For any thread.
  uint64_t disk_bytes() const;

  // From now on writes everything as soon as it can. For a server that is told to stop.
  void hurry();

  Statistics statistics();
  // Statistics::Cache::dirty_bytes alone, for frequent sampling.
  uint64_t dirty_bytes();
  // Why a drain fails, where that is not just a write that the storage refuses. Otherwise nothing.
  std::string failure() const;
  // What is not yet durable on the storage, merged and in address order.
  std::vector<ByteRange> unwritten();
  // For tests, which recount its totals.
  const DirtySet& dirty_set() const;

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace lull
