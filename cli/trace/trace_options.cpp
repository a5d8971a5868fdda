#include "cli/trace/trace_options.h"

#include "cli/print/progress_line.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {

std::vector<Command::Option> with_trace_options(std::vector<Command::Option> others) {
  others.insert(
      others.end(),
      {{"--trace-format", "NAME",
        "In place of recognising the trace: one of " + join(trace_format_names(), ", ") + "."},
       {"--columns", "KEY=COLUMN,...",
        "Where a table has what, as in time=1:us,op=2,offset=3:sectors,length=4,read=0,write=1."},
       {"--device", "ID", "Only this device of the trace, as lull trace info names it."}});
  return others;
}

TraceSource trace_source(const Arguments& arguments, std::vector<std::string> paths) {
  const std::vector<std::string> formats = trace_format_names();
  const auto parse_format = [&](const std::string& name) {
    return formats[parse_choice(name, formats)];
  };
  TraceSource source{std::move(paths),
                     arguments.parsed("--trace-format", parse_format).value_or(""),
                     arguments.parsed("--columns", Columns::parse).value_or(Columns())};
  if (arguments.has("--device")) source.device = arguments.get("--device");
  return source;
}

void print_trace_notes(const TraceSummary& summary) {
  for (const std::string& note : summary.notes) print_message("lull: note: " + note);
}

}  // namespace lull
