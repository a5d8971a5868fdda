#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "daemon/disk_registry.h"
#include "host/control/control_protocol.h"

namespace lull {
namespace {

int change_settings(const Arguments& arguments) {
  ask_control(find_control(arguments.words[0]), "set",
              {arguments.words.begin() + 1, arguments.words.end()});
  return 0;
}

}  // namespace

Command set_command() {
  return {"set",
          "DISK SETTINGS",
          "Change settings of a running disk: all of them, or none.",
          {},
          change_settings};
}

}  // namespace lull
