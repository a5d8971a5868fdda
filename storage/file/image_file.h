#pragma once

#include <cerrno>
#include <optional>
#include <string>

#include "common/system/unique_fd.h"
#include "settings/settings.h"
#include "storage/file/claim/image_claim.h"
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
    bool refuse_containers = false;  // qcow2 and the like.
    bool may_be_created = false;     // The user could have given a size.
  };

  // What is write-protected is opened read-only, with a warning. Throws Error, having written
  // nothing, if it is missing, a directory, empty or has another user.
  ImageFile(const std::string& path, const Options& options);

  const StorageInfo& info() const { return info_; }
  int fd() const { return fd_.get(); }
  // As Storage::loss() and ImageClaim::intruder().
  std::string loss() const;
  std::string intruder() const { return claim_ ? claim_->intruder() : ""; }

  // As Storage::grow(), but only returns the size, for set_size(). A file is made that long,
  // durably.
  uint64_t extend(std::optional<uint64_t> bytes) const;
  void set_size(uint64_t bytes) { info_.size = bytes; }

  // Whether a read, write or flush can go to fd() as it is.
  bool is_plain(const IoRequest& request) const;
  // Does the request, of which `done` bytes are done. Returns 0 or an errno value.
  int perform(const IoRequest& request, uint64_t done = 0) const;

  // The error to report for a failed flush. ESTALE has its own meaning in a Storage.
  static int flush_error(int error) { return error == ESTALE ? EIO : error; }

 private:
  // Returns whether it can only be read.
  bool open_buffered(const std::string& path, const Options& options);
  void create(const std::string& path, uint64_t size);
  void open_for_io(const std::string& path, const Options& options);
  int transfer(IoOp op, uint64_t offset, uint64_t length, std::byte* data) const;
  int allocate(int mode, const IoRequest& request) const;
  int zero(const IoRequest& request) const;
  int write_zeroes(const IoRequest& request) const;
  int discard(const IoRequest& request) const;
  int map(const IoRequest& request) const;

  StorageInfo info_;
  std::string real_path_;  // Absolute, and without symbolic links.
  UniqueFd buffered_;      // Serves a file's last block, if that is too short for O_DIRECT.
  UniqueFd fd_;
  std::optional<ImageClaim> claim_;
  bool direct_ = false;
  bool device_ = false;
};

}  // namespace lull
