#include "daemon/drain.h"

#include <csignal>
#include <future>
#include <nlohmann/json.hpp>

#include "cli/print/progress_line.h"
#include "common/error.h"
#include "common/log.h"
#include "daemon/device/block_device.h"
#include "host/control/control_protocol.h"
#include "host/drain_progress.h"
#include "text/units.h"

namespace lull {
namespace {

// Shows the progress until `drain` is done, or until it has been stuck for `patience`. Returns the
// last statistics.
Json watch_drain(const std::string& control, std::future<void>& drain, Duration patience) {
  Json status = ask_control(control, "status");
  const double total = status["cache"]["dirty_bytes"];
  const TimePoint start = std::chrono::steady_clock::now();
  DrainProgress progress;
  for (ProgressLine line; drain.wait_for(200ms) != std::future_status::ready;) {
    status = ask_control(control, "status");
    const Json& cache = status["cache"];
    const uint64_t dirty = cache["dirty_bytes"];
    const uint64_t left = cache.value("unwritten_bytes", dirty);
    const TimePoint now = std::chrono::steady_clock::now();
    if (progress.stuck_for(now, dirty + cache["zero_bytes"].get<uint64_t>(), left) >= patience)
      break;
    const double done = total > 0 ? std::max(0.0, 1 - static_cast<double>(left) / total) : 0;
    const double elapsed = to_seconds(now - start);
    line.show(done, "draining: " + format_size(left) + " left" +
                        (done > 0 ? ", about " +
                                        format_duration(from_seconds(elapsed * (1 - done) / done))
                                  : ""));
  }
  return status;
}

}  // namespace

void drain_with_progress(const std::string& control) {
  auto drain = std::async(std::launch::async, [&] { ask_control(control, "drain"); });
  watch_drain(control, drain, Duration::max());
  drain.get();
}

void drain_or_kill(const DiskRecord& disk, int device) {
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
    status = watch_drain(disk.control, drain, 6s);
  } catch (const Error& error) {
    // It cannot be asked, but it drains by itself when it is stopped.
    log::warn("{}", error.what());
  }
  given_up = true;
  if (status.is_null() || drain.wait_for(0s) == std::future_status::ready) return;
  disk.server.end(SIGKILL);
  fail_abandoned_requests(disk);
  drain.wait();
  log::warn("dropping data: {}",
            !failure.empty()
                ? failure
                : fmt::format("{} is unwritten; {}", format_size(status["cache"]["dirty_bytes"]),
                              status["trouble"].get<std::string>()));
}

}  // namespace lull
