#pragma once

#include <sys/stat.h>

#include <string>
#include <vector>

#include "common/bytes.h"
#include "common/system/unique_fd.h"

namespace lull {

// Opens a block device so that nothing can be mounted on it, or on a partition of it. Read-only
// lulls share one. Throws Error, calling it `name`, if it is in use; after any other failure it
// gives nothing, with errno set.
UniqueFd open_device_exclusively(const std::string& path, int flags, const std::string& name);

// Makes its holder the one user of a file or device, or one of several readers. It covers the other
// ways to the same bytes too: the disk of a partition, the partitions of a disk, the file behind a
// loop device, and loop devices or swap on any of these.
class ImageClaim {
 public:
  // Locks `fd` itself, so that the image stays locked until the last write of a killed server has
  // landed. Waits a moment for such a server. Throws Error, naming the other user.
  ImageClaim(int fd, const std::string& path, bool read_only);

  // No lock keeps the kernel from making a loop device. This names one that has come since, or is
  // empty. It looks at no other filesystem, and so misses one made through a link of another name.
  std::string intruder() const;

 private:
  // The image, or something that holds it.
  struct Layer {
    std::string path;
    ByteRange bytes{0, kPiB};  // Where the image lies in it.
    dev_t own_loop = 0;        // The loop device through which the image reaches it.
    struct stat status {};

    bool whole() const { return bytes == ByteRange{0, kPiB}; }
  };

  void claim(int fd, Layer layer);
  void claim_beneath(const Layer& layer);
  void check_partitions(const Layer& disk) const;
  std::string kernel_user(const Layer& layer, const std::string& only_name = "") const;
  [[noreturn]] void refuse(const Layer& layer, const std::string& reason) const;

  const std::string path_;
  const int fd_;
  const bool read_only_;
  Layer image_;
  std::vector<UniqueFd> beneath_;
};

}  // namespace lull
