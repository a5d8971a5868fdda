#include "common/system/files.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <filesystem>

#include "common/error.h"

namespace lull {

namespace fs = std::filesystem;

namespace {

// Where creating `path` would put the file, through links that lead nowhere yet too.
fs::path place_of_new_file(const std::string& path) {
  constexpr int kMostLinks = 40;  // As in Linux.
  std::error_code error;
  fs::path place = fs::absolute(path);
  for (int links = 0; links < kMostLinks && fs::is_symlink(place, error); ++links)
    place = place.parent_path() / fs::read_symlink(place, error);
  const fs::path resolved = fs::weakly_canonical(place, error);
  return error ? place.lexically_normal() : resolved;
}

}  // namespace

UniqueFd open_for_reading(const std::string& path) {
  UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  struct stat status {};
  if (!fd || fstat(fd.get(), &status) != 0) throw_errno("cannot read " + path);
  if (S_ISDIR(status.st_mode)) throw Error(path + " is a directory");
  return fd;
}

std::string read_small_file(const std::string& path) {
  const UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string contents;
  std::array<char, 4096> chunk{};
  for (ssize_t got = 0; fd && (got = read(fd.get(), chunk.data(), chunk.size())) > 0;) {
    contents.append(chunk.data(), got);
  }
  return contents;
}

void write_file(const std::string& path, std::string_view contents) {
  const UniqueFd fd(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666));
  if (!fd || !write_all(fd.get(), contents)) throw_errno("cannot write " + path);
}

void check_writable(const std::string& path) {
  std::error_code ignored;
  if (fs::is_directory(path, ignored)) throw Error(path + " is a directory");
  const std::string probe =
      fs::exists(path, ignored) ? path : place_of_new_file(path).parent_path().string() + "/";
  if (access(probe.c_str(), W_OK) != 0) throw_errno("cannot write " + path);
}

void sync_folder_of(const std::string& path) {
  const UniqueFd folder(open(fs::absolute(path).parent_path().c_str(), O_RDONLY | O_CLOEXEC));
  if (folder && fsync(folder.get()) != 0 && errno != EINVAL) throw_errno("cannot sync " + path);
}

std::string absolute_path(const std::string& path) {
  return path.empty() ? path : fs::absolute(path).string();
}

bool same_file(const std::string& a, const std::string& b) {
  if (a.empty() || b.empty()) return false;
  struct stat first {};
  struct stat second {};
  if (stat(a.c_str(), &first) == 0 && stat(b.c_str(), &second) == 0) {
    return first.st_dev == second.st_dev && first.st_ino == second.st_ino;
  }
  return place_of_new_file(a) == place_of_new_file(b);
}

bool write_all(int fd, std::string_view data) {
  while (!data.empty()) {
    const ssize_t written = write(fd, data.data(), data.size());
    if (written < 0 && errno != EINTR) return false;
    if (written > 0) data.remove_prefix(written);
  }
  return true;
}

}  // namespace lull
