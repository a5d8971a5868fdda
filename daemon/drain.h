#pragma once

#include <string>

#include "daemon/disk_registry.h"

namespace lull {

// Is told how drains get on, on the thread that waits for them.
class DrainWatcher {
 public:
  virtual ~DrainWatcher() = default;

  virtual void begin(uint64_t dirty_bytes) = 0;
  // A few times a second. With new writes, more may be left than was dirty at the beginning.
  virtual void progress(uint64_t left_bytes) = 0;
  // Follows each begin(), however the drain ends.
  virtual void end() noexcept = 0;
};

// Makes what is dirty now durable. Throws Error.
void drain_disk(const std::string& control, DrainWatcher& watcher);

// Changes settings, which for a smaller cache drains it. Throws Error or UsageError.
void change_disk(const std::string& control, const std::vector<std::string>& settings,
                 DrainWatcher& watcher);

// Syncs `device` and drains for as long as that gets anywhere, through errors too. If it then is
// stuck, kills the server and says what is dropped.
void drain_or_kill(const DiskRecord& disk, int device, DrainWatcher& watcher);

}  // namespace lull
