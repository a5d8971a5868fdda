#include "storage/file/file_storage.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstring>

#include "common/system/files.h"
#include "common/system/mapping.h"
#include "storage/blocking_io.h"
#include "storage/file/signature.h"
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

TEST(FileStorage, ADiscardFreesSpaceAndLeavesItsNeighbours) {
  const ScratchDir folder;
  const std::string path = folder.write("image", std::string(kMiB, 'x'));
  RealLoop loop;
  const auto storage = open_file_storage(loop, path, {});
  if (!storage->info().can_discard) GTEST_SKIP() << "the temporary folder has no holes";
  BlockingIo io(*storage, [&](const auto& done) { loop.run_until_true(done); });
  EXPECT_EQ(io.attempt(IoOp::kDiscard, {64 * kKiB, kMiB - 128 * kKiB}), 0);
  struct stat status {};
  stat(path.c_str(), &status);
  EXPECT_LT(status.st_blocks * kSectorBytes, 256 * kKiB);
  const std::string contents = read_small_file(path);
  EXPECT_EQ(contents.substr(0, 64 * kKiB) + contents.substr(kMiB - 64 * kKiB),
            std::string(128 * kKiB, 'x'));
}

TEST(FileStorage, AskingWhatAnImageIsLeavesItsTimeAlone) {
  const ScratchDir folder;
  const std::string path = folder.write("image", "data");
  const auto before = std::filesystem::last_write_time(path) - std::chrono::hours(1);
  std::filesystem::last_write_time(path, before);
  const ImageFile file(path, {});
  EXPECT_EQ(std::filesystem::last_write_time(path), before);
}

TEST(FileStorage, ADeletedOrReplacedImageIsALossAndARenamedOneIsNot) {
  const ScratchDir folder;
  const std::string path = folder.path("image");
  const ImageFile file(path, {.create_size = kMiB});
  EXPECT_EQ(file.loss(), "");
  std::filesystem::rename(path, folder.path("moved"));
  EXPECT_EQ(file.loss(), "");
  folder.write("image", "another");
  EXPECT_THAT(file.loss(), testing::HasSubstr("image has been replaced"));
  std::filesystem::rename(folder.path("moved"), path);
  EXPECT_EQ(file.loss(), "");
  std::filesystem::remove(path);
  EXPECT_THAT(file.loss(), testing::HasSubstr("image has been deleted"));
}

TEST(FileStorage, ReadersShareAnImageWithEachOtherAndNotWithAWriter) {
  const ScratchDir folder;
  const std::string path = folder.write("image", "data");
  const ImageFile first(path, {.read_only = true});
  EXPECT_NO_THROW(ImageFile(path, {.read_only = true}));
  EXPECT_THROW(ImageFile(path, {}), Error);
}

TEST(FileStorage, AContainerIsRefusedOnlyOnRequest) {
  const ScratchDir folder;
  const std::string path = folder.write("image", "vhdxfile");
  EXPECT_NO_THROW(ImageFile(path, {}));
  EXPECT_THROW(ImageFile(path, {.refuse_containers = true}), Error);
}

TEST(FileStorage, ASignatureNamesWhatIsThereAndNothingOnABlank) {
  const ScratchDir folder;
  std::string bytes(2 * kMiB, '\0');
  EXPECT_EQ(signature(folder.write("empty", "")), "");
  EXPECT_EQ(signature(folder.write("blank", bytes)), "");
  // An MBR with one Linux partition, of sectors 1 to 8.
  bytes[450] = '\x83';
  bytes[454] = 1;
  bytes[458] = 8;
  bytes.replace(510, 2, "\x55\xaa");
  EXPECT_EQ(signature(folder.write("table", bytes)), "a dos partition table");
}

}  // namespace
}  // namespace lull::test
