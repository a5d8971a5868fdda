#include "host/output/output_file.h"

#include <gtest/gtest.h>

#include "common/system/files.h"
#include "tests/support/scratch_dir.h"

namespace lull::test {
namespace {

TEST(OutputFile, AFileOfOtherDataIsRefusedAndKept) {
  const ScratchDir folder;
  const std::string path = folder.write("notes", "my notes\n");
  EXPECT_THROW(check_output("trace-file", path, OutputKind::kTrace), UsageError);
  EXPECT_THROW(write_output(path, OutputKind::kTrace, "new"), Error);
  EXPECT_EQ(read_small_file(path), "my notes\n");
}

TEST(OutputFile, AnEarlierOutputIsReplacedOnlyByOneOfItsKind) {
  const ScratchDir folder;
  const std::string header = std::string(kTraceColumns) + "\n";
  const std::string path = folder.write("trace", header + "0.000000,R,0,512,0\n");
  EXPECT_THROW(write_output(path, OutputKind::kStatistics, "{}"), Error);
  write_output(path, OutputKind::kTrace, header);
  EXPECT_EQ(read_small_file(path), header);
}

TEST(OutputFile, ACheckCreatesNothing) {
  const ScratchDir folder;
  check_output("stats-file", folder.path("new"), OutputKind::kStatistics);
  EXPECT_FALSE(std::filesystem::exists(folder.path("new")));
}

}  // namespace
}  // namespace lull::test
