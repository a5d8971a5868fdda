#pragma once

#include <string>
#include <vector>

namespace lull {

// Serves a disk as the file "disk" of a FUSE mount on `folder` until SIGTERM, SIGINT or SIGHUP,
// then drains it. Writes its process id to `pid_file` once it is mounted. It takes the settings as
// words because this route has a default of its own. Throws Error or UsageError.
int run_fuse_server(const std::vector<std::string>& words, const std::string& folder,
                    const std::string& pid_file);

}  // namespace lull
