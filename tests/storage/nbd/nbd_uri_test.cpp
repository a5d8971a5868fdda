#include "storage/nbd/nbd_uri.h"

#include <gtest/gtest.h>

#include <filesystem>

#include "tests/support/scratch_dir.h"

namespace lull {
namespace {

class NbdUriTest : public testing::Test {
 protected:
  NbdUriTest() {
    std::filesystem::create_directory(dir_.path("a&b c"));
    std::filesystem::current_path(dir_.path("a&b c"));
  }
  ~NbdUriTest() override { std::filesystem::current_path(before_); }

  const std::filesystem::path before_ = std::filesystem::current_path();
  const test::ScratchDir dir_;
  const std::string here_ =
      percent_encoded(std::filesystem::canonical(dir_.path())) + "/a%26b%20c/";
};

TEST_F(NbdUriTest, OneWithoutRelativePathsIsUnchanged) {
  for (const char* uri :
       {"nbd://host:1/export", "nbd+unix:///e?socket=/a/../b&&x", "nbd+unix:///?socket=%2fa",
        "nbd+ssh://host/?socket=remote", "nbd://host/#?tls-psk-file=a", "nbd://host?", "", "?"}) {
    EXPECT_EQ(NbdUri(uri).absolute(), uri);
  }
}

TEST_F(NbdUriTest, EachRelativePathGetsTheCurrentFolder) {
  EXPECT_EQ(NbdUri("nbds+unix://u@/e?socket=./s%20&x=y&tls-psk-file=../k#z").absolute(),
            "nbds+unix://u@/e?socket=" + here_ + "s%20&x=y&tls-psk-file=" + here_ + "../k#z");
  EXPECT_EQ(NbdUri("nbds://h/?x;tls-certificates=.").absolute(),
            "nbds://h/?x;tls-certificates=" + here_ + ".");
}

}  // namespace
}  // namespace lull
