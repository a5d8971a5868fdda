#include "daemon/loop/fuse_server.h"
#include "cli/commands.h"

namespace lull {
namespace {

int serve_fuse(const Arguments& arguments) {
  return run_fuse_server(arguments.words, arguments.get("--mount"), arguments.get("--pid-file"));
}

}  // namespace

Command fuse_server_command() {
  return {"fuse-server",
          "SETTINGS",
          "",
          {{"--mount", "FOLDER", "Where the disk appears as a file."},
           {"--pid-file", "PATH", "Receives the process id once it is mounted."}},
          serve_fuse};
}

}  // namespace lull
