#include "settings/settings.h"

#include <gtest/gtest.h>

#include "common/error.h"
#include "tests/support/scratch_dir.h"
#include "text/text_table.h"
#include "text/units.h"

namespace lull::test {
namespace {

TEST(Settings, SizesAndDurationsTakeTheirUnitsAndRefuseNonsense) {
  EXPECT_EQ(parse_size("1.5GiB"), 1536 * kMiB);
  EXPECT_EQ(parse_size("64k"), 65536U);
  EXPECT_EQ(parse_duration("250ms"), 250ms);
  for (const char* bad : {"", "-1", "1.5", "99999P", "nan", "4 apples"})
    EXPECT_THROW(parse_size(bad), UsageError) << bad;
}

TEST(Settings, TheTablesDefaultsAreTheRealOnes) {
  Settings settings;
  for (const SettingInfo& setting : settings_table()) {
    if (!setting.fallback.empty()) apply_setting(settings, setting.key, setting.fallback);
  }
  EXPECT_TRUE(settings == Settings());
}

TEST(Settings, AConfigReadsTheSameWithAMarkOrInUtf16) {
  const ScratchDir folder;
  const std::string clean =
      "version = 1\r\nfile = \"disk.img\"\r\nmax-age = \"5m\"\r\ncache-size = 65536\r\n";
  std::string wide = "\xff\xfe";
  for (const char c : clean) wide += {c, 0};
  for (const std::string& text : {clean, "\xef\xbb\xbf" + clean, wide}) {
    const Settings settings = parse_settings(
        std::vector<std::string>{"cache-size=1M", "config=" + folder.write("lull.toml", text)});
    EXPECT_TRUE(settings ==
                (Settings{.file = folder.path("disk.img"), .cache_size = kMiB, .max_age = 5min}));
  }
}

TEST(TextTable, ANameStaysTextInCsv) {
  EXPECT_EQ(TextTable({"=1+1", "a,\"b", "-2"}, 1).csv(), "'=1+1,\"a,\"\"b\",-2\n");
}

}  // namespace
}  // namespace lull::test
