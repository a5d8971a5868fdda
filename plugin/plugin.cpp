// The glue between nbdkit and a Disk.
#define NBDKIT_API_VERSION 2
#include <nbdkit-plugin.h>
#include <syslog.h>

#include <array>
#include <csignal>
#include <cstdlib>
#include <cstring>

#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "host/disk.h"
#include "host/start/memory_guards.h"
#include "host/start/plugin_contract.h"
#include "settings/settings_help.h"

#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL

namespace lull {
namespace {

constexpr std::array kStopSignals = {SIGTERM, SIGINT, SIGQUIT, SIGHUP};

std::vector<std::string> words;
// Not destroyed at exit: when nbdkit forks, the process that leaves shares the disk's sockets.
Disk* disk = nullptr;
bool started = false;
const pid_t first_pid = getpid();
const bool attached = std::getenv(kAttachedVariable) != nullptr;
std::array<struct sigaction, NSIG> nbdkit_handlers;

// No exception may cross into nbdkit.
template <typename Function>
int guarded(Function function) noexcept {
  try {
    function();
    return 0;
  } catch (const std::exception& error) {
    nbdkit_error("%s", error.what());
    return -1;
  }
}

int failed(int error) {
  nbdkit_error("%s", strerrordesc_np(error));
  nbdkit_set_error(error);
  return -1;
}

int perform(Op op, uint32_t count, uint64_t offset, uint32_t flags,
            const void* buffer = nullptr) noexcept {
  BlockingRequest request(op, {offset, count}, static_cast<std::byte*>(const_cast<void*>(buffer)));
  request.fua = (flags & NBDKIT_FLAG_FUA) != 0;
  request.may_trim = (flags & NBDKIT_FLAG_MAY_TRIM) != 0;
  const int error = disk->run(request);
  return error == 0 ? 0 : failed(error);
}

int zero(void*, uint32_t count, uint64_t offset, uint32_t flags) {
  if ((flags & NBDKIT_FLAG_FAST_ZERO) != 0 && !disk->info().fast_zero) {
    nbdkit_set_error(ENOTSUP);
    return -1;
  }
  return perform(Op::kZero, count, offset, flags);
}

int extents(void*, uint32_t count, uint64_t offset, uint32_t, nbdkit_extents* reply) {
  std::vector<Extent> found;
  BlockingRequest request(Op::kExtents, {offset, count});
  request.extents = &found;
  if (const int error = disk->run(request)) return failed(error);
  for (const Extent& extent : found) {
    const uint32_t type =
        (extent.hole ? NBDKIT_EXTENT_HOLE : 0) | (extent.zero ? NBDKIT_EXTENT_ZERO : 0);
    if (nbdkit_add_extent(reply, extent.offset, extent.length, type) != 0) return -1;
  }
  return 0;
}

// nbdkit stops only once its clients have left, and the data should not wait for that.
void on_stop_signal(int signal) {
  const int saved = errno;
  disk->hurry();
  errno = saved;
  nbdkit_handlers[signal].sa_handler(signal);
}

void open_disk() {
  const bool for_lull_command = std::getenv(kReportWrongCallVariable) != nullptr;
  try {
    if (!for_lull_command) {
      for (const std::string& remark : remarks_on(words)) log::warn("{}", remark);
    }
    disk = new Disk(parse_settings(words));
  } catch (const Error& error) {
    if (!for_lull_command) throw;
    std::fputs(fmt::format("lull: {}\n", error.what()).c_str(), stderr);
    // nbdkit allows this until it serves.
    std::exit(dynamic_cast<const UsageError*>(&error) != nullptr ? kWrongCallStatus : 1);
  }
}

void start() {
  // In the background there is no standard error. nbdkit would call every message an error.
  if (getpid() != first_pid && same_file("/proc/self/fd/2", "/dev/null")) {
    log::set_sink([](log::Level level, std::string_view text) {
      const auto length = static_cast<int>(text.size());
      if (level >= log::Level::kError) return nbdkit_error("%.*s", length, text.data());
      syslog(LOG_DAEMON | (level == log::Level::kWarn ? LOG_WARNING : LOG_INFO), "lull: %.*s",
             length, text.data());
    });
  }
  guard_against_memory_shortage(attached);
  disk->start();
  started = true;
  for (const int signal : kStopSignals) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    nbdkit_handlers[signal] = action;
    if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN) continue;
    action.sa_handler = on_stop_signal;
    sigaction(signal, &action, nullptr);
  }
}

void cleanup() {
  bool stopped_cleanly = true;
  if (started) {
    for (const int signal : kStopSignals) sigaction(signal, &nbdkit_handlers[signal], nullptr);
    stopped_cleanly = guarded([] { disk->stop(); }) == 0;
  }
  // Also after a failure, so that an NBD server below is told that its client leaves.
  delete std::exchange(disk, nullptr);
  // nbdkit has no way to hear of a failure here.
  if (!stopped_cleanly) _exit(1);
}

nbdkit_plugin make_plugin() {
  static const std::string help = describe_settings();
  constexpr auto yes = [](void*) { return 1; };
  nbdkit_plugin plugin{};
  plugin.name = "lull";
  plugin.longname = "lull, a write-behind disk for slow storage";
  plugin.version = LULL_VERSION;
  plugin.config_help = help.c_str();
  plugin.magic_config_key = "file";
  plugin.config = [](const char* key, const char* value) {
    return guarded([&] { words.push_back(std::string(key) + "=" + value); });
  };
  plugin.get_ready = [] { return guarded(open_disk); };
  plugin.after_fork = [] { return guarded(start); };
  plugin.cleanup = cleanup;
  plugin.open = [](int) -> void* { return NBDKIT_HANDLE_NOT_NEEDED; };
  plugin.get_size = [](void*) {
    const bool grows = attached && std::strcmp(nbdkit_export_name(), kGrowingExport) == 0;
    return static_cast<int64_t>(grows ? kPiB : disk->size());
  };
  plugin.block_size = [](void*, uint32_t* minimum, uint32_t* preferred, uint32_t* maximum) {
    *minimum = 1;
    *preferred = std::max(4096U, disk->info().block_size);
    *maximum = 64 * kMiB;
    return 0;
  };
  plugin.can_write = [](void*) -> int { return !disk->info().read_only; };
  plugin.is_rotational = [](void*) -> int { return disk->info().rotational; };
  plugin.can_multi_conn = yes;
  plugin.can_fast_zero = yes;
  plugin.can_fua = [](void*) { return NBDKIT_FUA_NATIVE; };
  plugin.can_cache = [](void*) { return NBDKIT_CACHE_NATIVE; };
  plugin.pread = [](void*, void* buffer, uint32_t count, uint64_t offset, uint32_t) {
    return perform(Op::kRead, count, offset, 0, buffer);
  };
  plugin.pwrite = [](void*, const void* buffer, uint32_t count, uint64_t offset, uint32_t flags) {
    return perform(Op::kWrite, count, offset, flags, buffer);
  };
  plugin.flush = [](void*, uint32_t) { return perform(Op::kFlush, 0, 0, 0); };
  plugin.trim = [](void*, uint32_t count, uint64_t offset, uint32_t flags) {
    return perform(Op::kTrim, count, offset, flags);
  };
  plugin.cache = [](void*, uint32_t count, uint64_t offset, uint32_t) {
    return perform(Op::kPrefetch, count, offset, 0);
  };
  plugin.zero = zero;
  plugin.extents = extents;
  return plugin;
}

nbdkit_plugin lull_plugin = make_plugin();

}  // namespace
}  // namespace lull

#pragma GCC visibility push(default)
NBDKIT_REGISTER_PLUGIN(lull::lull_plugin)
#pragma GCC visibility pop
