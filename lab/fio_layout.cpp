#include "lab/fio_layout.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>

#include "common/bytes.h"
#include "common/error.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

constexpr std::array kPlacingOptions{"offset", "offset_increment", "size", "filesize"};
constexpr uint64_t kRegionAlignment = kMiB;

[[noreturn]] void refuse_option(const FioOptions& job, const std::string& key,
                                const std::string& cause) {
  throw Error(fmt::format("{}: {}: {}", job.at(key).place, key, cause));
}

// To fio, 1k is 1024 and 1KiB is 1000, unless kb_base=1000 swaps them.
uint64_t fio_number(const FioOptions& job, const std::string& key, const std::string& text) {
  try {
    const uint64_t number = parse_size(text);
    if (number > kPiB) refuse_option(job, key, quoted_text(text) + " is too large");
    const std::string word = lower_case(text);
    const size_t unit = word.find_first_of("kmgtp");
    if (unit == word.npos ||
        (word.find('i') != word.npos) == (fio_value(job, "kb_base") == "1000")) {
      return number;
    }
    const size_t power = std::string_view("kmgtp").find(word[unit]) + 1;
    return std::llround(static_cast<long double>(number) * std::pow(1000.0L / 1024, power));
  } catch (const UsageError&) {
    refuse_option(job, key,
                  quoted_text(text) + " is not a plain number, which it takes to place the files");
  }
}

uint64_t fio_count(const FioOptions& job, const std::string& key) {
  return std::max<uint64_t>(fio_number(job, key, fio_value(job, key, "1")), 1);
}

uint64_t bytes_times(const FioOptions& job, uint64_t bytes, uint64_t count) {
  if (count > 0 && bytes > kPiB / count)
    throw Error(job.at("name").place + ": the files are larger than the limit of 1 PiB");
  return bytes * count;
}

struct FioFiles {
  std::vector<std::string> paths;  // One may stand for several, with $jobnum or $filenum.
  uint64_t count = 1;              // For each clone of the job.
  bool clones_apart = false;
};

FioFiles files_of_fio_job(const FioOptions& job) {
  if (job.contains("opendir")) return {{fio_value(job, "opendir")}};
  const std::string directory = fio_value(job, "directory", ".");
  const auto path_of = [&](const std::string& name) -> std::string {
    return std::filesystem::path(directory + "/" + name).lexically_normal();
  };
  // The clones are dealt out to a list of directories.
  FioFiles files{.clones_apart = directory.find(':') != directory.npos};
  if (std::string names = fio_value(job, "filename"); !names.empty()) {
    for (size_t at = 0; (at = names.find("\\:", at)) != names.npos;) names.replace(at, 2, "\\");
    for (const std::string& name : split(names, ':')) files.paths.push_back(path_of(name));
    std::ranges::sort(files.paths);
    files.count = files.paths.size();
    return files;
  }
  std::string format = fio_value(job, "filename_format", "$jobname.$jobnum.$filenum");
  constexpr std::string_view kJobName = "$jobname";
  if (const size_t at = format.find(kJobName); at != format.npos)
    format.replace(at, kJobName.size(), fio_value(job, "name"));
  files.paths = {path_of(format)};
  files.count = fio_count(job, "nrfiles");
  files.clones_apart |= format.find("$jobnum") != format.npos;
  return files;
}

}  // namespace

std::string fio_value(const FioOptions& job, const std::string& key, const std::string& fallback) {
  const auto found = job.find(key);
  return found != job.end() ? found->second.value : fallback;
}

bool FioLayout::writes(const std::string& key) {
  return std::ranges::count(kPlacingOptions, key) > 0;
}

FioLayout::FioLayout(const std::vector<FioOptions>& jobs) {
  std::vector<FioFiles> files;
  std::vector<size_t> first_users;             // For each region.
  std::map<std::string, size_t> region_named;  // By path.
  bool one_file = true;
  for (const FioOptions& job : jobs) {
    const FioFiles& own = files.emplace_back(files_of_fio_job(job));
    const size_t fresh = first_users.size();
    for (const std::string& path : own.paths) {
      const size_t region = region_named.emplace(path, fresh).first->second;
      if (region == first_users.size()) first_users.push_back(files.size() - 1);
      const FioFiles& first = files[first_users[region]];
      if (first.paths != own.paths || first.count != own.count) {
        throw Error(job.at("name").place +
                    ": this job shares only some of its files with another, which is not "
                    "supported; give both the same filename and nrfiles");
      }
    }
    one_file &= first_users.size() == 1 && own.count == 1 &&
                (!own.clones_apart || fio_value(job, "numjobs", "1") == "1");
  }
  regions_.resize(one_file ? 0 : first_users.size());
  for (size_t i = 0; i < jobs.size(); ++i) {
    if (!one_file) {
      add(jobs[i], region_named[files[i].paths[0]], files[i].clones_apart, files[i].count);
      continue;
    }
    std::string& lines = as_given_.emplace_back();
    for (const char* key : kPlacingOptions) {
      if (jobs[i].contains(key)) lines += fmt::format("{}={}\n", key, fio_value(jobs[i], key));
    }
  }
  for (const Region& region : regions_)
    least_disk_bytes_ = bytes_times(
        jobs[0], least_disk_bytes_ + bytes_times(jobs[0], region.bytes, region.copies), 1);
}

FioLayout::Amount FioLayout::amount_of(const FioOptions& options, const std::string& key) {
  const std::string text = fio_value(options, key, "0");
  if (!text.ends_with('%')) return {.bytes = fio_number(options, key, text)};
  const uint64_t percent = fio_number(options, key, text.substr(0, text.size() - 1));
  if (percent > 100) refuse_option(options, key, quoted_text(text) + " is more than the file");
  return {.percent = percent};
}

uint64_t FioLayout::Amount::in(uint64_t file_bytes) const {
  return bytes + round_down(file_bytes * percent / 100, 4 * kKiB);
}

void FioLayout::add(const FioOptions& options, size_t region, bool clones_apart, uint64_t files) {
  Job job{region,
          fio_count(options, "numjobs"),
          clones_apart,
          amount_of(options, "offset"),
          amount_of(options, "offset_increment"),
          amount_of(options, "size")};
  if (options.contains("filesize")) {
    // Of a range, each file gets the middle. An offset lies within the file.
    const std::string text = fio_value(options, "filesize");
    const size_t mark = text.find_first_of("-:");
    const uint64_t each = (fio_number(options, "filesize", text.substr(0, mark)) +
                           fio_number(options, "filesize", text.substr(mark + 1))) /
                          2;
    if (each <= job.offset.bytes) refuse_option(options, "filesize", "it ends before the offset");
    const uint64_t total = bytes_times(options, each - job.offset.bytes, files);
    if (!options.contains("io_size")) job.io_bytes = std::min(job.size.bytes, total);
    job.size = {.bytes = total};
  }
  if (files > 1 && fio_value(options, "file_service_type") != "sequential") {
    notes_.push_back(fmt::format(
        "job {} runs on its {} files as on one, so it does not change between them in turn",
        quoted_text(fio_value(options, "name")), files));
  }
  Region& own = regions_[region];
  const uint64_t end =
      job.offset.bytes + bytes_times(options, job.increment.bytes, job.clones - 1) + job.size.bytes;
  own.bytes = std::max(own.bytes, round_up(end + (job.size.bytes == 0), kRegionAlignment));
  own.copies = std::max(own.copies, clones_apart ? job.clones : 1);
  own.open_ended |= job.size.bytes == 0 || job.offset.percent + job.increment.percent > 0;
  jobs_.push_back(job);
}

std::vector<std::string> FioLayout::lines(uint64_t disk_bytes) const {
  uint64_t open_ended = 0;
  for (const Region& region : regions_) open_ended += region.open_ended ? region.copies : 0;
  const uint64_t extra = round_down(
      (disk_bytes - least_disk_bytes_) / std::max<uint64_t>(open_ended, 1), kRegionAlignment);
  std::vector<ByteRange> first_copies;
  uint64_t at = 0;
  for (const Region& region : regions_) {
    first_copies.push_back({at, region.bytes + (region.open_ended ? extra : 0)});
    at += first_copies.back().length * region.copies;
  }

  std::vector<std::string> lines = as_given_;
  for (const Job& job : jobs_) {
    const ByteRange file = first_copies[job.region];
    const uint64_t offset = job.offset.in(file.length);
    const uint64_t increment = job.increment.in(file.length);
    // All clones have one size, so it is no more than the last has room for.
    const uint64_t last_offset = offset + increment * (job.clones - 1);
    if (last_offset >= file.length) throw Error("a fio job's offset lies beyond its file's end");
    const uint64_t room = file.length - last_offset;
    const uint64_t size = job.size.in(file.length);
    lines.push_back(fmt::format("offset={}\noffset_increment={}\nsize={}\n", file.offset + offset,
                                increment + (job.clones_apart ? file.length : 0),
                                size > 0 ? std::min(size, room) : room));
    if (job.io_bytes > 0) lines.back() += fmt::format("io_size={}\n", job.io_bytes);
  }
  return lines;
}

}  // namespace lull
