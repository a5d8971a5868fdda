#include "devmodel/hdd/profile.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "common/bytes.h"
#include "text/toml_table.h"

namespace lull {

namespace {

constexpr double kLongestMs = 10'000;
constexpr auto kTimes = std::to_array<std::pair<const char*, double Profile::*>>({
    {"head-switch-ms", &Profile::head_switch_ms},
    {"write-settle-ms", &Profile::write_settle_ms},
    {"read-overhead-ms", &Profile::read_overhead_ms},
    {"write-overhead-ms", &Profile::write_overhead_ms},
    {"read-finish-ms", &Profile::read_finish_ms},
    {"write-finish-ms", &Profile::write_finish_ms},
    {"hit-overhead-ms", &Profile::hit_overhead_ms},
    {"bus-ms-per-sector", &Profile::bus_ms_per_sector},
});

Profile::Zone read_zone(const TomlTable& table, const Profile& profile,
                        const Profile::Zone& usual) {
  table.allow({"first-sector", "sectors-per-track", "track-skew", "cylinder-skew", "angle"});
  const Profile::Zone zone{
      table.whole("first-sector", 0, profile.sectors - 1),
      table.number("sectors-per-track", 1, 1e6), table.number("track-skew", 0, 1, usual.track_skew),
      table.number("cylinder-skew", 0, 1, usual.cylinder_skew), table.number("angle", 0, 1, 0)};
  if (profile.zones.empty() && zone.first_sector != 0)
    table.fail("first-sector", "the first zone must start at 0");
  if (!profile.zones.empty() && zone.first_sector <= profile.zones.back().first_sector) {
    table.fail("first-sector", "this zone overlaps the one before it");
  }
  return zone;
}

std::string toml_string(const std::string& text) {
  std::string quoted = "\"";
  for (const unsigned char c : text) {
    const bool special = c < ' ' || c == 0x7f || c == '"' || c == '\\';
    quoted += special ? fmt::format("\\u{:04X}", c) : std::string(1, static_cast<char>(c));
  }
  return quoted + '"';
}

}  // namespace

Profile read_profile(const TomlTable& table) {
  std::vector<std::string> keys{"name",
                                "source",
                                "validated",
                                "rpm",
                                "sectors",
                                "heads",
                                "zones",
                                "track-skew",
                                "cylinder-skew",
                                "seek-cylinders",
                                "seek-ms",
                                "bus-after-read",
                                "segments",
                                "read-ahead-sectors",
                                "read-ahead-ends-with-track",
                                "write-cache-sectors",
                                "queue-depth"};
  for (const auto& [key, field] : kTimes) keys.emplace_back(key);
  table.allow(keys);

  Profile profile;
  profile.name = table.text("name", "custom");
  profile.source = table.text("source", "");
  profile.validated = table.flag("validated", false);
  profile.rpm = table.number("rpm", 60, 100'000);
  profile.sectors = table.whole("sectors", 1, kPiB / kSectorBytes);
  profile.heads = table.whole("heads", 1, 256, 1);
  const Profile::Zone usual{.track_skew = table.number("track-skew", 0, 1, 0),
                            .cylinder_skew = table.number("cylinder-skew", 0, 1, 0)};
  for (const TomlTable& zone : table.tables("zones"))
    profile.zones.push_back(read_zone(zone, profile, usual));
  if (profile.zones.empty()) table.fail("zones", "at least one zone is needed");

  profile.seek_cylinders = table.numbers("seek-cylinders", 1, 1e13);
  profile.seek_ms = table.numbers("seek-ms", 0, kLongestMs);
  if (profile.seek_ms.size() != profile.seek_cylinders.size())
    table.fail("seek-ms", "needs one time for each of seek-cylinders");
  if (std::ranges::adjacent_find(profile.seek_cylinders, std::greater_equal()) !=
      profile.seek_cylinders.end()) {
    table.fail("seek-cylinders", "the distances must rise");
  }
  if (!std::ranges::is_sorted(profile.seek_ms)) table.fail("seek-ms", "the times must not fall");
  for (const auto& [key, field] : kTimes) profile.*field = table.number(key, 0, kLongestMs, 0);
  profile.bus_after_read = table.number("bus-after-read", 0, 1, 0);
  profile.segments = table.whole("segments", 0, 64, 0);
  profile.read_ahead_sectors = table.whole("read-ahead-sectors", 0, 1 << 20, 0);
  profile.read_ahead_ends_with_track = table.flag("read-ahead-ends-with-track", false);
  profile.write_cache_sectors = table.whole("write-cache-sectors", 0, 1 << 24, 0);
  profile.queue_depth = table.whole("queue-depth", 1, 256, 1);
  return profile;
}

Profile load_profile(const std::string& model) {
  Profile profile;
  read_profile_file(model, [&](const TomlTable& table) { profile = read_profile(table); });
  return profile;
}

std::string to_toml(const Profile& profile) {
  std::string text = fmt::format(
      "version = 1\nname = {}\nsource = {}\nvalidated = {}\n\nrpm = {:.10g}\nsectors = {}\nheads = "
      "{}\n"
      "seek-cylinders = [{:.0f}]\nseek-ms = [{:.3f}]\n",
      toml_string(profile.name), toml_string(profile.source), profile.validated, profile.rpm,
      profile.sectors, profile.heads, fmt::join(profile.seek_cylinders, ", "),
      fmt::join(profile.seek_ms, ", "));
  for (const auto& [key, field] : kTimes) text += fmt::format("{} = {:.4g}\n", key, profile.*field);
  text += fmt::format("bus-after-read = {:.3g}\nsegments = {}\nread-ahead-sectors = {}\n",
                      profile.bus_after_read, profile.segments, profile.read_ahead_sectors);
  if (profile.read_ahead_ends_with_track) text += "read-ahead-ends-with-track = true\n";
  text += fmt::format("write-cache-sectors = {}\nqueue-depth = {}\n\nzones = [\n",
                      profile.write_cache_sectors, profile.queue_depth);
  for (const Profile::Zone& zone : profile.zones) {
    text += fmt::format("  {{ first-sector = {}, sectors-per-track = {:.10g}", zone.first_sector,
                        zone.sectors_per_track);
    if (zone.track_skew != 0) text += fmt::format(", track-skew = {:.8g}", zone.track_skew);
    if (zone.cylinder_skew != 0)
      text += fmt::format(", cylinder-skew = {:.8g}", zone.cylinder_skew);
    text += zone.angle != 0 ? fmt::format(", angle = {:.3f} }},\n", zone.angle) : " },\n";
  }
  return text + "]\n";
}

}  // namespace lull
