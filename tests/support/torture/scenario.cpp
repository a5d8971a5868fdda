#include "tests/support/torture/scenario.h"

#include <fmt/core.h>

#include <utility>

#include "common/random.h"
#include "policies/registry.h"
#include "text/text.h"

namespace lull::test {
namespace {

std::vector<std::string> settings_for(uint64_t number, Random& random, uint32_t page) {
  const auto next_of = [&](const std::vector<std::string>& names) {
    return names[std::exchange(number, number / names.size()) % names.size()];
  };
  const auto any_of = [&](const std::vector<std::string>& names) {
    return names[random.below(names.size())];
  };
  const std::string policy = next_of(policy_names());
  const bool caches = find_policy(policy).caches;
  return {"policy=" + policy,
          "fetch=" + next_of({"auto", "blocking", "async-fg", "async-bg", "lazy"}),
          "flush=" + next_of({"durable", caches ? "ordered" : "durable", "ignore"}),
          "journal=" + (caches ? next_of({"none", "log", "log"}) : "none"),
          "cache-size=" + std::to_string(page * random.between(8, 24)),
          "max-age=" + any_of({"5ms", "100ms", "30s"}),
          "queue-depth=" + any_of({"auto", "1", "4"}),
          "queue-order=" + any_of({"fifo", "elevator", "deadline"}),
          "cluster-size=" + any_of({"auto", "0", "16k"}),
          "cluster-eager=" + any_of({"on", "off"}),
          "read-ahead=" + any_of({"auto", "0", "16k"}),
          "write-limit=" + any_of({"auto", "0", "4k"})};
}

}  // namespace

Scenario Scenario::numbered(uint64_t number) {
  Random random(number);
  Random hardship(~number);
  Scenario scenario{.block_bytes = random.chance(0.01)  ? 65536U
                                   : random.chance(0.5) ? 4096U
                                                        : 512U,
                    .crowd = hardship.chance(0.1)};
  if (scenario.crowd && scenario.block_bytes == kSectorBytes) scenario.block_bytes = 8192;
  const uint32_t page = scenario.page_bytes();
  scenario.settings = settings_for(number, random, page);
  scenario.disk_bytes = page * random.between(20, 60);
  if (random.chance(0.3)) scenario.disk_bytes -= random.below(page);
  scenario.seed = random.state();

  scenario.fast_zero = hardship.chance(0.6);
  scenario.can_discard = hardship.chance(0.5);
  // Behind a barrier, a bad sector has to hold back everything.
  const Settings settings = parse_settings(scenario.settings);
  const bool barriers = settings.flush == FlushMode::kOrdered && settings.journal.empty();
  scenario.policies = caching_policy_names();
  // Every other change is to no cache, so that both ways of changing over come up often.
  if (!barriers && settings.journal.empty())
    scenario.policies.resize(2 * scenario.policies.size(), "none");
  if (!barriers && hardship.chance(0.2)) {
    scenario.bad_sectors = {round_down(hardship.below(scenario.disk_bytes), kSectorBytes)};
    scenario.bad_for_reads = hardship.chance(0.3);
  }
  if (!settings.journal.empty()) {
    // Copying large logs would take most of the test's time.
    scenario.log_pages = page > 8192            ? hardship.between(16, 24)
                         : hardship.chance(0.8) ? hardship.between(28, 64)
                                                : 128;
    scenario.shares_disk = hardship.chance(0.6);
  }
  scenario.resizes = hardship.chance(0.4);
  if (hardship.chance(0.15)) scenario.settings.push_back(fmt::format("write-rate={}", 100 * page));
  return scenario;
}

uint32_t Scenario::page_bytes() const {
  return std::max(block_bytes, 4096U);
}

std::string Scenario::describe() const {
  std::string text =
      fmt::format("{} storage-block-size={} size={}", join(settings, " "), block_bytes, disk_bytes);
  if (!parse_settings(settings).journal.empty())
    text += fmt::format(", a log of {} pages{}", log_pages, shares_disk ? " on the same disk" : "");
  if (!fast_zero) text += can_discard ? ", only discards are fast" : ", no fast zero or discard";
  for (const uint64_t sector : bad_sectors)
    text += fmt::format(", {} sector at {}", bad_for_reads ? "unreadable" : "unwritable", sector);
  if (resizes) text += ", resized";
  return crowd ? text + ", a crowd" : text;
}

}  // namespace lull::test
