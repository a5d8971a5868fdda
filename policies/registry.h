#pragma once

#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "policies/policy.h"

namespace lull {

struct PolicyEntry {
  std::string_view name;
  std::string_view summary;
  std::unique_ptr<Policy> (*make)(const Settings& settings, TimePoint now);
};

std::span<const PolicyEntry> all_policies();
std::vector<std::string> policy_names();

// Throws UsageError, with the valid names, if there is none called `name`.
const PolicyEntry& find_policy(std::string_view name);

}  // namespace lull
