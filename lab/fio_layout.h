#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace lull {

struct FioOption {
  std::string value;
  std::string place;  // For messages.
};
// Those of one section of a job file, by name. Its own name is under `name`.
using FioOptions = std::map<std::string, FioOption>;

std::string fio_value(const FioOptions& job, const std::string& key,
                      const std::string& fallback = "");

// Gives each file of fio's jobs a region of the disk, since its NBD engine knows only one file.
// Jobs that name the same file share its region. The files of one job lie side by side, and the job
// takes them for one.
class FioLayout {
 public:
  FioLayout() = default;
  // Throws Error for files that cannot be placed.
  explicit FioLayout(const std::vector<FioOptions>& jobs);

  // Whether lines() has this option, so that the job's own is to be left out.
  static bool writes(const std::string& key);

  uint64_t least_disk_bytes() const { return least_disk_bytes_; }
  const std::vector<std::string>& notes() const { return notes_; }
  // For each job, the options that put it in its place on a disk of at least that size.
  std::vector<std::string> lines(uint64_t disk_bytes) const;

 private:
  // Bytes, or a share of the file.
  struct Amount {
    uint64_t bytes = 0;
    uint64_t percent = 0;

    uint64_t in(uint64_t file_bytes) const;
  };
  // The files of a job, or under numjobs a copy of them for each clone.
  struct Region {
    uint64_t copies = 1;
    uint64_t bytes = 0;
    bool open_ended = false;  // A job gives no size. Such regions share the rest of the disk.
  };
  struct Job {
    size_t region = 0;
    uint64_t clones = 1;
    bool clones_apart = false;
    Amount offset{};
    Amount increment{};
    Amount size{};          // With neither part, it is the rest of the file.
    uint64_t io_bytes = 0;  // If not the same as the size.
  };

  static Amount amount_of(const FioOptions& options, const std::string& key);
  void add(const FioOptions& options, size_t region, bool clones_apart, uint64_t files);

  std::vector<Region> regions_;
  std::vector<Job> jobs_;
  std::vector<std::string> as_given_;  // In place of those two, if there is only one file.
  uint64_t least_disk_bytes_ = 0;
  std::vector<std::string> notes_;
};

}  // namespace lull
