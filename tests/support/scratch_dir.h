#pragma once

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <string>
#include <string_view>

#include "common/error.h"

namespace lull::test {

// A new temporary folder, removed with its contents on destruction.
class ScratchDir {
 public:
  ScratchDir() : root_(std::filesystem::temp_directory_path() / "lull-test-XXXXXX") {
    if (mkdtemp(root_.data()) == nullptr) throw_errno("cannot create " + root_);
  }
  ~ScratchDir() {
    std::error_code ignored;
    std::filesystem::remove_all(root_, ignored);
  }
  ScratchDir(const ScratchDir&) = delete;
  ScratchDir& operator=(const ScratchDir&) = delete;

  std::string path(std::string_view name = "") const { return root_ + "/" + std::string(name); }

  // Creates a file and returns its path.
  std::string write(std::string_view name, std::string_view contents) const {
    std::ofstream(path(name), std::ios::binary) << contents;
    return path(name);
  }

 private:
  std::string root_;
};

}  // namespace lull::test
