#pragma once

#include "lab/fio_job.h"
#include "lab/load_driver.h"

namespace lull {

// Runs on the real clock, each with a server and scratch storage of its own. `settings` name no
// storage. Each ends with a drain. They throw Error, also when interrupted, and leave nothing
// behind.
struct LiveRun {
  std::vector<std::string> settings;
  uint64_t disk_bytes = 0;
  bool journal = false;
  Duration duration{};  // If not zero, a job or a command is ended after it.

  RunResult send(const LabLoad& load) const;
  RunResult run_fio(const FioJob& job) const;
  // The shell command gets an attached device's path, as $1 and $device, or in place of {}.
  RunResult run_command(const std::string& command) const;
};

}  // namespace lull
