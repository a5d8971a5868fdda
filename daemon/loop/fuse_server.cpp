#include "daemon/loop/fuse_server.h"

#include "common/system/files.h"
#include "daemon/loop/fuse_file.h"

namespace lull {

int run_fuse_server(const std::vector<std::string>& words, const std::string& folder,
                    const std::string& pid_file) {
  // The loop driver passes on nothing else while it waits for a flush.
  const Settings settings = parse_settings(words, {.flush_stalls_reads = true});
  return run_device_server(settings, [&](Disk& disk, const sigset_t& stop_signals) {
    FuseFile file(disk, folder, largest_device_request(plays_a_device(settings)));
    write_file(pid_file, std::to_string(getpid()));
    file.serve(stop_signals);
    disk.hurry();
  });
}

}  // namespace lull
