#pragma once

#include <array>
#include <cstdint>
#include <nlohmann/json_fwd.hpp>
#include <string>

#include "common/histogram.h"
#include "journal/statistics.h"

namespace lull {

// A snapshot. The members are the fields of the JSON object; docs/commands.md defines them.
struct Statistics {
  std::string policy;
  std::string activity;
  std::string trouble;
  std::string warning;
  double uptime_s = 0;
  double max_age_s = 0;
  uint64_t write_rate_bytes_s = 0;
  uint64_t unsafe_bytes = 0;  // The dirty data that a crash would lose now.

  struct Disk {
    std::string storage;
    uint64_t size_bytes = 0;
    std::string model;
    std::string flush;
    std::string journal;
  } disk;

  LatencySummary read;
  LatencySummary write;
  LatencySummary flush;

  struct Cache {
    uint64_t size_bytes = 0;
    uint64_t dirty_bytes = 0;  // Data that is not yet durable, without trims and zeroes.
    uint64_t zero_bytes = 0;   // Trims and zeroes that are not yet durable.
    uint64_t patch_bytes = 0;
    uint64_t unwritten_bytes = 0;  // The part of dirty_bytes that the storage has yet to get.
    // Tenths of max-age; the last also has what is older.
    std::array<uint64_t, 10> dirty_bytes_by_age{};
    double oldest_dirty_s = 0;
    double max_age_seen_s = 0;
    double mean_age_written_s = 0;  // Taken when queued.
    uint64_t age_overruns = 0;
    uint64_t read_hits = 0;
    uint64_t absorbed_writes = 0;  // Writes that only changed data which was dirty already.
    uint64_t throttled_writes = 0;
    uint64_t fetches = 0;  // Reads made for partial writes.
    uint64_t fetches_avoided = 0;
  } cache;

  struct Storage {
    uint64_t reads = 0;
    uint64_t writes = 0;
    uint64_t zeroes = 0;
    uint64_t bytes_read = 0;
    uint64_t bytes_written = 0;
    uint64_t flushes = 0;
    uint64_t errors = 0;
    uint64_t late_for_model = 0;
    uint64_t largest_burst = 0;  // The most ranges that entered the disk queue at one time.
    uint64_t queue_length = 0;
    double avg_queue_length = 0;
    double avg_wait_ms = 0;
    double bandwidth_bytes_s = 0;
    double transfer_bytes_s = 0;
  } storage;

  JournalStatistics journal;

  // For how long at least one writer has waited, by cause.
  struct Waits {
    double memory_s = 0;
    double max_age_s = 0;
    double short_flushes_s = 0;
    double journal_s = 0;
  } waits;

  // The payload of the clients' requests that succeeded.
  struct Clients {
    uint64_t read_bytes = 0;
    uint64_t written_bytes = 0;
  } clients;
};

void to_json(nlohmann::ordered_json& json, const Statistics& statistics);
void from_json(const nlohmann::ordered_json& json, Statistics& statistics);

}  // namespace lull
