#pragma once

#include "cli/command_line.h"
#include "lab/traces/trace.h"

namespace lull {

// `others`, and then the options that say how a trace is read.
std::vector<Command::Option> with_trace_options(std::vector<Command::Option> others);
// Throws UsageError.
TraceSource trace_source(const Arguments& arguments, std::vector<std::string> paths);
// On standard error.
void print_trace_notes(const TraceSummary& summary);

}  // namespace lull
