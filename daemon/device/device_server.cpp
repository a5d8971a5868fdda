#include "daemon/device/device_server.h"

#include "common/error.h"
#include "host/start/memory_guards.h"
#include "host/start/plugin_contract.h"
#include "policies/registry.h"

namespace lull {

bool plays_a_device(const Settings& settings) {
  return settings.model != "none" && !find_policy(settings.policy).caches;
}

int run_device_server(const Settings& settings,
                      const std::function<void(Disk&, const sigset_t& stop_signals)>& serve) {
  sigset_t stop_signals;
  sigemptyset(&stop_signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&stop_signals, signal);
  pthread_sigmask(SIG_BLOCK, &stop_signals, nullptr);
  Disk disk(settings);
  if (chdir("/") != 0) throw_errno("/");
  guard_against_memory_shortage(true);
  disk.start();
  try {
    serve(disk, stop_signals);
  } catch (const Error& error) {
    disk.stop();
    std::fputs(fmt::format("lull: {}\n", error.what()).c_str(), stderr);
    return kRouteFailedStatus;
  }
  disk.stop();
  return 0;
}

}  // namespace lull
