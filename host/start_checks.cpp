#include "host/start_checks.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <array>

#include "cache/tuning.h"
#include "common/error.h"
#include "common/files.h"
#include "common/text.h"
#include "common/units.h"
#include "devmodel/modelled_storage.h"
#include "policies/registry.h"

namespace lull {
namespace {

constexpr auto kPathSettings = std::to_array<std::pair<const char*, std::string Settings::*>>(
    {{"file", &Settings::file},
     {"journal", &Settings::journal},
     {"control", &Settings::control},
     {"stats-file", &Settings::stats_file},
     {"trace-file", &Settings::trace_file}});

uint64_t machine_memory() {
  const uint64_t physical = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  return std::min(
      physical, to_unsigned(trim(read_small_file("/sys/fs/cgroup/memory.max"))).value_or(physical));
}

}  // namespace

void check_settings(const Settings& settings) {
  if (!settings.file.empty() && !settings.uri.empty())
    throw UsageError("file and uri: give one of them, not both");
  if (!settings.uri.empty() && settings.size)
    throw UsageError("size: with uri, the server decides the size");
  const bool in_memory = settings.file.empty() && settings.uri.empty();
  if (in_memory && !settings.size)
    throw UsageError("no storage: give file=PATH, uri=URI, or size=SIZE for memory");
  if (in_memory && !settings.journal.empty())
    throw UsageError("journal: it cannot make a disk in memory durable; give file or uri");
  if (settings.cache_size > machine_memory()) {
    throw UsageError(fmt::format("cache-size: {} is more than this machine's memory, {}",
                                 format_size(settings.cache_size), format_size(machine_memory())));
  }
  find_policy(settings.policy);
  find_model(settings.model);
  [[maybe_unused]] const Tuning fits(
      settings, {}, Geometry(1, settings.storage_block_size.value_or(kSectorBytes)), false);

  for (const auto* a = kPathSettings.begin(); a != kPathSettings.end(); ++a) {
    const std::string& path = settings.*a->second;
    for (const auto* b = kPathSettings.begin(); b != a; ++b) {
      if (same_file(path, settings.*b->second))
        throw UsageError(fmt::format("{}: {} is also given as {}", a->first, path, b->first));
    }
    try {
      if (!path.empty() && a != kPathSettings.begin() &&
          !(a->second == &Settings::journal && settings.read_only))
        check_writable(path);
    } catch (const Error& error) {
      throw UsageError(fmt::format("{}: {}", a->first, error.what()));
    }
  }
}

Settings with_absolute_paths(Settings settings) {
  for (const auto& [key, field] : kPathSettings) settings.*field = absolute_path(settings.*field);
  return settings;
}

void guard_against_memory_deadlock() {
  // Only root can attach a device, so for anyone else the danger is remote.
  const log::Level level = geteuid() == 0 ? log::Level::kWarn : log::Level::kInfo;
  // Under a limit, MCL_FUTURE would make later allocations fail.
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  const bool free_to_lock = setrlimit(RLIMIT_MEMLOCK, &unlimited) == 0 || geteuid() == 0;
  if (mlockall(MCL_CURRENT | MCL_ONFAULT | (free_to_lock ? MCL_FUTURE : 0)) != 0) {
    log::at(level, "cannot lock memory ({}); do not swap to this disk", errno_text(errno));
  }
  if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) != 0) {
    log::at(level,
            "cannot set PR_SET_IO_FLUSHER ({}); a device on this machine may stall when memory is "
            "short",
            errno_text(errno));
  }
}

}  // namespace lull
