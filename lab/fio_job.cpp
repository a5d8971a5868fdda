#include "lab/fio_job.h"

#include <fmt/core.h>

#include <filesystem>
#include <set>

#include "common/error.h"
#include "text/text.h"
#include "text/text_reader.h"
#include "text/units.h"

namespace lull {
namespace {

// fio reads ${NAME} from the environment.
std::string with_variables(std::string value) {
  for (size_t at = 0, end = 0;
       (at = value.find("${", at)) != value.npos && (end = value.find('}', at)) != value.npos;) {
    const char* const found = std::getenv(value.substr(at + 2, end - at - 2).c_str());
    const std::string_view text = found != nullptr ? found : "";
    value.replace(at, end + 1 - at, text);
    at += text.size();
  }
  return value;
}

std::string fio_main_name(const std::string& key) {
  return key == "fileoffset" ? "offset"
         : key == "nr_files" ? "nrfiles"
         : key == "io_limit" ? "io_size"
                             : key;
}

// After how many writes an option flushes, or 0. With O_SYNC or O_DSYNC every write is durable when
// it returns.
uint64_t writes_per_flush(const FioOptions& job, const std::string& key) {
  if (!job.contains(key)) return 0;
  const auto& [value, place] = job.at(key);
  if (key == "sync") {
    if (value == "0" || value == "none") return 0;
    if (value.empty() || value == "1" || value == "sync" || value == "dsync") return 1;
    throw Error(place + ": sync: " + quoted_text(value) +
                " is not one of 0, 1, none, sync and dsync");
  }
  try {
    return parse_size(value);
  } catch (const UsageError&) {
    // fio gets that line as it is, and knows more ways to write a number.
    if (key == "fsync") return 0;
    throw Error(place + ": " + key + ": " + quoted_text(value) + " is not a plain number");
  }
}

std::string lines_for_the_nbd_engine(const FioOptions& job) {
  // These have one request at a time, whatever iodepth says.
  static const std::set<std::string> synchronous{"sync",   "psync",   "vsync",
                                                 "pvsync", "pvsync2", "mmap"};
  if (fio_value(job, "io_submit_mode") == "offload") {
    throw Error(job.at("io_submit_mode").place +
                ": io_submit_mode=offload is not supported, since fio's NBD engine crashes under "
                "it; leave it out, or use --workload, whose streams can keep to a schedule");
  }
  uint64_t least = 0;
  bool replaced = false;
  for (const std::string key : {"fsync", "fdatasync", "sync"}) {
    const uint64_t writes = writes_per_flush(job, key);
    if (writes > 0 && (least == 0 || writes < least)) least = writes;
    replaced |= writes > 0 && key != "fsync";
  }
  return (replaced ? fmt::format("fsync={}\n", least) : "") +
         (synchronous.contains(fio_value(job, "ioengine")) ? "iodepth=1\n" : "");
}

// fio looks in the current folder, and then beside the file that names it.
std::string included_path(const TextReader& reader, std::string_view name) {
  const std::filesystem::path beside = std::filesystem::path(reader.path()).parent_path() / name;
  for (const std::filesystem::path& path : {std::filesystem::path(name), beside}) {
    if (std::error_code ignored; std::filesystem::is_regular_file(path, ignored)) return path;
  }
  reader.fail("include: there is no file " + quoted_text(name));
}

}  // namespace

FioJob::FioJob(const std::string& path) {
  read(path, 0);
  close_section();
  layout_ = FioLayout(jobs_);
}

void FioJob::read(const std::string& path, int depth) {
  constexpr int kDeepestInclude = 16;
  static const std::set<std::string> left_out{
      "fdatasync", "sync",    "ioengine", "filename",        "filename_format", "directory",
      "opendir",   "nrfiles", "uri",      "replay_redirect", "file_append"};
  TextReader reader(path);
  while (const auto line = reader.next_line()) {
    const std::string_view option = trim(line->substr(0, line->find_first_of(";#")));
    const size_t equals = std::min(option.find('='), option.size());
    const std::string key = fio_main_name(lower_case(trim(option.substr(0, equals))));
    if (key.starts_with("include ") || key.starts_with("include\t")) {
      if (depth == kDeepestInclude) reader.fail("include: the files include each other");
      read(included_path(reader, trim(option.substr(key.find_first_of(" \t")))), depth + 1);
      continue;
    }
    if (key == "read_iolog") reader.fail("read_iolog is not supported; give that log to --trace");
    if (key == "sync_file_range") {
      reader.fail(
          "sync_file_range is not supported, since it only steers the page cache, and the job runs "
          "without one; for flushes, use fsync");
    }
    if (key.starts_with('[')) {
      if (depth > 0) reader.fail("fio allows no section in a file that is included");
      close_section();
      section_ = global_;
      in_job_ = key != "[global]";
      section_["name"] = {std::string(option.substr(1, option.rfind(']') - 1)), reader.place()};
    } else {
      const std::string value(trim(option.substr(std::min(equals + 1, option.size()))));
      section_[key] = {with_variables(value), reader.place()};
    }
    if (!left_out.contains(key) && !FioLayout::writes(key))
      parts_.back() += std::string(*line) + "\n";
  }
}

void FioJob::close_section() {
  if (!in_job_) return void(global_ = section_);
  parts_.back() += lines_for_the_nbd_engine(section_);
  parts_.emplace_back();
  jobs_.push_back(section_);
}

std::string FioJob::text(const std::string& uri, uint64_t disk_bytes) const {
  std::string text = "[global]\nioengine=nbd\nuri=" + uri + "\n";
  const std::vector<std::string> places = layout_.lines(std::max(disk_bytes, least_disk_bytes()));
  for (size_t job = 0; job < places.size(); ++job) text += parts_[job] + places[job];
  return text + parts_.back();
}

}  // namespace lull
