#include "lab/traces/summary.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>

#include "text/text.h"
#include "text/text_table.h"
#include "text/units.h"

namespace lull {
namespace {

constexpr auto kCountFields = std::to_array<std::pair<const char*, uint64_t TraceCounts::*>>(
    {{"reads", &TraceCounts::reads},
     {"writes", &TraceCounts::writes},
     {"flushes", &TraceCounts::flushes},
     {"trims", &TraceCounts::trims},
     {"zeroes", &TraceCounts::zeroes},
     {"fua", &TraceCounts::fua},
     {"read_bytes", &TraceCounts::read_bytes},
     {"written_bytes", &TraceCounts::written_bytes}});

// Only the kernel's formats have stages.
std::string stage_name(const TraceSummary& summary, const TraceSummary::Device& device) {
  constexpr std::array<const char*, kStages> kNames = {"queued", "issued", "completed", "inserted"};
  const std::string& format = summary.format;
  const bool staged = format.starts_with("blk") || format == "ftrace" || format == "perf";
  return staged ? kNames[static_cast<size_t>(device.stage)] : "";
}

std::string device_table(const TraceSummary& summary) {
  constexpr size_t kMostShown = 32;
  std::vector<TraceSummary::Device> devices = summary.devices;
  std::ranges::stable_sort(devices, std::greater(), [](const TraceSummary::Device& device) {
    return std::pair(device.replayed, device.counts.requests());
  });
  TextTable table(
      {"device", "", "reads", "writes", "flushes", "trims", "zeroes", "read", "written"}, 2);
  for (size_t i = 0; i < std::min(devices.size(), kMostShown); ++i) {
    const TraceCounts& counts = devices[i].counts;
    const std::string stage = stage_name(summary, devices[i]);
    table.add({devices[i].id,
               !devices[i].replayed ? "left out"
               : stage.empty()      ? ""
                                    : "as " + stage,
               std::to_string(counts.reads), std::to_string(counts.writes),
               std::to_string(counts.flushes), std::to_string(counts.trims),
               std::to_string(counts.zeroes), format_size(counts.read_bytes),
               format_size(counts.written_bytes)});
  }
  if (devices.size() <= kMostShown) return table.text();
  return fmt::format("{}and {} more, which --json lists\n", table.text(),
                     devices.size() - kMostShown);
}

nlohmann::ordered_json counts_json(const TraceCounts& counts) {
  nlohmann::ordered_json json;
  for (const auto& [name, field] : kCountFields) json[name] = counts.*field;
  return json;
}

}  // namespace

void TraceCounts::add(const TraceRow& row) {
  // In the order of Op.
  ++(this->*kCountFields[static_cast<size_t>(row.op)].second);
  flushes += row.preflush;
  fua += row.fua;
  if (row.op == Op::kRead) read_bytes += row.bytes.length;
  if (row.op == Op::kWrite) written_bytes += row.bytes.length;
}

TraceCounts& TraceCounts::operator+=(const TraceCounts& other) {
  for (const auto& [name, field] : kCountFields) this->*field += other.*field;
  return *this;
}

TraceCounts& TraceCounts::operator-=(const TraceCounts& other) {
  for (const auto& [name, field] : kCountFields)
    this->*field -= std::min(this->*field, other.*field);
  return *this;
}

std::string TraceSummary::line() const {
  std::string text = format;
  const auto count = std::ranges::count_if(devices, &Device::replayed);
  const Device& first = *std::ranges::find_if(devices, &Device::replayed);
  if (count > 1) text += fmt::format(", {} devices", count);
  if (count == 1 && !first.id.empty()) text += ", device " + first.id;
  const auto counted = [](uint64_t n, const char* noun, const char* plural) {
    return fmt::format("{} {}{}", n, noun, n == 1 ? "" : plural);
  };
  text += fmt::format("; {} ({}), {} ({}", counted(total.reads, "read", "s"),
                      format_size(total.read_bytes), counted(total.writes, "write", "s"),
                      format_size(total.written_bytes));
  if (total.fua > 0) text += fmt::format(", {} with FUA", total.fua);
  text += "), " + counted(total.flushes, "flush", "es");
  if (total.trims > 0) text += ", " + counted(total.trims, "trim", "s");
  if (total.zeroes > 0) text += ", " + counted(total.zeroes, "zero", "es");
  return text + " in " + format_duration(duration) + "; " + skipped_text();
}

std::string TraceSummary::skipped_text() const {
  std::vector<std::string> parts;
  parts.reserve(skipped.size());
  for (const Skipped& each : skipped)
    parts.push_back(fmt::format("{} ({})", each.what, each.count));
  return parts.empty() ? "nothing skipped" : "skipped: " + join(parts, ", ");
}

std::string TraceSummary::text() const {
  std::string text = fmt::format(
      "format    {}\nduration  {}\nextent    {}\nreads     {} ({} bytes)\n"
      "writes    {} ({} bytes)\nFUA       {}\nflushes   {}\ntrims     {}\nzeroes    {}\n",
      format, format_duration(duration), format_size(end_bytes), total.reads, total.read_bytes,
      total.writes, total.written_bytes, total.fua, total.flushes, total.trims, total.zeroes);
  if (skipped.empty()) text += "skipped   nothing\n";
  for (const Skipped& each : skipped) {
    text += fmt::format("skipped   {}: {}{}\n", each.what, each.count,
                        each.first.empty() ? "" : ", the first at " + each.first);
  }
  for (const std::string& note : notes) text += "note      " + note + "\n";
  return devices.size() == 1 && devices[0].id.empty() ? text : text + "\n" + device_table(*this);
}

std::string TraceSummary::json() const {
  using nlohmann::ordered_json;
  ordered_json all{
      {"format", format}, {"duration_s", to_seconds(duration)}, {"extent_bytes", end_bytes}};
  all.update(counts_json(total));
  for (const Device& device : devices) {
    ordered_json each{
        {"id", device.id}, {"events", stage_name(*this, device)}, {"replayed", device.replayed}};
    each.update(counts_json(device.counts));
    all["devices"].push_back(each);
  }
  all["skipped"] = ordered_json::array();
  for (const Skipped& each : skipped)
    all["skipped"].push_back({{"what", each.what}, {"count", each.count}, {"first", each.first}});
  all["notes"] = notes;
  return all.dump(2, ' ', false, ordered_json::error_handler_t::replace) + "\n";
}

}  // namespace lull
