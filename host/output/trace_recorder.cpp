#include "host/output/trace_recorder.h"

#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "host/output/output_file.h"

namespace lull {

TraceRecorder::TraceRecorder(const std::string& path)
    : path_(path),
      fd_(open_output(path, OutputKind::kTrace)),
      lines_(std::string(kTraceColumns) + "\n") {}

void TraceRecorder::record(const Request& request) {
  const auto op = static_cast<size_t>(request.op);
  if (op >= kTraceLetters.size()) return;
  const Lock guard(mutex_);
  const TimePoint now = std::chrono::steady_clock::now();
  started_ = std::min(started_, now);
  fmt::format_to(std::back_inserter(lines_), "{:.6f},{},{},{},{:d}\n", to_seconds(now - started_),
                 kTraceLetters[op], request.offset, request.length, request.fua);
  if (lines_.size() >= 64 * kKiB) write_out();
}

void TraceRecorder::write_out() {
  if (fd_ && !write_all(fd_.get(), lines_)) {
    log::error("trace-file: cannot write {}: {}; recording stops", path_, errno_text(errno));
    fd_.reset();
  }
  lines_.clear();
}

}  // namespace lull
