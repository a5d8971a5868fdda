#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "cli/print/status_text.h"
#include "daemon/disk_registry.h"

namespace lull {
namespace {

int show_status(const Arguments& arguments) {
  arguments.at_most_one_of({"--json", "--prometheus"});
  const Json statistics = ask_control(find_control(arguments.words[0]), "status");
  if (arguments.has("--json")) {
    fmt::print("{}\n", json_text(statistics, 2));
  } else {
    fmt::print("{}", arguments.has("--prometheus") ? prometheus_text(statistics)
                                                   : status_text(statistics));
  }
  return 0;
}

}  // namespace

Command status_command() {
  return {"status",
          "DISK",
          "Show a disk's state and statistics.",
          {{"--json", "", "As JSON."}, {"--prometheus", "", "In Prometheus's text format."}},
          show_status,
          false,
          "lull status lull0"};
}

}  // namespace lull
