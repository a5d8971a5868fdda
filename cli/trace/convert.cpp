#include <fmt/format.h>

#include "cli/commands.h"
#include "cli/print/progress_line.h"
#include "cli/trace/trace_options.h"
#include "common/system/files.h"
#include "host/output/output_file.h"

namespace lull {
namespace {

int convert_trace(const Arguments& arguments) {
  const Trace trace(trace_source(arguments, arguments.words));
  print_message("lull: " + trace.summary().line());
  print_trace_notes(trace.summary());

  std::string lines = fmt::format("{},after_flush\n", kTraceColumns);
  const auto write_out = [&] {
    if (!write_all(STDOUT_FILENO, lines)) throw_errno("cannot write the result");
    lines.clear();
  };
  Trace::Replay replay(trace);
  while (const auto event = replay.next()) {
    fmt::format_to(std::back_inserter(lines), "{}.{:09},{},{},{},{:d},{:d}\n", event->time / 1s,
                   (event->time % 1s).count(), kTraceLetters[static_cast<size_t>(event->op)],
                   event->bytes.offset, event->bytes.length, event->fua, event->after_flush);
    if (lines.size() >= 64 * kKiB) write_out();
  }
  write_out();
  return 0;
}

}  // namespace

Command trace_convert_command() {
  return {"trace convert", "FILE...", "Print a trace as lull's own CSV, sorted by time.",
          with_trace_options({}), convert_trace};
}

}  // namespace lull
