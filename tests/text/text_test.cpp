#include "text/text.h"

#include <gtest/gtest.h>

namespace lull::test {
namespace {

using Words = std::vector<std::string>;

TEST(Text, TrimTakesAnyMixOfBlanksAndNoBreakSpacesFromTheEnds) {
  EXPECT_EQ(trim(" \xc2\xa0\t\xc2\xa0x y\r\n\xc2\xa0 "), "x y");
  EXPECT_EQ(trim("\xc2\xa0 "), "");
  EXPECT_EQ(trim("voil\xc3\xa0"), "voil\xc3\xa0");
}

TEST(Text, OnlyAsciiLettersHaveACase) {
  EXPECT_EQ(lower_case("MiB \xc3\x84"), "mib \xc3\x84");
  EXPECT_TRUE(equals_ignoring_case("Auto", "aUTO"));
  EXPECT_FALSE(equals_ignoring_case("auto", "autos"));
}

TEST(Text, SplitTrimsItsPartsAndKeepsEmptyOnes) {
  EXPECT_EQ(split("a, b ,,", ','), (Words{"a", "b", "", ""}));
  EXPECT_EQ(split({}, ','), Words{""});
}

TEST(Text, JoinPutsTheSeparatorOnlyBetweenWords) {
  EXPECT_EQ(join(Words{"", "a", "b"}, ", "), ", a, b");
  EXPECT_EQ(join({}, ", "), "");
}

TEST(Text, ANumberIsFiniteAndIsTheWholeText) {
  EXPECT_EQ(to_number("+1.5e3"), 1500);
  for (const char* text : {"", " 1", "1x", "inf", "nan", "1e999"})
    EXPECT_FALSE(to_number(text)) << text;
  EXPECT_EQ(to_unsigned("18446744073709551615"), UINT64_MAX);
  for (const char* text : {"-1", "1.0", "18446744073709551616"})
    EXPECT_FALSE(to_unsigned(text)) << text;
}

TEST(Text, SuggestsANearNameOrElseListsAll) {
  const Words valid{"max-age", "policy"};
  EXPECT_EQ(suggest("MAXAGE", valid), "did you mean 'max-age'?");
  EXPECT_EQ(suggest("journal", valid), "valid: max-age, policy");
}

TEST(Text, QuotedTextIsShortAndHasNoControlCharacters) {
  EXPECT_EQ(quoted_text("a\n\x7f\xc3\xa0"), "'a\?\?\xc3\xa0'");
  EXPECT_EQ(quoted_text(std::string(61, 'x')), "'" + std::string(60, 'x') + "...'");
}

}  // namespace
}  // namespace lull::test
