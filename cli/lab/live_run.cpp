#include "cli/lab/live_run.h"

#include <sys/mount.h>

#include <csignal>
#include <future>
#include <nlohmann/json.hpp>
#include <thread>

#include "cli/print/drain_display.h"
#include "cli/print/progress_line.h"
#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"
#include "common/system/mapping.h"
#include "daemon/attachment.h"
#include "daemon/nbd/nbd_server.h"
#include "daemon/server_process.h"
#include "host/control/control_protocol.h"
#include "storage/file/claim/kernel_devices.h"
#include "storage/nbd/nbd_storage.h"
#include "text/text.h"

namespace lull {
namespace {

// For one that has been told to end. fio waits for its requests, and a flush can take long.
constexpr Duration kPatienceWithPrograms = 60s;

// Memory keeps up with any model. A file is for a journal, and for loads of unknown size.
std::vector<std::string> scratch_settings(const LiveRun& run, const ScratchFolder& folder,
                                          bool on_file) {
  std::vector<std::string> words = run.settings;
  words.insert(words.end(),
               {fmt::format("size={}", run.disk_bytes), "control=" + folder.path("control")});
  if (on_file || run.journal)
    words.insert(words.end(), {"file=" + folder.path("image"), "direct=off"});
  if (run.journal) words.push_back("journal=" + folder.path("journal"));
  return words;
}

// Its data is of no value, so it is killed, however much is dirty.
struct ScratchServer {
  ScratchServer(const LiveRun& run, bool on_file)
      : options{.settings = scratch_settings(run, folder, on_file),
                .folder = folder.path(""),
                .socket = folder.path("nbd"),
                .threads = on_file ? 64U : 256U,
                .child = {.log = folder.path("log"), .own_group = true}},
        child(start_nbd_server(options)) {}
  ~ScratchServer() {
    child->signal(SIGKILL);
    for (const std::string& line : split(read_small_file(folder.path("log")), '\n')) {
      if (line.starts_with("lull:") && line.find("cannot") == line.npos) print_message(line);
    }
  }

  const ScratchFolder folder;
  const ServerOptions options;
  const std::unique_ptr<Child> child;
};

Statistics statistics_of(const ScratchFolder& folder) {
  return ask_control(folder.path("control"), "status");
}

// Adds the mean latency of the requests that have ended since `before`.
void add_mean_since(Timeline& timeline, Duration elapsed, const LatencySummary& before,
                    const LatencySummary& now) {
  const auto total_ms = [](const LatencySummary& s) {
    return static_cast<double>(s.count) * s.mean_ms;
  };
  if (now.count > before.count)
    timeline.add(elapsed, (total_ms(now) - total_ms(before)) /
                              static_cast<double>(now.count - before.count));
}

// Watches a program's run from the server's side, until it ends or `duration` is over.
RunResult observe(Child& child, const ScratchFolder& folder, const char* what, Duration duration) {
  RunResult result;
  const TimePoint started = std::chrono::steady_clock::now();
  const auto elapsed = [&] { return std::chrono::steady_clock::now() - started; };
  const auto sample = [&] {
    const Statistics before = std::exchange(result.stats, statistics_of(folder));
    result.dirty_bytes.add(elapsed(), static_cast<double>(result.stats.cache.dirty_bytes));
    add_mean_since(result.read_ms, elapsed(), before.read, result.stats.read);
    add_mean_since(result.write_ms, elapsed(), before.write, result.stats.write);
    add_mean_since(result.write_ms, elapsed(), before.flush, result.stats.flush);
  };
  for (int turn = 0; !child.status() && (duration == 0s || elapsed() < duration); ++turn) {
    throw_if_interrupted();
    if (turn % 20 == 0) sample();
    std::this_thread::sleep_for(10ms);
  }
  if (child.status().value_or(0) != 0)
    throw Error(fmt::format("{} failed with status {}: {}", what, child.wait(),
                            trim(read_small_file(folder.path("output")))));
  // What is under way finishes first, or the longest waits would not count.
  child.signal(SIGTERM);
  for (const TimePoint end = started + elapsed() + kPatienceWithPrograms;
       !child.wait_for(10ms) && std::chrono::steady_clock::now() < end;) {
    throw_if_interrupted();
  }
  result.elapsed_s = to_seconds(elapsed());
  sample();
  const LatencySummary& read = result.stats.read;
  if (read.count > 0)
    result.read_tail = {{0.5, read.p50_ms}, {0.01, read.p99_ms}, {0.001, read.p999_ms}};
  return result;
}

// So that each policy has written all that it was given. An interrupt kills `server`, if there is
// one, and otherwise waits.
void drain_into(RunResult& result, const ScratchFolder& folder, Child* server) {
  const TimePoint started = std::chrono::steady_clock::now();
  auto drain =
      std::async(std::launch::async, [&] { ask_control(folder.path("control"), "drain"); });
  while (drain.wait_for(20ms) != std::future_status::ready) {
    if (interrupted() && server != nullptr) server->signal(SIGKILL);
  }
  throw_if_interrupted();
  drain.get();
  result.drain_s = to_seconds(std::chrono::steady_clock::now() - started);
  result.add_drain(statistics_of(folder));
}

void unmount_all_of(const std::string& device) {
  for (const std::string& point : mount_points_of(device)) {
    if (umount(point.c_str()) != 0) umount2(point.c_str(), MNT_DETACH);
  }
}

class NbdClient {
 public:
  NbdClient(RealLoop& loop, const std::string& uri)
      : reads_(open_nbd_storage(loop, uri, false, kUnprobed)),
        writes_(open_nbd_storage(loop, uri, false, kUnprobed)) {}

  // Reads have a connection of their own, as another program's would.
  bool submit(Request& request) {
    Relay& relay = relays_.take(*this);
    relay.request = &request;
    relay.op = request.op == Op::kRead    ? IoOp::kRead
               : request.op == Op::kWrite ? IoOp::kWrite
               : request.op == Op::kFlush ? IoOp::kFlush
                                          : IoOp::kZero;
    relay.may_trim = request.op == Op::kTrim;
    relay.fua = request.fua;
    relay.offset = request.offset;
    relay.length = request.length;
    relay.data = relay.op == IoOp::kRead || relay.op == IoOp::kWrite ? buffer_.data() : nullptr;
    (relay.op == IoOp::kRead ? reads_ : writes_)->submit(relay);
    return false;
  }

 private:
  // The probe's zero would count in the run's statistics.
  static constexpr NbdOptions kUnprobed{.probe_zeroing = false};

  struct Relay final : IoRequest {
    Relay(NbdClient& client, uint32_t index) : owner(client), id(index) {}
    void complete() override {
      request->error = error;
      owner.relays_.give_back(*this);
      request->complete();
    }

    NbdClient& owner;
    const uint32_t id;
    Request* request = nullptr;
  };

  const Mapping buffer_{kLargestLabRequest};
  Recycler<Relay> relays_;
  const std::unique_ptr<Storage> reads_;
  const std::unique_ptr<Storage> writes_;
};

}  // namespace

RunResult LiveRun::send(const LabLoad& load) const {
  const ScratchServer server(*this, false);
  RunResult result;
  RealLoop loop;
  NbdClient client(loop, server.options.uri());
  const TimePoint started = loop.now();
  LoadDriver driver(
      loop, load, [&](Request& request) { return client.submit(request); }, result);
  Timer sampler(loop, [&] {
    throw_if_interrupted();
    result.dirty_bytes.add(loop.now() - started,
                           static_cast<double>(statistics_of(server.folder).cache.dirty_bytes));
    sampler.arm_after(250ms);
  });
  sampler.arm(started);
  loop.run_until_true([&] { return driver.done(); });
  result.stats = statistics_of(server.folder);
  driver.report();
  drain_into(result, server.folder, server.child.get());
  return result;
}

RunResult LiveRun::run_fio(const FioJob& job) const {
  const ScratchServer server(*this, true);
  const ScratchFolder& folder = server.folder;
  write_file(folder.path("job.fio"), job.text(server.options.uri(), disk_bytes));
  Child fio({"env", "-C", folder.path(""), "fio", "job.fio"},
            {.log = folder.path("output"), .own_group = true});
  RunResult result = observe(fio, folder, "fio", duration);
  drain_into(result, folder, server.child.get());
  return result;
}

RunResult LiveRun::run_command(const std::string& command) const {
  const ScratchFolder folder;
  DiskRecord disk = attach_disk(scratch_settings(*this, folder, true), "auto", "");
  print_server_messages(disk);
  const auto clear_up = [](DiskRecord* scratch) {
    // A killed process holds the device until the sync that it is in has ended.
    for (int tries = 1;; ++tries, std::this_thread::sleep_for(1s)) {
      try {
        unmount_all_of(scratch->device);
        DrainDisplay display;
        return detach_disk(*scratch, true, display);
      } catch (const Error& error) {
        if (tries == 30) return log::error("cannot clear up {}: {}", scratch->name, error.what());
      }
    }
  };
  const std::unique_ptr<DiskRecord, decltype(clear_up)> attached(&disk, clear_up);
  std::string text = command;
  for (size_t at = 0; (at = text.find("{}", at)) != text.npos;) text.replace(at, 2, disk.device);
  if (text == command && text.find('$') == text.npos) text += " \"$1\"";
  const std::vector<std::string> words =
      access(command.c_str(), X_OK) == 0
          ? std::vector{absolute_path(command), disk.device}
          : std::vector<std::string>{"/bin/sh", "-c", text, "sh", disk.device};
  std::optional<Child> child(
      std::in_place, words,
      Child::Options{
          .environment = {"device=" + disk.device}, .output = STDERR_FILENO, .own_group = true});
  RunResult result = observe(*child, folder, "the command", duration);
  child.reset();
  // The page cache may still hold what the command wrote.
  unmount_all_of(disk.device);
  fsync(open_for_reading(disk.device).get());
  drain_into(result, folder, nullptr);
  return result;
}

}  // namespace lull
