#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace lull {

std::string_view trim(std::string_view text);
std::string lower_case(std::string_view text);
bool equals_ignoring_case(std::string_view a, std::string_view b);
std::vector<std::string> split(std::string_view text, char separator);
std::string join(std::span<const std::string> words, std::string_view separator);

// "1 record", "2 records", "3 flushes".
std::string counted(uint64_t number, std::string_view noun);
// In lines of at most 79 columns, as far as its words allow. The first starts with `lead`, the
// others with `indent` spaces, and each ends in a newline.
std::string wrapped(std::string_view text, std::string_view lead = "", size_t indent = 0);

// The whole of `text` as a finite number, or as one without a sign or fraction.
std::optional<double> to_number(std::string_view text);
std::optional<uint64_t> to_unsigned(std::string_view text);

// For a message about a wrong name: "did you mean 'x'?" if one is close, else the valid names.
std::string suggest(std::string_view wrong, std::span<const std::string> valid);

// A user's text, cut short and without control characters, in quotes.
std::string quoted_text(std::string_view text);

// For a command that a message suggests: the word, in quotes if a shell needs them.
std::string shell_word(std::string_view word);

}  // namespace lull
