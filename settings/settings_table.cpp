#include <bit>

#include "common/error.h"
#include "settings/settings.h"
#include "text/text.h"
#include "text/units.h"

namespace lull {
namespace {

// How a value is written, and how it is read.
template <typename T>
struct Kind {
  std::string values;
  std::function<T(std::string_view)> parse;
};

Kind<std::string> text_kind(const char* values) {
  return {values, [](std::string_view text) { return std::string(text); }};
}

Kind<std::string> path_kind() {
  return {"PATH", [](std::string_view text) { return std::string(means_none(text) ? "" : text); }};
}

// An empty value is most likely a shell variable that was not set, and would cost the journal.
Kind<std::string> journal_kind() {
  return {"PATH", [](std::string_view text) {
            if (trim(text).empty()) throw UsageError("it is empty; give a path, or journal=none");
            if (equals_ignoring_case(text, "on") || equals_ignoring_case(text, "yes") ||
                equals_ignoring_case(text, "true")) {
              throw UsageError("give its path, such as journal=disk.journal");
            }
            return path_kind().parse(text);
          }};
}

Kind<uint64_t> size_kind(uint64_t least, uint64_t most, bool power_of_two = false) {
  return {"SIZE", [=](std::string_view text) {
            const uint64_t size = parse_size(text);
            if (size >= least && size <= most && (!power_of_two || std::has_single_bit(size)))
              return size;
            throw UsageError(quoted_text(text) + " is not " +
                             (power_of_two ? "a power of two " : "") + "from " +
                             format_size(least) + " to " + format_size(most));
          }};
}

Kind<uint64_t> rate_kind() {
  return {
      "none|SIZE", [](std::string_view text) -> uint64_t {
        text = trim(text);
        if (equals_ignoring_case(text, "none") || equals_ignoring_case(text, "off") || text == "0")
          return 0;
        if (text.ends_with("/s")) text.remove_suffix(2);
        return size_kind(4 * kKiB, kPiB).parse(text);
      }};
}

Kind<Duration> duration_kind(Duration least, Duration most) {
  return {"DURATION", [=](std::string_view text) {
            const Duration duration = parse_duration(text);
            if (duration >= least && duration <= most) return duration;
            throw UsageError(quoted_text(text) + " is not from " + format_duration(least) + " to " +
                             format_duration(most));
          }};
}

Kind<uint32_t> count_kind(uint32_t most) {
  return {"N",
          [=](std::string_view text) { return static_cast<uint32_t>(parse_whole(text, 1, most)); }};
}

// The names are in the order of the enumerators.
template <typename Enum>
Kind<Enum> choice_kind(const std::vector<std::string>& names) {
  return {join(names, "|"),
          [=](std::string_view text) { return static_cast<Enum>(parse_choice(text, names)); }};
}

template <typename T>
Kind<std::optional<T>> or_auto(const Kind<T>& kind) {
  return {"auto|" + kind.values, [=](std::string_view text) -> std::optional<T> {
            if (equals_ignoring_case(trim(text), "auto")) return std::nullopt;
            return kind.parse(text);
          }};
}

template <typename Field, typename T>
SettingInfo row(const char* key, Field Settings::*field, const Kind<T>& kind, const char* fallback,
                SettingInfo::When when, SettingInfo::Group group, const char* help) {
  return {key,
          kind.values,
          fallback,
          when,
          group,
          help,
          [field, parse = kind.parse](Settings& settings, std::string_view text) {
            settings.*field = parse(text);
          }};
}

}  // namespace

const std::vector<std::string>& flush_mode_names() {
  static const std::vector<std::string> names{"durable", "ordered", "ignore"};
  return names;
}

const std::vector<SettingInfo>& settings_table() {
  using S = Settings;
  using enum SettingInfo::When;
  using enum SettingInfo::Group;
  static const Kind<bool> flag{"on|off", parse_flag};
  static const std::vector<SettingInfo> table = {
      row("file", &S::file, text_kind("PATH"), "", kAtStart, kStorage,
          "The image or block device. A bare word is taken as file."),
      row("uri", &S::uri, text_kind("URI"), "", kAtStart, kStorage,
          "An NBD server as the storage."),
      row("connections", &S::connections, count_kind(16), "4", kAtStart, kStorage,
          "The most connections to that server. Further ones are made only if it allows them, and "
          "each has 16 requests already."),
      row("size", &S::size, size_kind(1, kPiB), "", kAtStart, kUsual,
          "The size of an image that is to be created. With no image, the disk is kept in memory."),
      row("read-only", &S::read_only, flag, "off", kAtStart, kStorage,
          "Open the storage for reading only."),
      row("direct", &S::direct, choice_kind<DirectMode>({"auto", "on", "off"}), "auto", kAtStart,
          kStorage, "Whether files are opened with O_DIRECT."),
      row("format", &S::format, choice_kind<ImageFormat>({"auto", "raw"}), "auto", kAtStart,
          kStorage,
          "With raw, a file is served as it is even if it looks like qcow2, VMDK, VHDX, VHD or "
          "VDI."),
      row("sector-size", &S::sector_size, or_auto(size_kind(512, 4 * kKiB, true)), "auto", kAtStart,
          kStorage,
          "The logical sector of an attached device; auto is that of the storage, or the one that "
          "its contents were made for."),
      row("storage-block-size", &S::storage_block_size, or_auto(size_kind(512, 64 * kKiB, true)),
          "auto", kAtStart, kStorage,
          "The storage's smallest write. It may be raised above what is detected."),
      row("model", &S::model, text_kind("NAME|PATH"), "none", kAtStart, kStorage,
          "A modelled drive in front of the storage: a built-in name or a TOML profile."),
      row("cache-size", &S::cache_size, size_kind(32 * kKiB, kPiB), "256M", kAnyTime, kUsual,
          "The memory that lull may fill with data."),
      row("max-age", &S::max_age, duration_kind(1ms, 24h * 30), "30s", kAnyTime, kUsual,
          "The time within which each write reaches the storage. For policies other than adaptive, "
          "their period or age threshold."),
      row("policy", &S::policy, text_kind("NAME"), "adaptive", kAnyTime, kTuning,
          "The update policy, or none for no cache at all."),
      row("flush", &S::flush, choice_kind<FlushMode>(flush_mode_names()), "durable", kAtStart,
          kUsual,
          "What a flush, such as an fsync, does: wait until the data is safe, only keep the order, "
          "or nothing."),
      row("journal", &S::journal, journal_kind(), "none", kAtStart, kUsual,
          "A file or device for a log that makes flushes quick, on faster storage or on the same "
          "disk."),
      row("journal-size", &S::journal_size, size_kind(kMiB, kPiB), "", kAtStart, kStorage,
          "The size of a new journal, which is 1G if this is not given."),
      row("journal-shares-disk", &S::journal_shares_disk, or_auto(flag), "auto", kAtStart, kStorage,
          "Whether the journal and the storage are one physical disk; auto asks the kernel. With a "
          "model, on puts the journal on the modelled drive and auto leaves it off."),
      row("write-rate", &S::write_rate, rate_kind(), "none", kAnyTime, kTuning,
          "The most bytes a second that are written to the storage, also for flushes."),
      row("queue-depth", &S::queue_depth, or_auto(count_kind(256)), "auto", kAnyTime, kTuning,
          "Requests given to the storage at once."),
      row("queue-order", &S::queue_order, choice_kind<QueueOrder>({"fifo", "elevator", "deadline"}),
          "fifo", kAnyTime, kPapers,
          "The order of the disk queue under every policy but adaptive; deadline is the rule of "
          "Linux's mq-deadline."),
      row("fetch", &S::fetch,
          choice_kind<FetchMode>({"auto", "blocking", "async-fg", "async-bg", "lazy"}), "auto",
          kAnyTime, kTuning, "When the rest of a partly written, uncached block is read."),
      row("patch-limit", &S::patch_limit, size_kind(0, kPiB), "64M", kAtStart, kTuning,
          "Memory for partial writes that wait for a fetch; at most a quarter of the cache is "
          "used."),
      row("cluster-size", &S::cluster_size, or_auto(size_kind(0, 4 * kMiB)), "auto", kAnyTime,
          kTuning, "The largest merged write; auto is 1M, and 0 turns merging off."),
      row("cluster-eager", &S::cluster_eager, flag, "off", kAnyTime, kPapers,
          "Queue a sequential stream's cluster as soon as it is full."),
      row("read-ahead", &S::read_ahead, or_auto(size_kind(0, 4 * kMiB)), "auto", kAnyTime, kTuning,
          "The read-ahead cluster; auto grows to 512k, and 0 turns it off."),
      row("free-behind", &S::free_behind, flag, "on", kAnyTime, kTuning,
          "A long stream recycles its own pages."),
      row("write-limit", &S::write_limit, or_auto(size_kind(0, kPiB)), "auto", kAnyTime, kPapers,
          "The most that one stream has in the disk queue; auto is an eighth of the cache, and 0 "
          "turns it off."),
      row("write-limit-scope", &S::write_limit_scope,
          choice_kind<WriteLimitScope>({"streams", "all"}), "streams", kAnyTime, kPapers,
          "Whether write-limit applies to each sequential stream, or for all writes together, "
          "random ones too."),
      row("flush-stalls-reads", &S::flush_stalls_reads, flag, "off", kAnyTime, kTuning,
          "For adaptive: the client holds its reads back during a flush, so keep flushes short "
          "while reads are about. A loop device starts with it on."),
      row("scan-interval", &S::scan_interval, duration_kind(1ms, 24h), "1s", kAnyTime, kPapers,
          "How often aipu, ldcl, ldcl-oaw and early-flush look for aged data."),
      row("slice-age-test", &S::slice_age_test, flag, "off", kAnyTime, kPapers,
          "For svr4: of each slice, queue only what has reached max-age, as the SAPRO paper's IPU "
          "does."),
      row("decluster-threshold", &S::decluster_threshold, or_auto(count_kind(1'000'000)), "6",
          kAnyTime, kPapers,
          "For ldcl: the ranges that one scan may queue before some move to earlier scans."),
      row("decluster-range", &S::decluster_range, duration_kind(0s, 1h), "10s", kAnyTime, kPapers,
          "For ldcl: how much earlier a block may be written."),
      row("bandwidth", &S::bandwidth, or_auto(size_kind(1, kPiB)), "auto", kAnyTime, kPapers,
          "For early-flush: bytes a second, in place of its estimate."),
      row("control", &S::control, path_kind(), "none", kAtStart, kOutput,
          "A Unix socket for lull status and its kin, for its owner only."),
      row("stats-file", &S::stats_file, path_kind(), "none", kAtStart, kOutput,
          "Receives the statistics as JSON at a clean stop."),
      row("trace-file", &S::trace_file, path_kind(), "none", kAtStart, kOutput,
          "Records the clients' requests as a trace."),
      row("log-level", &S::log_level,
          choice_kind<log::Level>({"trace", "debug", "info", "warn", "error", "off"}), "warn",
          kAnyTime, kOutput, "The least severe messages that are logged."),
  };
  return table;
}

}  // namespace lull
