#include "host/unwritten_text.h"

#include <gmock/gmock.h>

namespace lull::test {
namespace {

using testing::EndsWith;
using testing::HasSubstr;

TEST(UnwrittenText, ALongListIsCutButItsTotalAndItsEndAreTold) {
  std::vector<ByteRange> ranges(10);
  for (uint64_t i = 0; i < ranges.size(); ++i) ranges[i] = {i * 1000, 100};
  EXPECT_THAT(describe_unwritten(ranges), HasSubstr("(1000 bytes)"));
  EXPECT_THAT(describe_unwritten(ranges), EndsWith("7000+100 and 2 more, up to 9100"));
}

TEST(UnwrittenText, StuckPiecesThatAdjoinAreOnePlace) {
  Replay replay;
  replay.error = EIO;
  for (const uint64_t offset : {0, 512, 4096})
    replay.stuck.push_back({offset, std::vector<std::byte>(512)});
  EXPECT_THAT(describe_stuck(replay), EndsWith("offset+length 0+1024, 4096+512"));
}

}  // namespace
}  // namespace lull::test
