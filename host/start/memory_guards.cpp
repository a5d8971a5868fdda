#include "host/start/memory_guards.h"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "common/error.h"
#include "common/system/files.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

// What lull takes beside the cache, as docs/settings.md gives it: indexes in proportion, and
// buffers for requests in flight and for a journal.
constexpr uint64_t kIndexPercentOfCache = 8;
constexpr uint64_t kFixedBufferBytes = 48 * kMiB;
// The rest has to hold the kernel, the programs that use the disk, and their dirty pages, which
// Linux by default lets grow to a fifth of the free memory.
constexpr uint64_t kMostPercentOfMemory = 80;

// The least of the physical memory and the limits of this process's control groups.
uint64_t machine_memory() {
  uint64_t bytes = physical_memory();
  std::string group;
  for (const std::string& line : split(read_small_file("/proc/self/cgroup"), '\n')) {
    if (line.starts_with("0::/")) group = line.substr(line.find('/'));
  }
  for (;; group.erase(group.rfind('/'))) {
    const std::string limit = read_small_file("/sys/fs/cgroup" + group + "/memory.max");
    bytes = std::min(bytes, to_unsigned(trim(limit)).value_or(bytes));
    if (group.empty()) return bytes;
  }
}

// systemd may have done it already, for a process that could not.
bool escape_oom_killer() {
  constexpr const char* kScore = "/proc/self/oom_score_adj";
  try {
    if (trim(read_small_file(kScore)) != "-1000") write_file(kScore, "-1000");
    return true;
  } catch (const Error&) {
    return false;
  }
}

}  // namespace

uint64_t physical_memory() {
  return sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
}

void check_cache_fits_memory(const Settings& settings) {
  if (settings.cache_size > machine_memory()) {
    throw UsageError(fmt::format("cache-size: {} is more than this machine's memory, {}",
                                 format_size(settings.cache_size), format_size(machine_memory())));
  }
}

void warn_if_cache_crowds_memory(const Settings& settings) {
  const uint64_t needed =
      settings.cache_size + settings.cache_size / 100 * kIndexPercentOfCache + kFixedBufferBytes;
  const uint64_t memory = machine_memory();
  if (needed <= memory / 100 * kMostPercentOfMemory) return;
  log::warn(
      "cache-size: with a full cache lull takes {} of this machine's {} of memory, which leaves "
      "too little room; if the kernel kills lull for it, unwritten data is lost",
      format_size(needed), format_size(memory));
}

void guard_against_memory_shortage(bool attached) {
  std::vector<std::string> refused;
  // Under a limit, MCL_FUTURE would make later allocations fail.
  const rlimit unlimited{RLIM_INFINITY, RLIM_INFINITY};
  const bool free_to_lock = setrlimit(RLIMIT_MEMLOCK, &unlimited) == 0 || geteuid() == 0;
  if (mlockall(MCL_CURRENT | MCL_ONFAULT | (free_to_lock ? MCL_FUTURE : 0)) != 0)
    refused.emplace_back("lock its memory (CAP_IPC_LOCK)");
  if (prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) != 0)
    refused.emplace_back("set PR_SET_IO_FLUSHER (CAP_SYS_RESOURCE)");
  if (attached && !escape_oom_killer())
    refused.emplace_back("escape the OOM killer (CAP_SYS_RESOURCE)");
  if (refused.empty()) return;
  log::at(attached ? log::Level::kWarn : log::Level::kInfo,
          "the server cannot {}, so a device of this disk is at risk when this machine is short of "
          "memory",
          join(refused, " or "));
}

}  // namespace lull
