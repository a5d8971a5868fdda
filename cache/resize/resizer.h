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
// empty cache has to wait for write-back. Meanwhile reads go on, and writers get half of the
// storage's speed, so that they stand still only for the last few writes. For the loop's thread.
class Resizer {
 public:
  struct Parts {
    Wakeup& wakeup;
    const Storage& storage;
    const Geometry& geometry;
    const Tuning& tuning;
    const Meters& meters;
    const DirtySet& dirty;
    Collector& collector;
    const Durability& durability;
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
  // How many more ranges may become dirty.
  uint64_t allowance() const;
  // Once in each turn of the loop.
  void run();

 private:
  uint64_t backlog_bytes() const;
  std::optional<std::string> attempt();

  const Parts parts_;
  std::optional<Change> change_;
  uint64_t first_backlog_bytes_ = 0;
  uint64_t first_written_bytes_ = 0;
};

}  // namespace lull
