#include <fmt/core.h>

#include "cli/commands.h"
#include "cli/trace/trace_options.h"

namespace lull {
namespace {

int show_trace(const Arguments& arguments) {
  const TraceSummary summary = summarise_trace(trace_source(arguments, arguments.words));
  fmt::print("{}", arguments.has("--json") ? summary.json() : summary.text());
  return 0;
}

}  // namespace

Command trace_info_command() {
  return {"trace info", "FILE...",
          "Show what lull reads in a trace, and what it skips. A FILE of - is standard input.",
          with_trace_options({{"--json", "", "Print JSON."}}), show_trace};
}

}  // namespace lull
