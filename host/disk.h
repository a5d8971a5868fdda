#pragma once

#include <memory>
#include <optional>

#include "cache/blocking_request.h"
#include "common/loop/real_loop.h"
#include "common/system/locks.h"
#include "host/control/control_server.h"
#include "host/output/trace_recorder.h"
#include "host/recovery/pairing.h"
#include "journal/writing/writer.h"

namespace lull {

// A running disk on the real clock: storage, model, journal, engine, the loop's thread, the control
// socket and the trace file. A front end (nbdkit, ublk) adds only its own protocol. Between start()
// and stop() it is thread-safe.
class Disk {
 public:
  // Checks the settings, opens and locks everything, and reads what the journal holds. Leaves no
  // thread running, so the process may fork afterwards. Throws Error or UsageError.
  explicit Disk(const Settings& settings);
  ~Disk();

  // Starts the threads, after any fork.
  void start();

  // As it was at the start. Only the size can change.
  const StorageInfo& info() const { return info_; }
  uint64_t size() const { return engine_->disk_bytes(); }

  // As Engine::submit() and BlockingRequest::run(), and they record the trace.
  bool submit(Request& request) {
    if (trace_) trace_->record(request);
    return engine_->submit(request);
  }
  int run(BlockingRequest& request) {
    if (trace_) trace_->record(request);
    return request.run(*engine_);
  }

  Statistics statistics();
  // Applies `key=value` words, all or none. A smaller cache-size waits for write-back. Throws
  // UsageError, or Error if that fails.
  void change(const std::vector<std::string>& words);
  // To `bytes`, or without that as far as the storage has grown. Throws as change() does.
  void grow(std::optional<uint64_t> bytes);
  // Makes what is dirty now durable. Throws Error, saying how much is unwritten and where.
  void drain();
  // Starts writing everything out, while clients may still be connected. Safe in a signal handler.
  void hurry() { hurry_.notify(); }
  // Once the last client has gone: drains, empties the journal, writes the statistics file and
  // ends the threads. Throws as drain() does.
  void stop();

 private:
  Settings changed_by(const std::vector<std::string>& words) const LULL_REQUIRES(change_mutex_);
  void await_resize(const std::string& what, const std::function<void(Engine::Resized)>& begin);
  void tell_journal_the_size(uint64_t bytes);
  void say_what_the_stop_waits_for();
  void drain_or_leave_journal();
  void drain_while_there_is_hope();

  const Settings settings_;  // As at the start.
  Mutex resize_mutex_;       // Held for long, and taken first.
  Mutex change_mutex_;
  Settings current_ LULL_GUARDED_BY(change_mutex_) = settings_;
  StorageInfo info_;
  std::string journal_warning_;
  RealLoop loop_;
  Wakeup hurry_;
  Timer stop_report_;
  std::optional<Pairing> pairing_;
  std::unique_ptr<Storage> storage_;
  std::unique_ptr<Storage> log_;
  std::optional<JournalWriter> journal_;
  std::optional<Engine> engine_;
  std::optional<TraceRecorder> trace_;
  std::optional<ControlServer> control_;
};

}  // namespace lull
