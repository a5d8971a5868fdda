#pragma once

#include <functional>
#include <optional>
#include <string>

#include "cache/backlog/collector.h"
#include "cache/direct/handover.h"
#include "cache/resize/client_gate.h"
#include "cache/transfer/log_fetcher.h"

namespace lull {

// Finds the moment at which the size of the cache or of the disk can change. A change that needs an
// empty cache has to wait for write-back. Meanwhile reads go on, and writers stand
// still only for the last few writes. For the loop's thread.
class Resizer {
 public:
  struct Parts {
    Wakeup& wakeup;
    const Storage& storage;
    const Geometry& geometry;
    const Tuning& tuning;
    const DirtySet& dirty;
    Collector& collector;
    const Recorder& recorder;
    const WriteBack& write_back;
    const LogFetcher& log_fetcher;
    Handover& handover;
    ClientGate& gate;
  };
  struct Change {
    // Whether nothing may be dirty or under way.
    bool needs_rest = false;
    // Runs while no client's thread is in the cache. It may throw Error.
    std::function<void()> apply;
    // Is told why it has failed, or nothing.
    std::function<void(const std::string& failure)> done;
  };

  explicit Resizer(const Parts& parts) : parts_(parts) {}

  // One at a time.
  void begin(Change change);
  // While this holds, all that is dirty should be written.
  bool empties_cache() const { return change_ && change_->needs_rest; }
  // Whether the backlog has to shrink. Requests that were let in before the pause have to finish.
  bool awaits_less_backlog() const { return empties_cache() && !parts_.handover.paused(); }
  uint64_t backlog_bytes() const;
  // Once in each turn of the loop.
  void run();

 private:
  std::optional<std::string> attempt();

  const Parts parts_;
  std::optional<Change> change_;
};

}  // namespace lull
