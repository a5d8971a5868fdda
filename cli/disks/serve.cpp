#include <fmt/core.h>

#include <csignal>

#include "cli/commands.h"
#include "cli/print/progress_line.h"
#include "common/error.h"
#include "daemon/disk_registry.h"
#include "daemon/nbd/listen_checks.h"
#include "daemon/nbd/nbd_server.h"

namespace lull {
namespace {

int serve(const Arguments& arguments) {
  arguments.at_most_one_of({"--unix", "--port"});
  arguments.at_most_one_of({"--unix", "--bind"});
  ServerOptions options{.settings = arguments.words,
                        .address = arguments.get("--bind", "127.0.0.1"),
                        .port = std::to_string(arguments.whole("--port", 1, 65535, 10809)),
                        .threads = arguments.whole("--threads", 1, 1024, 64),
                        .nbdkit_words = arguments.passed_on};
  const bool on_tcp = arguments.has("--port") || arguments.has("--bind");
  if (on_tcp) check_can_listen_on_port(options.address, options.port);
  if (arguments.has("--unix"))
    check_can_listen_on_socket(arguments.get("--unix"), parse_settings(options.settings));
  catch_interrupts();
  DiskRecord disk = register_disk(arguments.get("--name"), options.settings);
  const std::unique_ptr<DiskRecord, void (*)(DiskRecord*)> registered(
      &disk, [](DiskRecord* d) { d->forget(); });
  options.folder = disk.path();
  if (!on_tcp) options.socket = arguments.get("--unix", disk.path("nbd"));

  const auto server = start_nbd_server(options);
  disk.via = DiskRecord::kServed;
  disk.device = options.uri();
  disk.server = ProcessId::of(server->pid());
  disk.save();
  int status = 0;
  if (arguments.has("--run")) {
    // The command's output is the result here.
    fmt::print(stderr, "{}\n", options.uri());
    const Child::Options child{.environment = {"uri=" + options.uri(),
                                               "unixsocket=" + options.socket,
                                               "control=" + disk.control}};
    Child command({"/bin/sh", "-c", arguments.get("--run")}, child);
    command.pass_interrupt();
    status = command.wait();
    server->signal(SIGTERM);
  } else {
    fmt::print("{}\n", options.uri());
    std::fflush(stdout);
    server->pass_interrupt();
  }
  if (!server->wait_for(2s))
    print_message("lull: stopping: the server drains, and waits for its clients to leave");
  if (const int end = server->wait(); end != 0) {
    throw Error(
        fmt::format("the server did not stop cleanly (status {}), so data may be unwritten", end));
  }
  if (status != 0) throw Error(fmt::format("the command failed with status {}", status));
  return 0;
}

}  // namespace

Command serve_command() {
  return {
      "serve",
      "SETTINGS",
      "Serve a disk over NBD in the foreground, and print its URI. Words after -- go to nbdkit.",
      {{"--unix", "PATH", "Listen on this Unix socket, in place of a private one."},
       {"--port", "N", "Listen on TCP."},
       {"--bind", "ADDRESS", "The TCP address; 127.0.0.1 by default."},
       {"--run", "CMD", "Run a shell command with $uri and $control set, then stop."},
       {"--threads", "N",
        "Threads for each connection: at least the client's queue depth. 64 by default."},
       {"--name", "NAME", "The disk's name in lull list."}},
      serve,
      true,
      "lull serve disk.img size=10G --run 'nbdinfo \"$uri\"'"};
}

}  // namespace lull
