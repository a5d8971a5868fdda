#include "lab/traces/trace.h"

#include <fcntl.h>

#include <algorithm>
#include <filesystem>

#include "common/error.h"
#include "common/system/files.h"
#include "lab/traces/formats/formats.h"
#include "lab/traces/unpack.h"
#include "text/text.h"

namespace lull {
namespace {

// Of "sda.blktrace.3.gz", that is "sda.blktrace." and ".gz".
std::optional<std::pair<std::string, std::string>> around_cpu_number(const std::string& name) {
  constexpr std::string_view kMark = ".blktrace.";
  const size_t mark = name.rfind(kMark);
  if (mark == name.npos) return std::nullopt;
  const size_t start = mark + kMark.size();
  const size_t end = std::min(name.find_first_not_of("0123456789", start), name.size());
  if (end == start) return std::nullopt;
  return std::pair(name.substr(0, start), name.substr(end));
}

std::vector<std::string> files_of_all_cpus(const std::filesystem::path& path) {
  std::error_code ignored;
  const std::string name = path.filename();
  const bool exists = std::filesystem::exists(path, ignored);
  const auto pattern = around_cpu_number(exists                        ? name
                                         : name.ends_with(".blktrace") ? name + ".0"
                                                                       : name + ".blktrace.0");
  std::vector<std::string> files;
  if (!pattern) return files;
  for (const auto& entry : std::filesystem::directory_iterator(path.parent_path() / ".", ignored)) {
    const std::string other = entry.path().filename();
    if (around_cpu_number(other) == pattern) files.push_back(path.parent_path() / other);
  }
  std::ranges::sort(files);
  return files;
}

std::unique_ptr<ByteSource> open_trace_file(const std::string& path) {
  if (path != "-") return std::make_unique<FileSource>(path);
  if (isatty(STDIN_FILENO) != 0) throw UsageError("standard input is a terminal; pipe a trace in");
  return std::make_unique<FileSource>(UniqueFd(fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)),
                                      "standard input");
}

TraceSummary read_trace(const TraceSource& source, Spool* spool) {
  TraceSink sink(source.device, spool);
  const std::vector<std::string> files = trace_files(source.paths);
  std::string name;
  bool strangers = false;
  for (const std::string& path : files) {
    const auto file = open_trace_file(path);
    if (name.empty()) name = file->name();
    unpack(*file, [&](ByteSource& bytes, bool in_archive) {
      if (bytes.peek(1).empty() || read_any_format(bytes, source, sink)) return;
      if (!in_archive) throw Error(not_a_trace(bytes.name(), source));
      strangers = true;
      sink.skip("files of the archive that are no traces", 1, bytes.name());
    });
  }
  if (!sink.begun()) throw Error(strangers ? not_a_trace(name, source) : name + " is empty");
  if (files.size() > source.paths.size())
    sink.note("the files of all " + std::to_string(files.size()) + " processors were read");
  return sink.finish(name);
}

}  // namespace

std::vector<std::string> trace_files(const std::vector<std::string>& paths) {
  std::vector<std::string> all;
  for (const std::string& path : paths) {
    std::vector<std::string> files = files_of_all_cpus(path);
    if (files.empty()) files = {path};
    for (const std::string& file : files) {
      if (std::ranges::none_of(all, [&](const std::string& had) { return same_file(had, file); }))
        all.push_back(file);
    }
  }
  return all;
}

TraceSummary summarise_trace(const TraceSource& source) {
  return read_trace(source, nullptr);
}

Trace::Trace(const TraceSource& source) : summary_(read_trace(source, &spool_)) {
  spool_.sort();
}

std::optional<TraceEvent> Trace::Replay::next() {
  if (after_preflush_) return std::exchange(after_preflush_, std::nullopt);
  while (const Spool::Record* record = records_.front()) {
    records_.pop();
    const TraceSummary::Device& device = trace_.summary_.devices[record->device];
    if (!device.replayed || record->stage != device.stage || is_repeat(*record)) continue;
    if (!origin_) origin_ = record->time;
    const TraceEvent event{record->time - *origin_, record->bytes, record->op, record->fua,
                           record->after_flush || record->preflush};
    if (!record->preflush) return event;
    after_preflush_ = event;
    return TraceEvent{.time = event.time, .op = Op::kFlush};
  }
  return std::nullopt;
}

// A request that the driver turns away is issued again, but was made only once.
bool Trace::Replay::is_repeat(const Spool::Record& record) {
  // More than a device's queue holds.
  constexpr size_t kMostRequeued = 4096;
  if (record.requeued) {
    if (requeued_.size() == kMostRequeued) requeued_.pop_front();
    requeued_.push_back(record);
    return true;
  }
  const auto earlier = std::ranges::find_if(requeued_, [&](const Spool::Record& each) {
    return each.device == record.device && each.op == record.op &&
           each.bytes.offset == record.bytes.offset;
  });
  if (earlier == requeued_.end()) return false;
  requeued_.erase(earlier);
  return true;
}

}  // namespace lull
