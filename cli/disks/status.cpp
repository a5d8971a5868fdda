#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cli/command_line.h"
#include "cli/print/status_text.h"
#include "daemon/drain.h"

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

void add_control_commands(Commands& commands) {
  commands.push_back(
      {"status",
       "DISK",
       "Show a disk's state and statistics.",
       {{"--json", "", "As JSON."}, {"--prometheus", "", "In Prometheus's text format."}},
       show_status});
  commands.push_back({"set",
                      "DISK SETTINGS",
                      "Change settings of a running disk: all of them, or none.",
                      {},
                      [](const Arguments& arguments) {
                        ask_control(find_control(arguments.words[0]), "set",
                                    {arguments.words.begin() + 1, arguments.words.end()});
                        return 0;
                      }});
  commands.push_back({"drain",
                      "DISK",
                      "Make what is dirty now durable on the storage.",
                      {},
                      [](const Arguments& arguments) {
                        drain_with_progress(find_control(arguments.words[0]));
                        return 0;
                      }});
}

}  // namespace lull
