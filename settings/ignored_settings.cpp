#include "settings/ignored_settings.h"

#include <fmt/core.h>

#include <algorithm>

#include "common/error.h"
#include "settings/settings.h"
#include "text/text.h"

namespace lull {
namespace {

struct Audience {
  enum Kind : uint8_t { kOnly, kAllBut };

  std::vector<std::string> keys;
  Kind kind;
  std::vector<std::string> policies;
};

bool heeds(const std::string& policy, const std::string& key, const Settings& settings) {
  static const std::vector<Audience> audiences{
      {{"max-age", "fetch", "patch-limit", "cluster-size", "cluster-eager", "read-ahead",
        "free-behind"},
       Audience::kAllBut,
       {"none"}},
      {{"write-limit", "write-limit-scope"}, Audience::kAllBut, {"adaptive", "none"}},
      {{"queue-order"}, Audience::kAllBut, {"adaptive"}},
      {{"flush-stalls-reads"}, Audience::kOnly, {"adaptive"}},
      {{"scan-interval"}, Audience::kOnly, {"aipu", "ldcl", "ldcl-oaw", "early-flush"}},
      {{"slice-age-test"}, Audience::kOnly, {"svr4"}},
      {{"decluster-threshold", "decluster-range"}, Audience::kOnly, {"ldcl", "ldcl-oaw"}},
      {{"bandwidth"}, Audience::kOnly, {"early-flush"}}};
  // That also lets a stream have the part of the cache that is kept for other writers.
  if (settings.write_limit == 0) return policy != "none";
  for (const Audience& audience : audiences) {
    if (std::ranges::count(audience.keys, key) > 0)
      return (std::ranges::count(audience.policies, policy) > 0) ==
             (audience.kind == Audience::kOnly);
  }
  return true;
}

}  // namespace

std::vector<std::string> notices_of_ignored(const std::map<std::string, std::string>& values,
                                            std::span<const std::string> policies) {
  std::vector<std::string> notices;
  for (const auto& setting : values) {
    Settings settings;
    try {
      apply_setting(settings, setting.first, setting.second);
    } catch (const UsageError&) {
      continue;  // It is refused where it is applied in earnest.
    }
    const auto heeded_by = [&](const std::string& policy) {
      return heeds(lower_case(policy), setting.first, settings);
    };
    if (settings == Settings() || std::ranges::any_of(policies, heeded_by)) continue;
    notices.push_back(
        fmt::format("{}: it has no effect under policy={}", setting.first, join(policies, ",")));
  }
  return notices;
}

}  // namespace lull
