// One phase of `scripts/bench kernel`, inside its guest: a writer beside a steady reader.
//
//   kernel_load PHASE SEED SCALE HOME_COMMAND [WRITER_COMMAND]
//
// It runs in the filesystem under test, and prints the times as JSON. The reader is not fio, which
// times a read from its submission, and would so hide the reads that a stall has kept waiting.

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <condition_variable>
#include <cstdlib>
#include <future>
#include <mutex>
#include <thread>
#include <vector>

#include "common/bytes.h"
#include "common/error.h"
#include "common/random.h"
#include "common/system/mapping.h"
#include "common/system/unique_fd.h"
#include "common/time.h"

namespace lull {
namespace {

using std::chrono::steady_clock;

// mkfs.ext4 has made these two.
constexpr const char* kReadFile = "file00000";
constexpr const char* kScatteredFile = "file00001";
constexpr uint64_t kBlock = 4096;

constexpr double kReadsPerSecond = 20;
// A read that falls due during a stall is sent at once, unless this many are waiting.
constexpr int kReaderThreads = 64;

class BlockFile {
 public:
  BlockFile(const char* name, int flags) : name_(name), fd_(open(name, flags | O_CLOEXEC, 0644)) {
    if (!fd_) throw_errno(name_);
    blocks_ = lseek(fd_.get(), 0, SEEK_END) / kBlock;
  }

  uint64_t anywhere(Random& random) const { return random.below(blocks_) * kBlock; }
  void read(std::byte* data, uint64_t offset) const {
    check(pread(fd_.get(), data, kBlock, static_cast<off_t>(offset)) == kBlock);
  }
  void write(const std::byte* data, uint64_t length, uint64_t offset) const {
    check(pwrite(fd_.get(), data, length, static_cast<off_t>(offset)) ==
          static_cast<ssize_t>(length));
  }
  void sync() const { check(fsync(fd_.get()) == 0); }

 private:
  void check(bool worked) const {
    if (!worked) throw_errno(name_);
  }

  const std::string name_;
  const UniqueFd fd_;
  uint64_t blocks_ = 0;
};

// Direct random reads with Poisson arrivals, each timed from when it was due.
class SteadyReader {
 public:
  struct Read {
    TimePoint due;
    Duration time;
  };

  explicit SteadyReader(uint64_t seed) : random_(seed) {
    const std::lock_guard guard(mutex_);
    for (int i = 0; i < kReaderThreads; ++i)
      threads_.push_back(std::async(std::launch::async, [this] { work(); }));
    due_ = steady_clock::now();
  }
  ~SteadyReader() { stop(); }

  // Waits for each read that is due.
  std::vector<Read> finish() {
    stop();
    for (std::future<void>& thread : threads_) thread.get();
    return reads_;
  }

 private:
  void stop() {
    const std::lock_guard guard(mutex_);
    end_ = std::min<TimePoint>(end_, steady_clock::now());
    stopped_.notify_all();
  }

  void work() {
    const Mapping buffer(kBlock);
    for (std::unique_lock lock(mutex_);;) {
      const TimePoint due = due_ += from_seconds(random_.exponential(1 / kReadsPerSecond));
      const uint64_t offset = file_.anywhere(random_);
      if (stopped_.wait_until(lock, due, [&] { return end_ <= due; })) return;
      lock.unlock();
      file_.read(buffer.data(), offset);
      const Duration time = steady_clock::now() - due;
      lock.lock();
      reads_.push_back({due, time});
    }
  }

  const BlockFile file_{kReadFile, O_RDONLY | O_DIRECT};
  std::mutex mutex_;
  std::condition_variable stopped_;
  Random random_;
  TimePoint due_;
  TimePoint end_ = TimePoint::max();
  std::vector<Read> reads_;
  std::vector<std::future<void>> threads_;  // Last, so that they end first.
};

// The phases that are not another program. All of their writes go through the page cache.
class PhaseWriter {
 public:
  PhaseWriter(uint64_t seed, double scale) : random_(seed), scale_(scale) {
    for (std::byte& byte : data_) byte = static_cast<std::byte>(random_.next());
  }

  void run(const std::string& phase) {
    if (phase == "background") return trickle(100 * 100, 10ms);
    if (phase == "commits") return commit(300);
    if (phase == "scattered") return scatter(3000);
    if (phase == "copy") return copy(1500);
    if (phase != "mixed") throw UsageError("there is no phase " + phase);
    std::future<void> copying = std::async(std::launch::async, [this] { copy(750); });
    scatter(3000);
    copying.get();
  }

 private:
  uint64_t scaled(double count) const { return static_cast<uint64_t>(std::ceil(count * scale_)); }

  void trickle(double writes, Duration interval) {
    const BlockFile file(kScatteredFile, O_WRONLY);
    TimePoint due = steady_clock::now();
    for (uint64_t i = 0; i < scaled(writes); ++i) {
      std::this_thread::sleep_until(due += interval);
      file.write(data_.data(), kBlock, file.anywhere(random_));
    }
  }

  void commit(double appends) const {
    const BlockFile file("commits", O_WRONLY | O_CREAT | O_EXCL);
    for (uint64_t i = 0; i < scaled(appends); ++i) {
      file.write(data_.data(), kBlock, i * kBlock);
      file.sync();
    }
  }

  void scatter(double writes) {
    const BlockFile file(kScatteredFile, O_WRONLY);
    for (uint64_t i = 0; i < scaled(writes); ++i)
      file.write(data_.data(), kBlock, file.anywhere(random_));
    file.sync();
  }

  void copy(double mebibytes) const {
    const BlockFile file(fmt::format("copy-{}", mebibytes).c_str(), O_WRONLY | O_CREAT | O_EXCL);
    for (uint64_t i = 0; i < scaled(mebibytes); ++i) file.write(data_.data(), kMiB, i * kMiB);
    file.sync();
  }

  Random random_;
  const double scale_;
  std::vector<std::byte> data_ = std::vector<std::byte>(kMiB);
};

void run_in_shell(const std::string& command) {
  if (std::system(("exec >&2; " + command).c_str()) != 0) throw Error("this failed: " + command);
}

void run_phase(const std::vector<std::string>& words) {
  if (words.size() < 4) throw UsageError("give PHASE SEED SCALE HOME_COMMAND [WRITER_COMMAND]");
  const std::string& phase = words[0];
  // With one seed for all phases, a cache would remember the places of the one before.
  Random seeds(std::hash<std::string>()(phase + words[1]));
  PhaseWriter writer(seeds.next(), std::stod(words[2]));
  SteadyReader reader(seeds.next());

  const TimePoint began = steady_clock::now();
  words.size() > 4 ? run_in_shell(words[4]) : writer.run(phase);
  const TimePoint written = steady_clock::now();
  run_in_shell(words[3]);
  const TimePoint home = steady_clock::now();

  std::vector<double> reads_ms;
  std::vector<double> later_reads_ms;
  for (const auto& [due, time] : reader.finish())
    (due < written ? reads_ms : later_reads_ms).push_back(1000 * to_seconds(time));
  fmt::print(
      R"({{"writer_s": {}, "home_s": {}, "reads_ms": [{:.2f}], "later_reads_ms": [{:.2f}]}})",
      to_seconds(written - began), to_seconds(home - began), fmt::join(reads_ms, ","),
      fmt::join(later_reads_ms, ","));
}

}  // namespace
}  // namespace lull

int main(int argc, char** argv) {
  try {
    lull::run_phase({argv + 1, argv + argc});
    return 0;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "kernel_load: %s\n", error.what());
    return 1;
  }
}
