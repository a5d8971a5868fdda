#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

namespace lull {

// A notice for each setting in `values` that differs from its default, and that none of `policies`
// heeds.
std::vector<std::string> notices_of_ignored(const std::map<std::string, std::string>& values,
                                            std::span<const std::string> policies);

}  // namespace lull
