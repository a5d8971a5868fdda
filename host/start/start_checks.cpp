#include "host/start/start_checks.h"

#include <sys/un.h>

#include <array>
#include <filesystem>

#include "cache/tuning.h"
#include "common/error.h"
#include "common/system/files.h"
#include "devmodel/registry.h"
#include "host/output/output_file.h"
#include "host/start/memory_guards.h"
#include "policies/registry.h"
#include "storage/registry.h"

namespace lull {
namespace {

constexpr auto kPathSettings = std::to_array<std::pair<const char*, std::string Settings::*>>(
    {{"file", &Settings::file},
     {"journal", &Settings::journal},
     {"control", &Settings::control},
     {"stats-file", &Settings::stats_file},
     {"trace-file", &Settings::trace_file}});

void check_writable_as(const std::string& key, const std::string& path) {
  try {
    check_writable(path);
  } catch (const Error& error) {
    throw UsageError(key + ": " + error.what());
  }
}

void check_paths(const Settings& settings) {
  Settings earlier;
  for (const auto& [key, field] : kPathSettings) {
    check_not_a_settings_path(key, settings.*field, earlier);
    earlier.*field = settings.*field;
  }
  if (!settings.journal.empty() && !settings.read_only)
    check_writable_as("journal", settings.journal);
  if (!settings.control.empty()) check_socket_path("control", settings.control);
  if (!settings.stats_file.empty())
    check_output("stats-file", settings.stats_file, OutputKind::kStatistics);
  if (!settings.trace_file.empty())
    check_output("trace-file", settings.trace_file, OutputKind::kTrace);
}

}  // namespace

void check_settings(const Settings& settings) {
  check_storage_settings(settings);
  check_cache_fits_memory(settings);
  checked_policy(settings);
  find_model(settings.model);
  [[maybe_unused]] const Tuning fits(
      settings, {}, Geometry(1, settings.storage_block_size.value_or(kSectorBytes)), false);
  check_paths(settings);
}

void check_not_a_settings_path(const std::string& key, const std::string& path,
                               const Settings& settings) {
  for (const auto& [other, field] : kPathSettings) {
    if (same_file(path, settings.*field))
      throw UsageError(fmt::format("{}: {} is also given as {}", key, path, other));
  }
}

void check_socket_path(const std::string& key, const std::string& path) {
  if (path.size() >= sizeof(sockaddr_un::sun_path))
    throw UsageError(fmt::format("{}: {} is too long for a Unix socket", key, path));
  std::error_code ignored;
  const auto status = std::filesystem::symlink_status(path, ignored);
  if (std::filesystem::exists(status) && !std::filesystem::is_socket(status))
    throw UsageError(fmt::format("{}: {} exists and is not a socket", key, path));
  check_writable_as(key, path);
}

Settings with_absolute_paths(Settings settings) {
  for (const auto& [key, field] : kPathSettings) settings.*field = absolute_path(settings.*field);
  return settings;
}

}  // namespace lull
