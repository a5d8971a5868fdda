#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/bytes.h"
#include "common/log.h"
#include "common/time.h"

namespace lull {

enum class FlushMode { kDurable, kOrdered, kIgnore };
enum class QueueOrder { kFifo, kElevator, kDeadline };
enum class FetchMode { kAuto, kBlocking, kAsyncFg, kAsyncBg, kLazy };
enum class WriteLimitScope { kStreams, kAll };
enum class DirectMode { kAuto, kOn, kOff };
enum class ImageFormat { kAuto, kRaw };

// Everything a user can set, with its default. An empty optional stands for `auto`, and an empty
// string for none. Names, help and parsing are in the table of settings.
struct Settings {
  std::string file;
  std::string uri;
  uint32_t connections = 4;
  std::optional<uint64_t> size;
  bool read_only = false;
  DirectMode direct = DirectMode::kAuto;
  ImageFormat format = ImageFormat::kAuto;
  std::optional<uint64_t> sector_size;         // A power of two from 512 to 4096.
  std::optional<uint64_t> storage_block_size;  // A power of two from 512 to 64 KiB.
  std::string model = "none";

  uint64_t cache_size = 256 * kMiB;
  Duration max_age = 30s;
  std::string policy = "adaptive";
  FlushMode flush = FlushMode::kDurable;
  std::string journal;
  std::optional<uint64_t> journal_size;  // If it is given.
  std::optional<bool> journal_shares_disk;

  uint64_t write_rate = 0;              // Bytes a second; 0 is no limit.
  std::optional<uint32_t> queue_depth;  // From 1 to 256.
  QueueOrder queue_order = QueueOrder::kFifo;
  FetchMode fetch = FetchMode::kAuto;
  uint64_t patch_limit = 64 * kMiB;
  std::optional<uint64_t> cluster_size;  // At most 4 MiB.
  bool cluster_eager = false;
  std::optional<uint64_t> read_ahead;  // At most 4 MiB.
  bool free_behind = true;
  std::optional<uint64_t> write_limit;  // 0 turns it off.
  WriteLimitScope write_limit_scope = WriteLimitScope::kStreams;

  bool flush_stalls_reads = false;
  Duration scan_interval = 1s;
  bool slice_age_test = false;
  std::optional<uint32_t> decluster_threshold = 6;
  Duration decluster_range = 10s;
  std::optional<uint64_t> bandwidth;  // Bytes a second.

  std::string control;
  std::string stats_file;
  std::string trace_file;
  log::Level log_level = log::Level::kWarn;

  uint64_t new_journal_bytes() const { return journal_size.value_or(kGiB); }
  bool operator==(const Settings&) const = default;
};

// A row of the one table of settings.
struct SettingInfo {
  enum class When : uint8_t { kAtStart, kAnyTime };
  // In the order of the help.
  enum class Group : uint8_t { kUsual, kStorage, kTuning, kPapers, kOutput };

  std::string key;
  std::string values;  // "SIZE", "auto|SIZE", "on|off"...
  std::string fallback;
  When when;
  Group group;
  std::string help;
  std::function<void(Settings&, std::string_view)> apply;
};

const std::vector<SettingInfo>& settings_table();
// Throws UsageError, naming the nearest valid key.
const SettingInfo& find_setting(std::string_view key);
const std::vector<std::string>& flush_mode_names();

// Whether a value in place of a path says that there is to be none.
bool means_none(std::string_view value);

// Sets one key. Throws UsageError, naming the key and the nearest valid key or the valid values.
void apply_setting(Settings& settings, std::string_view key, std::string_view value);

// A word as its key and value.
std::pair<std::string, std::string> split_setting(const std::string& word);

// Applies `key=value` words to `base`. A bare word is `file`. `config=FILE` reads a TOML file,
// which the other words override wherever they stand. Throws UsageError.
Settings parse_settings(std::span<const std::string> words, Settings base = {});

// What was understood, for each of the words that is valid but may well have been meant otherwise.
// That includes a setting which has no effect under the policy that they name, or, if they name a
// storage and no policy, under the default.
std::vector<std::string> remarks_on(std::span<const std::string> words);
// Only the remarks on settings that have no effect under any of `policies`.
std::vector<std::string> remarks_on_ignored(std::span<const std::string> words,
                                            std::span<const std::string> policies);

}  // namespace lull
