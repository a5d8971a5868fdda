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

TEST(FileStorage, WorksOnWhenNoThreadCanBeStarted) {
  const ScratchDir folder;
  RealLoop loop;
  const auto storage = open_file_storage(loop, folder.path("image"), {.create_size = kMiB}, false);
  storage->start();
  BlockingIo io(*storage, [&](const auto& done) { loop.run_until_true(done); });
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  const auto flush_without_threads = [&] {
    pthread_attr_t impossible;
    pthread_attr_init(&impossible);
    pthread_attr_setstacksize(&impossible, kPiB);
    pthread_setattr_default_np(&impossible);
    io.flush();
    std::filesystem::remove_all(folder.path());
    _exit(0);
  };
  EXPECT_EXIT(flush_without_threads(), testing::ExitedWithCode(0), "");
}

TEST(FileStorage, TheLockLastsAsLongAsTheDescriptorThatDoesTheIo) {
  const ScratchDir folder;
  const UniqueFd io(dup(ImageFile(folder.path("image"), {.create_size = kMiB}).fd()));
  EXPECT_THROW(ImageFile(folder.path("image"), {}), Error);
}

}  // namespace
}  // namespace lull::test
