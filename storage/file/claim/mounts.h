#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

// The kernel's tables of mounts and swap, through libmount. What cannot be found out is empty.
namespace lull {

struct Mount {
  uint64_t id = 0;
  dev_t device = 0;  // Made up, for a filesystem that is not on exactly one disk.
  std::string type;
  std::string source;
  std::string point;
  std::string upper_folder;  // Where an overlay keeps what is written to it.
};

// As that process sees them, in the order in which they were made.
std::vector<Mount> mounts_of(const std::string& process = "self");
// The one that holds what is written to this file.
std::optional<Mount> mount_under(const std::string& path);

std::vector<std::string> swap_paths();

}  // namespace lull
