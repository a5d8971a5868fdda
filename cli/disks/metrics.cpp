#include <fmt/core.h>

#include <future>
#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "cli/print/metrics_text.h"
#include "common/system/files.h"
#include "daemon/disk_registry.h"
#include "host/control/control_protocol.h"

namespace lull {
namespace {

// A server that hangs must not cost the others their metrics. Prometheus waits ten seconds.
constexpr Duration kMetricsPatience = 3s;

DiskMetrics measure_disk(const DiskRecord& disk) {
  DiskMetrics metrics{disk.name, disk.attached() ? disk.device : "", disk.via};
  try {
    metrics.size_bytes = ask_control(disk.control, "info", {}, kMetricsPatience)["size_bytes"];
    metrics.statistics =
        ask_control(disk.control, "status", {}, kMetricsPatience).get<Statistics>();
  } catch (const Error&) {
    metrics.statistics.reset();
  }
  return metrics;
}

// A plain nbdkit is in no list, and a disk that has gone is down.
DiskRecord disk_named(const std::string& word) {
  try {
    return find_disk(word);
  } catch (const Error&) {
    return {.name = word, .control = word};
  }
}

int show_metrics(const Arguments& arguments) {
  std::vector<DiskRecord> disks =
      arguments.words.empty() ? list_disks() : std::vector<DiskRecord>();
  for (const std::string& word : arguments.words) {
    const DiskRecord disk = disk_named(word);
    const auto is_same = [&](const DiskRecord& each) {
      return same_file(each.control, disk.control);
    };
    if (std::ranges::none_of(disks, is_same)) disks.push_back(disk);
  }
  std::vector<std::future<DiskMetrics>> answers;
  answers.reserve(disks.size());
  for (const DiskRecord& disk : disks)
    answers.push_back(std::async(std::launch::async, measure_disk, disk));
  std::vector<DiskMetrics> all;
  all.reserve(answers.size());
  for (auto& answer : answers) all.push_back(answer.get());
  fmt::print("{}", metrics_text(all));
  return 0;
}

}  // namespace

Command metrics_command() {
  return {"metrics",
          "[DISK]...",
          "Print the statistics of all disks, or of these, for Prometheus.",
          {},
          show_metrics};
}

}  // namespace lull
