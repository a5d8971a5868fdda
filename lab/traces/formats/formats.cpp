#include "lab/traces/formats/formats.h"

#include <fmt/core.h>

#include "common/error.h"
#include "text/text.h"

namespace lull {
namespace {

bool read_text_formats(ByteSource& bytes, const TraceSource& source, TraceSink& sink) {
  constexpr uint64_t kMostTitleLines = 100;
  TextReader text(bytes);
  TableReader table(text);
  std::vector<TraceText::Title> titles;
  uint64_t comments = 0;
  bool events_lost = false;
  while (titles.size() < kMostTitleLines && !text.look_ahead().empty()) {
    const TraceText input{text, table, text.look_ahead(), titles, source, sink};
    if (input.ahead[0].find_first_not_of(" \t,;|\"") == std::string::npos) {
      text.next_line();
      continue;
    }
    for (const auto read :
         {read_fio_log, read_blkparse, read_tracepoints, read_biosnoop, read_table_trace}) {
      if (!read(input)) continue;
      sink.skip("lines above the first row", titles.size(), titles.empty() ? "" : titles[0].place);
      sink.skip("comments", comments + table.comments());
      if (events_lost) sink.note(kLostEventsNote);
      return true;
    }
    const std::string line(text.next_line().value_or(""));
    events_lost |= tells_of_lost_events(line);
    TableReader::is_comment(line) ? void(++comments) : titles.push_back({text.place(), line});
  }
  return false;
}

// Text in UTF-16 or UTF-32 has zero bytes too, but never so many in a row.
bool is_binary(std::string_view head) {
  return head.find(std::string_view("\0\0\0\0\0\0\0", 7)) != head.npos;
}

}  // namespace

std::vector<std::string> trace_format_names() {
  std::vector<std::string> names = table_format_names();
  names.insert(names.end(), {"fio", "blkparse", "blktrace", "ftrace", "perf", "biosnoop"});
  return names;
}

bool read_any_format(ByteSource& bytes, const TraceSource& source, TraceSink& sink) {
  if ((source.format.empty() || source.format == "blktrace") && source.columns.empty() &&
      read_blktrace(bytes, sink)) {
    return true;
  }
  const std::string_view head = bytes.peek(512);
  if (head.starts_with("PERFILE2"))
    throw Error(bytes.name() + " is perf's own file; give lull what perf script prints");
  if (head.starts_with("\x17\x08\x44tracing"))
    throw Error(bytes.name() + " is trace-cmd's own file; give lull what trace-cmd report prints");
  return !is_binary(head) && read_text_formats(bytes, source, sink);
}

std::string not_a_trace(const std::string& name, const TraceSource& source) {
  std::vector<std::string> names;
  for (const Columns::Column& column : source.columns.roles) {
    if (!column.name.empty()) names.push_back(quoted_text(column.name));
  }
  if (!names.empty()) return name + " has no header with all of the columns " + join(names, ", ");
  if (source.columns.complete())
    return name + " has no row that fits --columns, with numbers for the time, offset and length";
  if (!source.format.empty()) return name + " is not a trace in the format " + source.format;
  if (!source.columns.empty())
    return name + " is no table that lull knows, so --columns needs time, op, offset and length";
  return fmt::format(
      "{} is not a trace in a format that lull knows ({}); for another table, give --columns, such "
      "as time=1:us,op=2,offset=3:sectors,length=4",
      name, join(trace_format_names(), ", "));
}

}  // namespace lull
