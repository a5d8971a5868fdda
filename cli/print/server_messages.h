#pragma once

#include "cli/print/progress_line.h"
#include "common/system/files.h"
#include "daemon/disk_registry.h"
#include "text/text.h"

namespace lull {

// The server of an attached disk logs to a file, where the user would miss its warnings at start.
inline void print_server_messages(const DiskRecord& disk) {
  for (const std::string& line : split(read_small_file(disk.path("log")), '\n')) {
    if (line.starts_with("lull:")) print_message(line);
  }
}

}  // namespace lull
