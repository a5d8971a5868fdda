#pragma once

#include <span>

#include "lab/traces/sink.h"
#include "lab/traces/trace.h"
#include "text/table_reader.h"

// The formats of traces. They throw Error for a bad row.
namespace lull {

// Reads one unpacked file. Returns false if it is in no format that `source` allows.
bool read_any_format(ByteSource& bytes, const TraceSource& source, TraceSink& sink);
// The message for that.
std::string not_a_trace(const std::string& name, const TraceSource& source);

// A text file, at a line where a trace may begin.
struct TraceText {
  struct Title {
    std::string place;
    std::string line;
  };

  TextReader& text;
  TableReader& table;
  const std::deque<std::string>& ahead;  // That line and more, until any is read.
  const std::vector<Title>& titles;      // The lines above it, without comments.
  const TraceSource& source;
  TraceSink& sink;

  // Whether the user allows this format.
  bool may_be(std::string_view format) const {
    return source.format.empty() || source.format == format;
  }
  // The same for one that is no table, and so has no columns to name.
  bool may_be_log(std::string_view format) const {
    return may_be(format) && source.columns.empty();
  }
  // Splits the first line at each separator in turn, until `fits()`. Returns that separator.
  template <typename Fits>
  std::optional<char> split_until(Fits fits) const {
    for (const char separator : TableReader::kSeparators) {
      if (table.split(ahead[0], separator) > 0 && fits()) return separator;
    }
    return std::nullopt;
  }
  void begin(std::string_view format) const {
    sink.begin(format, text.path(), [&reader = text] { return reader.place(); });
  }
};

// If a trace of its kind begins here, each reads the whole file and returns true.
bool read_table_trace(const TraceText& input);
bool read_fio_log(const TraceText& input);
bool read_blkparse(const TraceText& input);
bool read_tracepoints(const TraceText& input);
bool read_biosnoop(const TraceText& input);
bool read_blktrace(ByteSource& bytes, TraceSink& sink);

// Whether a line that is no event is a tracer's word that some are missing, and the note for that.
bool tells_of_lost_events(std::string_view line);
inline constexpr const char* kLostEventsNote =
    "the tracer lost or overwrote events, so requests are missing";

std::vector<std::string> table_format_names();

}  // namespace lull
