#pragma once

#include <memory>

#include "cache/engine.h"
#include "common/settings.h"

namespace lull {

// A running disk on the real clock: storage, model, journal, engine, the loop's thread, the control
// socket and the trace file. A front end (nbdkit, ublk) adds only its own protocol.
class Disk {
 public:
  // Checks the settings, then opens and locks everything. Leaves no thread running, so the process
  // may fork afterwards. Throws Error or UsageError.
  explicit Disk(const Settings& settings);
  ~Disk();

  // Starts the threads, after any fork. Throws Error.
  void start();

  const StorageInfo& info() const;

  // Any thread. As Engine::submit() and BlockingRequest::run(), and records the trace.
  bool submit(Request& request);
  int run(class BlockingRequest& request);

  // Any thread. Starts writing everything out, while clients may still be connected.
  void hurry();

  // Once the last client has gone: drains, empties the journal, writes the statistics file and
  // ends the threads. Throws Error, saying how much is unwritten and where, if it cannot.
  void stop();

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace lull
