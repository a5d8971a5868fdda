#pragma once

#include <cerrno>
#include <string>

#include "common/settings.h"
#include "common/unique_fd.h"
#include "storage/storage.h"

namespace lull {

// An open, locked file or block device, and the blocking calls on it. perform() is thread-safe.
class ImageFile {
 public:
  struct Options {
    bool read_only = false;
    DirectMode direct = DirectMode::kAuto;
    std::optional<uint64_t> create_size;  // A missing file is created sparse.
    bool lock = true;
  };

  // Throws Error if it is missing, a directory, empty, mounted or in use by another lull.
  ImageFile(const std::string& path, const Options& options);

  const StorageInfo& info() const { return info_; }
  int fd() const { return fd_.get(); }

  // Whether a read, write or flush can go to fd() as it is.
  bool is_plain(const IoRequest& request) const;
  // Does the request, of which `done` bytes are done. Returns 0 or an errno value.
  int perform(const IoRequest& request, uint64_t done = 0) const;

  // The error to report for a failed flush. ESTALE has its own meaning in a Storage.
  static int flush_error(int error) { return error == ESTALE ? EIO : error; }

 private:
  void open_file(const std::string& path, const Options& options);
  void claim(const std::string& path) const;
  void describe(const std::string& path);
  void go_direct(const std::string& path, const Options& options);
  int transfer(IoOp op, uint64_t offset, uint64_t length, std::byte* data) const;
  int zero(const IoRequest& request) const;
  int map(const IoRequest& request) const;

  StorageInfo info_;
  UniqueFd buffered_;  // Serves a last block that is too short for O_DIRECT.
  UniqueFd fd_;
  bool direct_ = false;
  bool device_ = false;
};

}  // namespace lull
