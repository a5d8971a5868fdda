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
  return {"PATH", [](std::string_view text) { return std::string(text == "none" ? "" : text); }};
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
                SettingInfo::When when, const char* help) {
  return {key,
          kind.values,
          fallback,
          when,
          help,
          [field, parse = kind.parse](Settings& settings, std::string_view text) {
            settings.*field = parse(text);
          }};
}

}  // namespace

const std::vector<SettingInfo>& settings_table() {
  using S = Settings;
  using enum SettingInfo::When;
  static const Kind<bool> flag{"on|off", parse_flag};
  static const std::vector<SettingInfo> table = {
      row("file", &S::file, text_kind("PATH"), "", kAtStart,
          "The image or block device. A bare word is taken as file."),
      row("uri", &S::uri, text_kind("URI"), "", kAtStart, "An NBD server as the storage."),
      row("connections", &S::connections, count_kind(16), "4", kAtStart,
          "The most connections to that server. Further ones are made only if it allows them, and "
          "each has 16 requests already."),
      row("size", &S::size, size_kind(1, kPiB), "", kAtStart,
          "Alone: the storage is memory. With file: a missing image is created sparse."),
      row("read-only", &S::read_only, flag, "off", kAtStart, "Open the storage for reading only."),
      row("direct", &S::direct, choice_kind<DirectMode>({"auto", "on", "off"}), "auto", kAtStart,
          "Whether files are opened with O_DIRECT."),
      row("format", &S::format, choice_kind<ImageFormat>({"auto", "raw"}), "auto", kAtStart,
          "With raw, a file is served as it is even if it looks like qcow2, VMDK, VHDX, VHD or "
          "VDI."),
      row("sector-size", &S::sector_size, or_auto(size_kind(512, 4 * kKiB, true)), "auto", kAtStart,
          "The logical sector of an attached device; auto is that of the storage, or the one that "
          "its contents were made for."),
      row("storage-block-size", &S::storage_block_size, or_auto(size_kind(512, 64 * kKiB, true)),
          "auto", kAtStart,
          "The storage's smallest write. It may be raised above what is detected."),
      row("model", &S::model, text_kind("NAME|PATH"), "none", kAtStart,
          "A modelled drive in front of the storage: a built-in name or a TOML profile."),
      row("cache-size", &S::cache_size, size_kind(32 * kKiB, kPiB), "256M", kAnyTime,
          "Memory for data."),
      row("max-age", &S::max_age, duration_kind(1ms, 24h * 30), "30s", kAnyTime,
          "For adaptive, the deadline for being durable. For the others, their period or age "
          "threshold."),
      row("policy", &S::policy, text_kind("NAME"), "adaptive", kAnyTime,
          "The update policy, or none for no cache at all."),
      row("flush", &S::flush, choice_kind<FlushMode>({"durable", "ordered", "ignore"}), "durable",
          kAtStart, "What a client's flush does: wait, act as a barrier, or nothing."),
      row("journal", &S::journal, path_kind(), "none", kAtStart,
          "A file or device for a log that makes flushes quick, on faster storage or on the same "
          "disk."),
      row("journal-size", &S::journal_size, size_kind(kMiB, kPiB), "1G", kAtStart,
          "The size of a new journal."),
      row("journal-shares-disk", &S::journal_shares_disk, or_auto(flag), "auto", kAtStart,
          "Whether the journal and the storage are one physical disk; auto asks the kernel. With a "
          "model, on puts the journal on the modelled drive and auto leaves it off."),
      row("write-rate", &S::write_rate, rate_kind(), "none", kAnyTime,
          "The most bytes a second that are written to the storage, also for flushes."),
      row("queue-depth", &S::queue_depth, or_auto(count_kind(256)), "auto", kAnyTime,
          "Requests given to the storage at once."),
      row("queue-order", &S::queue_order, choice_kind<QueueOrder>({"fifo", "elevator", "deadline"}),
          "fifo", kAnyTime,
          "The order of the disk queue under every policy but adaptive; deadline is the rule of "
          "Linux's mq-deadline."),
      row("fetch", &S::fetch,
          choice_kind<FetchMode>({"auto", "blocking", "async-fg", "async-bg", "lazy"}), "auto",
          kAnyTime, "When the rest of a partly written, uncached block is read."),
      row("patch-limit", &S::patch_limit, size_kind(0, kPiB), "64M", kAtStart,
          "Memory for partial writes that wait for a fetch; at most a quarter of the cache is "
          "used."),
      row("cluster-size", &S::cluster_size, or_auto(size_kind(0, 4 * kMiB)), "auto", kAnyTime,
          "The largest merged write; auto is 1M, and 0 turns merging off."),
      row("cluster-eager", &S::cluster_eager, flag, "off", kAnyTime,
          "Queue a sequential stream's cluster as soon as it is full."),
      row("read-ahead", &S::read_ahead, or_auto(size_kind(0, 4 * kMiB)), "auto", kAnyTime,
          "The read-ahead cluster; auto grows to 512k, and 0 turns it off."),
      row("free-behind", &S::free_behind, flag, "on", kAnyTime,
          "A long stream recycles its own pages."),
      row("write-limit", &S::write_limit, or_auto(size_kind(0, kPiB)), "auto", kAnyTime,
          "The most that one stream has in the disk queue; auto is an eighth of the cache, and 0 "
          "turns it off."),
      row("write-limit-scope", &S::write_limit_scope,
          choice_kind<WriteLimitScope>({"streams", "all"}), "streams", kAnyTime,
          "Whether write-limit holds for each sequential stream, or for all writes together, "
          "random ones too."),
      row("flush-stalls-reads", &S::flush_stalls_reads, flag, "off", kAnyTime,
          "For adaptive: the client holds its reads back during a flush, so keep flushes short "
          "while reads are about. A loop device starts with it on."),
      row("scan-interval", &S::scan_interval, duration_kind(1ms, 24h), "1s", kAnyTime,
          "How often aipu, ldcl, ldcl-oaw and early-flush look for aged data."),
      row("slice-age-test", &S::slice_age_test, flag, "off", kAnyTime,
          "For svr4: of each slice, queue only what has reached max-age, as the SAPRO paper's IPU "
          "does."),
      row("decluster-threshold", &S::decluster_threshold, or_auto(count_kind(1'000'000)), "6",
          kAnyTime,
          "For ldcl: the ranges that one scan may queue before some move to earlier scans."),
      row("decluster-range", &S::decluster_range, duration_kind(0s, 1h), "10s", kAnyTime,
          "For ldcl: how much earlier a block may be written."),
      row("bandwidth", &S::bandwidth, or_auto(size_kind(1, kPiB)), "auto", kAnyTime,
          "For early-flush: bytes a second, in place of its estimate."),
      row("control", &S::control, path_kind(), "none", kAtStart,
          "A Unix socket for lull status and its kin, for its owner only."),
      row("stats-file", &S::stats_file, path_kind(), "none", kAtStart,
          "Receives the statistics as JSON at a clean stop."),
      row("trace-file", &S::trace_file, path_kind(), "none", kAtStart,
          "Records the clients' requests as a trace."),
      row("log-level", &S::log_level,
          choice_kind<log::Level>({"trace", "debug", "info", "warn", "error", "off"}), "warn",
          kAnyTime, "The least severe messages that are logged."),
  };
  return table;
}

}  // namespace lull
