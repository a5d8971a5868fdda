#pragma once

#include <deque>
#include <memory>

#include "lab/traces/columns.h"
#include "lab/traces/spool.h"
#include "lab/traces/summary.h"

namespace lull {

// What to read, and what the user has said about it.
struct TraceSource {
  std::vector<std::string> paths;  // The parts of one trace. "-" is standard input.
  std::string format;              // Empty to go by the content.
  Columns columns;
  std::optional<std::string> device;
};

std::vector<std::string> trace_format_names();
// All the files of a trace. One of the files that blktrace writes for each processor, or the start
// of their names, stands for all of them.
std::vector<std::string> trace_files(const std::vector<std::string>& paths);

// Reads a trace in any of the formats of docs/traces.md, and keeps nothing of it. Throws Error,
// with the file, the line and the cause.
TraceSummary summarise_trace(const TraceSource& source);

// A trace that has been read whole, so that a bad row is found before any run.
class Trace {
 public:
  // One pass over the requests, in the order of time. Several threads may each have one.
  class Replay {
   public:
    explicit Replay(const Trace& trace) : trace_(trace), records_(trace.spool_.read()) {}

    std::optional<TraceEvent> next();

   private:
    bool is_repeat(const Spool::Record& record);

    const Trace& trace_;
    Spool::Reader records_;
    std::optional<Duration> origin_;
    std::optional<TraceEvent> after_preflush_;
    std::deque<Spool::Record> requeued_;
  };

  // Throws as summarise_trace() does.
  explicit Trace(const TraceSource& source);

  const TraceSummary& summary() const { return summary_; }
  // The size of a disk for it.
  uint64_t disk_bytes() const { return std::max(round_up(summary_.end_bytes, kMiB), kMiB); }

 private:
  Spool spool_;
  const TraceSummary summary_;
};

}  // namespace lull
