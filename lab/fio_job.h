#pragma once

#include <string>
#include <vector>

#include "lab/fio_layout.h"

namespace lull {

// A fio job file, made to run on fio's NBD engine: its files are regions of the one disk, and it
// asks for durability in the one way that the engine knows.
class FioJob {
 public:
  // Throws Error, naming what cannot be run in this way.
  explicit FioJob(const std::string& path);

  uint64_t least_disk_bytes() const { return layout_.least_disk_bytes(); }
  // Where the run differs from what the file asks for.
  const std::vector<std::string>& notes() const { return layout_.notes(); }
  // The disk has that least size, unless a larger one is given.
  std::string text(const std::string& uri, uint64_t disk_bytes = 0) const;

 private:
  void read(const std::string& path, int depth);
  void close_section();

  FioOptions global_;
  FioOptions section_;  // With what it has from the [global] sections above it.
  bool in_job_ = false;
  // Each ends with a job, except for the last.
  std::vector<std::string> parts_{1};
  std::vector<FioOptions> jobs_;
  FioLayout layout_;
};

}  // namespace lull
