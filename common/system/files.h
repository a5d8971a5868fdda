#pragma once

#include <string>
#include <string_view>

#include "common/system/unique_fd.h"

namespace lull {

// All of these throw Error, naming the path.

// Refuses a directory.
UniqueFd open_for_reading(const std::string& path);
// For small files such as those of /proc and /sys. Empty if the file cannot be read.
std::string read_small_file(const std::string& path);
// For lull's own files and those of /sys. A path that a user gave goes through output_file.h.
void write_file(const std::string& path, std::string_view contents);
// Checks that write_file() is likely to work, and changes nothing.
void check_writable(const std::string& path);
// Makes a new file's name durable.
void sync_folder_of(const std::string& path);
std::string absolute_path(const std::string& path);
// Also of files that have yet to be created.
bool same_file(const std::string& a, const std::string& b);

// Writes all of `data` to a blocking descriptor. Returns false, with errno set, if it cannot.
bool write_all(int fd, std::string_view data);

}  // namespace lull
