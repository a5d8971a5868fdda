#pragma once

#include <string>
#include <vector>

#include "daemon/disk_registry.h"
#include "daemon/process.h"

// Starting the process that serves a disk.
namespace lull {

// For the server of an attached disk. It outlives the caller, and leaves its output in the file
// "log" of the disk's folder and its exit status in "status".
Child::Options server_child_options(const DiskRecord& disk);

// Starts `lull COMMAND... -- SETTINGS...` as the disk's server. Destruction ends it unless it has
// been released.
Child start_own_server(const DiskRecord& disk, std::vector<std::string> command,
                       const std::vector<std::string>& settings);

// The server of an attached disk logs to a file, where the user would miss its warnings at start.
void print_server_messages(const DiskRecord& disk);

// Waits until the child has written to `path`, and meanwhile prints the warnings and the progress
// in its log. If it ends first, throws the rest of the log, as the UsageError, RouteError or Error
// that its status stands for.
std::string await_text_in(const std::string& path, Child& child, const std::string& log);

}  // namespace lull
