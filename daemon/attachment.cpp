#include "daemon/attachment.h"

#include <fmt/core.h>

#include <csignal>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <thread>

#include "cli/print/progress_line.h"
#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "daemon/device/block_device.h"
#include "daemon/drain.h"
#include "daemon/nbd/nbd_server.h"
#include "daemon/ublk/ublk_control.h"
#include "host/control/control_protocol.h"
#include "text/text.h"

namespace lull {
namespace {

void start_server(DiskRecord& disk, const std::vector<std::string>& settings) {
  const Child::Options options{
      .log = disk.path("log"), .outlives_us = true, .status_file = disk.path("status")};
  std::unique_ptr<Child> server;
  const auto start_own = [&](std::vector<std::string> words) {
    words.insert(words.begin(), own_program());
    words.emplace_back("--");
    words.insert(words.end(), settings.begin(), settings.end());
    server = std::make_unique<Child>(words, options);
  };
  if (disk.via == "ublk") {
    start_own({"ublk-server", "--device-file", disk.path("device")});
    disk.device = await_text_in(disk.path("device"), *server, options.log);
    disk.server = ProcessId::of(UblkControl().server_of(ublk_id(disk.device)).value_or(0));
  } else if (disk.via == "loop") {
    std::filesystem::create_directory(disk.path("fuse"));
    start_own({"fuse-server", "--mount", disk.path("fuse"), "--pid-file", disk.path("pid")});
    disk.server = ProcessId::of(std::stoi(await_text_in(disk.path("pid"), *server, options.log)));
  } else {
    // The kernel's nbd driver keeps up to 128 requests in flight on a connection.
    const ServerOptions nbdkit{.settings = settings,
                               .folder = disk.path(),
                               .socket = disk.path("nbd"),
                               .threads = 128,
                               .child = options};
    server = start_nbd_server(nbdkit);
    disk.server = ProcessId::of(std::stoi(read_small_file(nbdkit.pid_file())));
  }
  server->release();
}

// Ends the server and removes what is left. Returns the server's last words if its stop failed.
std::string end_server(const DiskRecord& disk) {
  const bool alive = disk.server.alive();
  const size_t logged = read_small_file(disk.path("log")).size();
  disk.server.end(SIGTERM);
  std::string failure;
  if (alive && !stopped_cleanly(disk)) {
    failure =
        "the server did not stop cleanly: " + read_small_file(disk.path("log")).erase(0, logged);
  }
  if (const std::string replay = read_small_file(disk.path("replay"));
      !replay.empty() && disk.server.pid != 0 && !stopped_cleanly(disk)) {
    log::warn(
        "the storage is not whole until its journal is replayed; attach it again with the "
        "same settings, or run: {}",
        replay);
  }
  // A server that stops by itself removes its device, whose number may be another's by now.
  if (!alive || !failure.empty()) clear_up_device(disk);
  disk.forget();
  return std::string(trim(failure));
}

// A killed server stops answering a moment before it has closed all its files and gone.
void await_server_if_dying(const DiskRecord& disk) {
  constexpr Duration kLongestExit = 2s;
  try {
    ask_control(disk.control, "info");
  } catch (const Error&) {
    disk.server.end(0, kLongestExit);
  }
}

}  // namespace

bool stopped_cleanly(const DiskRecord& disk) {
  // The status is written just after the server has gone.
  for (int tries = 0; tries < 200 && std::filesystem::exists(disk.path()); ++tries) {
    if (const std::string status = read_small_file(disk.path("status")); !status.empty())
      return status == "0\n";
    std::this_thread::sleep_for(10ms);
  }
  return true;
}

DiskRecord attach_disk(std::vector<std::string> settings, const std::string& via,
                       const std::string& name) {
  DiskRecord disk = register_disk(name, settings);
  const ProcessId self = disk.server;
  try {
    disk.via = choose_via(via);
    start_server(disk, settings);
    disk.save();
    connect_device(disk);
    for (const std::string& line : split(read_small_file(disk.path("log")), '\n')) {
      if (line.starts_with("lull:")) print_message(line);
    }
    return disk;
  } catch (...) {
    if (disk.server.pid == self.pid) disk.server = {};
    disconnect_device(disk);
    end_server(disk);
    throw;
  }
}

void detach_disk(DiskRecord disk, bool force) {
  if (disk.via == "serve") throw Error(disk.name + " has no device; stop its lull serve instead");
  fail_abandoned_requests(disk);
  UniqueFd device = claim_unused_device(disk);
  if (!force) await_server_if_dying(disk);
  if (!disk.server.alive()) {
    log::warn("the server of {} had died; what was not flushed may be lost\n{}", disk.name,
              trim(read_small_file(disk.path("log"))));
  } else if (force) {
    drain_or_kill(disk, device.get());
  } else {
    try {
      // First, since a sync of the device would wait for ever behind a cache that cannot drain.
      drain_with_progress(disk.control);
      const int error = !device || fsync(device.get()) == 0 ? 0 : errno;
      drain_with_progress(disk.control);
      if (error != 0) throw Error("cannot sync " + disk.device + ": " + errno_text(error));
    } catch (const Error& error) {
      throw Error(std::string(error.what()) + "; the disk is kept, and --force drops that data");
    }
  }
  device.reset();
  disconnect_device(disk);
  if (const std::string failure = end_server(disk); !failure.empty()) throw Error(failure);
}

}  // namespace lull
