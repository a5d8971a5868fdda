#include "daemon/drain.h"

#include <absl/cleanup/cleanup.h>
#include <unistd.h>

#include <csignal>
#include <future>
#include <nlohmann/json.hpp>

#include "common/error.h"
#include "common/log.h"
#include "daemon/route.h"
#include "host/control/control_protocol.h"
#include "host/drain_progress.h"
#include "text/units.h"

namespace lull {
namespace {

// Reports the progress until `drain` is done, or until it has been stuck for `patience`. Returns
// the last statistics.
Json watch_drain(const std::string& control, std::future<void>& drain, Duration patience,
                 DrainWatcher& watcher) {
  Json status = ask_control(control, "status");
  const uint64_t unwritten =
      status["cache"].value("unwritten_bytes", status["cache"]["dirty_bytes"].get<uint64_t>());
  constexpr uint64_t kSecondsWorthAMessage = 10;
  if (const uint64_t rate = status.value("write_rate_bytes_s", uint64_t{0});
      rate > 0 && unwritten / rate >= kSecondsWorthAMessage)
    log::warn("write-rate holds this to {}/s; lull set DISK write-rate=none lifts that",
              format_size(rate));
  watcher.begin(unwritten);
  const absl::Cleanup end = [&] { watcher.end(); };
  DrainProgress progress;
  while (drain.wait_for(200ms) != std::future_status::ready) {
    status = ask_control(control, "status");
    const Json& cache = status["cache"];
    const uint64_t dirty = cache["dirty_bytes"];
    const uint64_t left = cache.value("unwritten_bytes", dirty);
    const TimePoint now = std::chrono::steady_clock::now();
    if (progress.stuck_for(now, dirty + cache["zero_bytes"].get<uint64_t>(), left) >= patience)
      break;
    watcher.progress(left);
  }
  return status;
}

}  // namespace

void drain_disk(const std::string& control, DrainWatcher& watcher) {
  auto drain = std::async(std::launch::async, [&] { ask_control(control, "drain"); });
  watch_drain(control, drain, Duration::max(), watcher);
  drain.get();
}

void change_disk(const std::string& control, const std::vector<std::string>& settings,
                 DrainWatcher& watcher) {
  auto change = std::async(std::launch::async, [&] { ask_control(control, "set", settings); });
  if (change.wait_for(500ms) != std::future_status::ready)
    watch_drain(control, change, Duration::max(), watcher);
  change.get();
}

void drain_or_kill(const DiskRecord& disk, int device, DrainWatcher& watcher) {
  std::atomic<bool> given_up{false};
  std::string failure;
  auto drain = std::async(std::launch::async, [&] {
    for (fsync(device); !given_up; std::this_thread::sleep_for(200ms)) {
      try {
        ask_control(disk.control, "drain");
        return;
      } catch (const Error& error) {
        if (!given_up) failure = error.what();
      }
    }
  });
  Json status;
  try {
    status = watch_drain(disk.control, drain, 6s, watcher);
  } catch (const Error& error) {
    // It cannot be asked, but it drains by itself when it is stopped.
    log::warn("{}", error.what());
  }
  given_up = true;
  if (status.is_null() || drain.wait_for(0s) == std::future_status::ready) return;
  disk.server.end(SIGKILL);
  route_of(disk).fail_abandoned_requests(disk);
  drain.wait();
  log::warn("dropping data: {}",
            !failure.empty()
                ? failure
                : fmt::format("{} is unwritten; {}", format_size(status["cache"]["dirty_bytes"]),
                              status["trouble"].get<std::string>()));
}

}  // namespace lull
