#include "lab/workload.h"

#include <filesystem>

#include "common/embedded.h"
#include "common/error.h"
#include "lab/traces/trace_event.h"
#include "text/text.h"
#include "text/toml_table.h"

namespace lull {

extern const std::span<const EmbeddedFile> kWorkloads;

namespace {

Workload::Stream read_stream(const TomlTable& table, uint64_t disk_bytes) {
  table.allow({"op", "pattern", "size", "stride", "offset", "span", "start", "interval", "arrivals",
               "burst", "flush", "depth", "think", "count"});
  Workload::Stream stream;
  stream.op =
      static_cast<Workload::Stream::Op>(table.choice("op", {"read", "write", "update", "trim"}));
  stream.sequential = table.choice("pattern", {"random", "sequential"}) == 1;
  stream.size = table.size("size", stream.size);
  if (stream.size == 0 || stream.size > kLargestLabRequest)
    table.fail("size", "it must be from 1 byte to 64 MiB");
  stream.stride = table.size("stride", 0);
  stream.region.offset = table.size("offset", 0);
  if (stream.region.offset >= disk_bytes) table.fail("offset", "it lies beyond disk-size");
  stream.region.length = table.size("span", disk_bytes - stream.region.offset);
  if (stream.region.length > disk_bytes - stream.region.offset)
    table.fail("span", "it reaches beyond disk-size");
  if (stream.region.length < stream.size) table.fail("span", "it is smaller than one request");
  stream.start = table.duration("start", 0s);
  stream.interval = table.duration("interval", 0s);
  if (table.has("interval") && stream.interval < 1us)
    table.fail("interval", "it must be at least 1us");
  stream.poisson = table.choice("arrivals", {"fixed", "poisson"}) == 1;
  stream.burst = table.whole("burst", 1, 10'000'000, 1);
  stream.flush = table.flag("flush", false);
  const bool scheduled_singly = stream.interval > 0s && stream.burst == 1;
  stream.depth = table.whole("depth", 1, 65536,
                             scheduled_singly ? 65536 : std::min<uint64_t>(stream.burst, 32));
  stream.think = table.duration("think", stream.think);
  if (stream.think < 1us) table.fail("think", "it must be at least 1us");
  stream.count = table.whole("count", 0, UINT64_MAX, 0);
  return stream;
}

Workload read_workload(const TomlTable& table, const std::string& name) {
  table.allow({"name", "description", "disk-size", "duration", "stream"});
  Workload workload{table.text("name", name), table.text("description", ""),
                    table.size("disk-size", 8 * kGiB), table.duration("duration", 60s)};
  if (workload.disk_bytes == 0 || workload.disk_bytes > kPiB)
    table.fail("disk-size", "it must be from 1 byte to 1 PiB");
  if (workload.duration == 0s) table.fail("duration", "it must be more than zero");
  for (const TomlTable& stream : table.tables("stream"))
    workload.streams.push_back(read_stream(stream, workload.disk_bytes));
  if (workload.streams.empty()) table.fail("stream", "at least one [[stream]] is needed");
  return workload;
}

}  // namespace

std::vector<std::string> built_in_workloads() {
  return embedded_names(kWorkloads);
}

Workload load_workload(const std::string& name) {
  if (const auto text = find_embedded(kWorkloads, name))
    return read_workload(TomlTable::parse(*text, name), name);
  std::error_code ignored;
  if (name.find_first_of("./") == name.npos && !std::filesystem::exists(name, ignored)) {
    throw UsageError("unknown workload " + quoted_text(name) + "; choose a TOML file or one of " +
                     join(built_in_workloads(), ", "));
  }
  return read_workload(TomlTable::read(name), std::filesystem::path(name).stem());
}

}  // namespace lull
