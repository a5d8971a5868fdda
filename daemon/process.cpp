#include "daemon/process.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <filesystem>
#include <thread>

#include "common/error.h"
#include "common/system/files.h"
#include "text/text.h"

namespace lull {
namespace {

std::atomic<int> interrupts{0};
std::atomic<bool> unseen_signal{false};

void note_signal(int signal) {
  interrupts += signal != SIGCHLD;
  unseen_signal = true;
}

[[noreturn]] void become(const std::string& program, const std::vector<std::string>& words,
                         const Child::Options& options) {
  if (options.outlives_us) {
    setsid();
  } else {
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    if (options.own_group) setpgid(0, 0);
  }
  if (options.outlives_us || options.own_group) dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
  if (!options.log.empty()) {
    dup2(open(options.log.c_str(), O_WRONLY | O_CREAT | O_APPEND, 0600), STDERR_FILENO);
    dup2(STDERR_FILENO, STDOUT_FILENO);
  }
  if (options.output >= 0) dup2(options.output, STDOUT_FILENO);
  // A daemon that kept a caller's pipe open would keep that caller waiting.
  if (options.outlives_us) close_range(3, ~0U, 0);
  std::signal(SIGTTOU, SIG_IGN);
  for (const std::string& entry : options.environment) putenv(const_cast<char*>(entry.c_str()));
  std::vector<char*> argv(words.size() + 1);
  std::ranges::transform(words, argv.begin(),
                         [](const std::string& word) { return const_cast<char*>(word.c_str()); });
  execv(program.c_str(), argv.data());
  _exit(127);
}

// From the end of its name on.
std::vector<std::string> stat_fields(pid_t pid) {
  const std::string stat = read_small_file("/proc/" + std::to_string(pid) + "/stat");
  return split(stat.substr(std::min(stat.rfind(')'), stat.size())), ' ');
}

}  // namespace

void catch_interrupts() {
  struct sigaction action {};
  action.sa_handler = note_signal;
  action.sa_flags = SA_RESTART;
  for (const int signal : {SIGINT, SIGTERM, SIGPIPE, SIGCHLD}) sigaction(signal, &action, nullptr);
  // Under nohup it stays ignored.
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) sigaction(SIGHUP, &action, nullptr);
}

bool interrupted() {
  return interrupts > 0;
}

void throw_if_interrupted() {
  if (interrupted()) throw Error("interrupted");
}

void wait_for_signal(pid_t process) {
  const UniqueFd handle(process != 0 ? static_cast<int>(syscall(SYS_pidfd_open, process, 0)) : -1);
  if (process != 0 && !handle && errno == ESRCH) return;
  pollfd ended{handle.get(), POLLIN};
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  if (!unseen_signal) ppoll(&ended, 1, nullptr, &before);
  unseen_signal = false;
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

std::string find_program(const std::string& name) {
  if (name.find('/') != name.npos) return name;
  const char* path = std::getenv("PATH");
  for (const std::string& folder :
       split(std::string(path != nullptr ? path : "/usr/bin:/bin") + ":/usr/sbin:/sbin", ':')) {
    std::string candidate = std::filesystem::path(folder) / name;
    if (!folder.empty() && access(candidate.c_str(), X_OK) == 0) return candidate;
  }
  return {};
}

std::string own_program() {
  return std::filesystem::read_symlink("/proc/self/exe");
}

Child::Child(std::vector<std::string> words, const Options& options)
    : own_group_(options.own_group || options.outlives_us) {
  std::string program = find_program(words[0]);
  if (program.empty()) throw Error(words[0] + " is not installed");
  if (!options.status_file.empty()) {
    words[0] = std::exchange(program, "/bin/sh");
    words.insert(words.begin(),
                 {program, "-c", R"("$@"; s=$?; echo $s >"$0"; exit $s)", options.status_file});
  }
  std::fflush(nullptr);
  pid_ = fork();
  if (pid_ < 0) throw_errno("cannot start " + words[0]);
  if (pid_ == 0) become(program, words, options);
  if (own_group_ && !options.outlives_us) setpgid(pid_, pid_);
}

Child::~Child() {
  signal(SIGTERM);
  wait_for(5s);
  signal(SIGKILL);
  wait();
  // What it has started may hold a device that is about to be detached.
  if (own_group_ && kill(-pid_, SIGTERM) == 0) {
    for (int i = 0; i < 200 && kill(-pid_, 0) == 0; ++i) std::this_thread::sleep_for(10ms);
    kill(-pid_, SIGKILL);
  }
}

std::optional<int> Child::status() {
  if (int raw = 0; !status_ && waitpid(pid_, &raw, WNOHANG) == pid_) {
    status_ = WIFEXITED(raw) ? WEXITSTATUS(raw) : 128 + WTERMSIG(raw);
  }
  return status_;
}

int Child::wait() {
  siginfo_t info{};
  while (!status()) {
    if (waitid(P_PID, pid_, &info, WEXITED | WNOWAIT) != 0 && errno == ECHILD) status_ = 1;
  }
  return *status_;
}

bool Child::wait_for(Duration patience) {
  for (; patience > 0ms && !status(); patience -= 10ms) std::this_thread::sleep_for(10ms);
  return status().has_value();
}

void Child::pass_interrupt() {
  while (!status() && !interrupted()) wait_for_signal();
  signal(SIGTERM);
}

void Child::signal(int number) {
  if (!status_) kill(own_group_ ? -pid_ : pid_, number);
}

std::string run_program(const std::vector<std::string>& words) {
  const ScratchFolder folder;
  const int status = Child(words, {.log = folder.path("output"), .own_group = true}).wait();
  std::string output(trim(read_small_file(folder.path("output"))));
  if (status != 0) throw Error(words[0] + " failed: " + output);
  return output;
}

ProcessId ProcessId::of(pid_t pid) {
  const auto fields = stat_fields(pid);
  // A process whose first thread is a zombie still holds its files while others run.
  if (fields.size() < 21 || (fields[1] == "Z" && fields[18] == "1")) return {};
  return {pid, to_unsigned(fields[20]).value_or(0)};
}

pid_t ProcessId::parent() const {
  const auto fields = stat_fields(pid);
  return fields.size() > 2 ? static_cast<pid_t>(to_unsigned(fields[2]).value_or(0)) : 0;
}

bool ProcessId::end(int signal, Duration patience) const {
  if (alive()) kill(pid, signal);
  for (Duration waited{}; alive(); waited += 5ms) {
    if (waited >= patience) return false;
    std::this_thread::sleep_for(5ms);
  }
  return true;
}

ScratchFolder::ScratchFolder() : root_(std::filesystem::temp_directory_path() / "lull-XXXXXX") {
  if (mkdtemp(root_.data()) == nullptr) throw_errno("cannot create " + root_);
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  std::filesystem::remove_all(root_, ignored);
}

}  // namespace lull
