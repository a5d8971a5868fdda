#pragma once

#include <string>
#include <string_view>

namespace lull {

// The page pages/NAME.1.scd as roff. Its names in braces are replaced by what the program's own
// tables say, and scdoc translates the result. Throws Error if scdoc is missing or fails.
std::string manual_page(std::string_view name);

}  // namespace lull
