#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "common/time.h"

namespace lull {

// From now on SIGINT, SIGTERM, SIGHUP and SIGPIPE are only noted, so that clean-ups can run.
void catch_interrupts();
bool interrupted();
void throw_if_interrupted();
// Blocks until a signal comes or a child ends, or else `process` does, without waking in between.
void wait_for_signal(pid_t process = 0);

// Looks in the sbin folders too. Empty if it is not installed.
std::string find_program(const std::string& name);
std::string own_program();

// A child process. Destruction ends it, with its group if it has its own, unless it has been
// released.
class Child {
 public:
  struct Options {
    std::vector<std::string> environment;  // NAME=VALUE, beside the inherited ones.
    std::string log;                       // A file for its output and errors.
    int output = -1;                       // A descriptor for its output.
    // In a group of its own, which Ctrl-C does not reach, and which signal() reaches whole.
    bool own_group = false;
    bool outlives_us = false;
    // Gets its exit status, from a shell that stays as its parent, is what pid() names and ends
    // with the same status. nbdkit 1.32 needs such a parent anyway: in the foreground it stops
    // when its parent ends.
    std::string status_file;
  };

  Child(std::vector<std::string> words, const Options& options);  // Throws Error.
  ~Child();
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;

  pid_t pid() const { return pid_; }
  // Its exit status, or 128 plus the signal, once it has ended.
  std::optional<int> status();
  int wait();
  // Returns whether it has ended within that time.
  bool wait_for(Duration patience);
  // Blocks until it ends, or until an interrupt comes, which is passed on as SIGTERM.
  void pass_interrupt();
  void signal(int number);
  void release() {
    status_ = 0;
    own_group_ = false;
  }

 private:
  pid_t pid_ = -1;
  bool own_group_;
  std::optional<int> status_;
};

// Runs a program and returns all that it printed. Throws Error, with that text, if it fails.
std::string run_program(const std::vector<std::string>& words);

// A process that need not be our child. Its start time keeps a reused id from being mistaken for
// it.
struct ProcessId {
  pid_t pid = 0;
  uint64_t started = 0;

  static ProcessId of(pid_t pid);
  bool alive() const { return pid != 0 && started != 0 && of(pid).started == started; }
  pid_t parent() const;  // 0 if it has gone.
  // Signals it and waits until it has gone. Returns false if `patience` runs out first.
  bool end(int signal, Duration patience = Duration::max()) const;
};

// A new private folder, removed with its contents on destruction.
class ScratchFolder {
 public:
  ScratchFolder();
  ~ScratchFolder();
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;

  std::string path(const std::string& name) const { return root_ + "/" + name; }

 private:
  std::string root_;
};

}  // namespace lull
