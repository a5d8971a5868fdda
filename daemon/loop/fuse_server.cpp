#include "cli/command_line.h"
#include "common/system/files.h"
#include "daemon/loop/fuse_file.h"

namespace lull {
namespace {

int run_fuse_server(const Arguments& arguments) {
  // The loop driver passes on nothing else while it waits for a flush.
  const Settings settings = parse_settings(arguments.words, {.flush_stalls_reads = true});
  run_device_server(settings, [&](Disk& disk, const sigset_t& stop_signals) {
    FuseFile file(disk, arguments.get("--mount"));
    write_file(arguments.get("--pid-file"), std::to_string(getpid()));
    file.serve(stop_signals);
    disk.hurry();
  });
  return 0;
}

}  // namespace

void add_fuse_command(Commands& commands) {
  commands.push_back({"fuse-server",
                      "SETTINGS",
                      "",
                      {{"--mount", "FOLDER", "Where the disk appears as a file."},
                       {"--pid-file", "PATH", "Receives the process id once it is mounted."}},
                      run_fuse_server});
}

}  // namespace lull
