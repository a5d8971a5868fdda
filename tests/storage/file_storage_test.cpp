#include "storage/file_storage.h"

#include <gtest/gtest.h>

#include <cstring>

#include "common/files.h"
#include "common/mapping.h"
#include "storage/blocking_io.h"
#include "tests/support/scratch_dir.h"

namespace lull::test {
namespace {

TEST(FileStorage, KeepsDataAndSizeWithAndWithoutRingAndDirectIo) {
  for (const bool ring : {true, false}) {
    for (const DirectMode direct : {DirectMode::kAuto, DirectMode::kOff}) {
      const ScratchDir folder;
      RealLoop loop;
      const auto storage = open_file_storage(loop, folder.path("image"),
                                             {.direct = direct, .create_size = 10'001}, ring);
      storage->start();
      BlockingIo io(*storage, [&](const auto& done) { loop.run_until_true(done); });
      const Mapping buffer(16 * kKiB);
      std::memset(buffer.data(), 'x', buffer.size());
      io.write({0, 10'001}, buffer.data());
      io.zero({4096, 4096}, true);
      io.flush();
      EXPECT_EQ(read_small_file(folder.path("image")),
                std::string(4096, 'x') + std::string(4096, 0) + std::string(1809, 'x'));

      std::filesystem::resize_file(folder.path("image"), 4096);
      EXPECT_THROW(io.read({0, 8192}, buffer.data()), Error)
          << "a short read passed for a whole one";
    }
  }
}

}  // namespace
}  // namespace lull::test
