#pragma once

#include <string>

#include "common/system/unique_fd.h"

namespace lull {

// An NBD URI that names the same socket, keys and certificates after a change of directory.
class NbdUri {
 public:
  // Relative paths are taken from the current folder. Throws Error.
  explicit NbdUri(const std::string& given);

  // The URI with absolute paths. One that had no relative path is unchanged.
  const std::string& absolute() const { return absolute_; }
  // What to give libnbd. It holds for as long as this object lives.
  const std::string& for_connecting() const { return for_connecting_; }

 private:
  std::string absolute_;
  std::string for_connecting_;
  UniqueFd folder_;  // Only where the socket's absolute path is too long for an address.
};

// `path` as the value of a URI's parameter.
std::string percent_encoded(const std::string& path);

}  // namespace lull
