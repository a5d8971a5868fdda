#include "lab/fio_job.h"

#include <fmt/core.h>

#include <map>
#include <set>

#include "common/error.h"
#include "text/text.h"
#include "text/text_reader.h"
#include "text/units.h"

namespace lull {
namespace {

// What a section asks for, with what it has from the [global] sections above it.
struct FioSection {
  bool is_job = false;
  // After how many writes each option flushes, or 0.
  std::map<std::string, uint64_t> writes_per_flush;
  // Such an engine has one request at a time, whatever iodepth says.
  bool synchronous_engine = false;

  std::string closing_lines() const {
    uint64_t least = 0;
    bool replaced = false;
    for (const auto& [option, writes] : writes_per_flush) {
      if (writes > 0 && (least == 0 || writes < least)) least = writes;
      replaced |= writes > 0 && option != "fsync";
    }
    if (!is_job) return "";
    return (replaced ? fmt::format("fsync={}\n", least) : "") +
           (synchronous_engine ? "iodepth=1\n" : "");
  }
};

// With O_SYNC or O_DSYNC every write is durable when it returns.
uint64_t writes_per_flush(const TextReader& reader, const std::string& key,
                          const std::string& value) {
  if (key == "sync") {
    if (value == "0" || value == "none") return 0;
    if (value.empty() || value == "1" || value == "sync" || value == "dsync") return 1;
    reader.fail("sync: " + quoted_text(value) + " is not one of 0, 1, none, sync and dsync");
  }
  try {
    return parse_size(value);
  } catch (const UsageError&) {
    // fio gets that line as it is, and knows more ways to write a number.
    if (key == "fsync") return 0;
    reader.fail(key + ": " + quoted_text(value) + " is not a plain number");
  }
}

}  // namespace

FioJob::FioJob(const std::string& path) {
  static const std::set<std::string> left_out{
      "fdatasync", "sync",    "ioengine", "filename", "filename_format",
      "directory", "opendir", "uri",      "nrfiles",  "replay_redirect"};
  static const std::set<std::string> synchronous{"sync",   "psync",   "vsync",
                                                 "pvsync", "pvsync2", "mmap"};
  TextReader reader(path);
  FioSection global;
  FioSection section;
  while (const auto line = reader.next_line()) {
    const std::string_view option = trim(line->substr(0, line->find_first_of(";#")));
    const std::vector<std::string> parts = split(option, '=');
    const std::string key = lower_case(parts[0]);
    const std::string value = parts.size() > 1 ? parts[1] : "";
    if (key.starts_with("include ") || key == "read_iolog")
      reader.fail("a job that reads other files is not supported; for an iolog, use --trace");
    if (key == "sync_file_range") {
      reader.fail(
          "sync_file_range is not supported, since it only steers the page cache, and the job runs "
          "without one; for flushes, use fsync");
    }
    if (key.starts_with('[')) {
      body_ += section.closing_lines();
      if (!section.is_job) global = section;
      section = global;
      section.is_job = key != "[global]";
    }
    if (key == "fsync" || key == "fdatasync" || key == "sync")
      section.writes_per_flush[key] = writes_per_flush(reader, key, value);
    if (key == "ioengine") section.synchronous_engine = synchronous.contains(value);
    if (!left_out.contains(key)) body_ += std::string(*line) + "\n";
  }
  body_ += section.closing_lines();
}

}  // namespace lull
