#include "lab/traces/spool.h"

#include <fcntl.h>

#include <algorithm>
#include <cstdlib>
#include <span>

#include "common/error.h"
#include "common/system/files.h"

namespace lull {
namespace {

// Disorder within half as many records needs no merging. They take 2 MiB.
constexpr size_t kSortedRecords = 65536;
constexpr size_t kRecordsPerTransfer = 2048;
constexpr size_t kRunsPerMerge = 16;

// /tmp is often memory.
std::string spool_folder() {
  const char* chosen = std::getenv("TMPDIR");
  if (chosen != nullptr && *chosen != 0) return chosen;
  return access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
}

[[noreturn]] void fail_to_spool() {
  const std::string cause = errno_text(errno);
  throw Error("cannot keep the trace's requests in " + spool_folder() + ": " + cause +
              "; TMPDIR names another folder");
}

UniqueFd open_spool_file() {
  std::string path = spool_folder() + "/lull-trace-XXXXXX";
  UniqueFd fd(mkostemp(path.data(), O_CLOEXEC));
  if (!fd) fail_to_spool();
  unlink(path.c_str());
  return fd;
}

void append_records(int fd, std::span<const Spool::Record> records) {
  if (!write_all(fd, {reinterpret_cast<const char*>(records.data()), records.size_bytes()}))
    fail_to_spool();
}

}  // namespace

const Spool::Record* Spool::Reader::front() {
  if (taken_ == batch_.size()) {
    if (next_ == end_) return nullptr;
    batch_.resize(std::min<uint64_t>(end_ - next_, kRecordsPerTransfer));
    const auto bytes = static_cast<ssize_t>(batch_.size() * sizeof(Record));
    if (pread(fd_, batch_.data(), bytes, static_cast<off_t>(next_ * sizeof(Record))) != bytes)
      fail_to_spool();
    next_ += batch_.size();
    taken_ = 0;
  }
  return &batch_[taken_];
}

Spool::Spool() : file_(open_spool_file()) {}

void Spool::add(const Record& record) {
  pending_.push_back(record);
  if (pending_.size() == kSortedRecords) write_earliest(kSortedRecords / 2);
}

void Spool::sort() {
  if (!pending_.empty()) write_earliest(pending_.size());
  pending_.shrink_to_fit();
  while (runs_.size() > 1) merge_runs();
}

void Spool::write_earliest(size_t count) {
  if (!std::ranges::is_sorted(pending_, {}, &Record::time))
    std::ranges::stable_sort(pending_, {}, &Record::time);
  if (pending_.front().time < last_time_) runs_.push_back(size_);
  append_records(file_.get(), std::span(pending_).first(count));
  last_time_ = pending_[count - 1].time;
  size_ += count;
  pending_.erase(pending_.begin(), pending_.begin() + static_cast<ptrdiff_t>(count));
}

void Spool::merge_runs() {
  UniqueFd merged = open_spool_file();
  std::vector<uint64_t> longer_runs;
  std::vector<Record> batch;
  for (size_t first = 0; first < runs_.size(); first += kRunsPerMerge) {
    longer_runs.push_back(runs_[first]);
    std::vector<Reader> readers;
    for (size_t i = first; i < std::min(first + kRunsPerMerge, runs_.size()); ++i)
      readers.emplace_back(file_.get(), runs_[i], i + 1 < runs_.size() ? runs_[i + 1] : size_);
    while (!readers.empty()) {
      const auto earliest =
          std::ranges::min_element(readers, {}, [](Reader& each) { return each.front()->time; });
      batch.push_back(*earliest->front());
      earliest->pop();
      if (earliest->front() == nullptr) readers.erase(earliest);
      if (batch.size() < kRecordsPerTransfer && !readers.empty()) continue;
      append_records(merged.get(), batch);
      batch.clear();
    }
  }
  file_ = std::move(merged);
  runs_ = std::move(longer_runs);
}

}  // namespace lull
