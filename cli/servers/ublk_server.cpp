#include "daemon/ublk/ublk_server.h"
#include "cli/commands.h"

namespace lull {
namespace {

int serve_ublk(const Arguments& arguments) {
  return run_ublk_server(parse_settings(arguments.words), arguments.get("--device-file"));
}

}  // namespace

Command ublk_server_command() {
  return {"ublk-server",
          "SETTINGS",
          "",
          {{"--device-file", "PATH", "Receives the device's path once it is usable."}},
          serve_ublk};
}

}  // namespace lull
