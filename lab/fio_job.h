#pragma once

#include <string>

namespace lull {

// A fio job file, made to run on fio's NBD engine: it names none of the user's files, and asks for
// durability in the one way that the engine knows.
class FioJob {
 public:
  // Throws Error, naming what cannot be run in this way.
  explicit FioJob(const std::string& path);

  std::string text(const std::string& uri) const {
    return "[global]\nioengine=nbd\nuri=" + uri + "\n" + body_;
  }

 private:
  std::string body_;
};

}  // namespace lull
