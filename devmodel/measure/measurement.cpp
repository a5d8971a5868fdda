#include "devmodel/measure/measurement.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "common/bytes.h"
#include "common/error.h"
#include "text/table_reader.h"
#include "text/text.h"

namespace lull {

uint64_t sectors_reached(Measurement requests) {
  uint64_t end = 1;
  for (const MeasuredRequest& request : requests)
    end = std::max(end, request.sector + request.sectors);
  return end;
}

std::vector<MeasuredRequest> read_measurement(const std::string& path) {
  constexpr size_t kMostRequests = 1'000'000;
  TextReader text(path);
  TableReader table(text);
  constexpr std::array<std::string_view, 6> kColumns{"op",         "sector",   "sectors",
                                                     "service_us", "think_us", "depth"};
  std::optional<std::vector<size_t>> places;
  for (int lines = 0; !places; ++lines) {
    const auto line = text.next_line();
    if (!line || lines == 100)
      throw Error(path + " has no header op,sector,sectors,service_us,think_us");
    places = table.try_header(*line, kColumns);
    if (!places) places = table.try_header(*line, std::span(kColumns).first(5));
  }
  const std::vector<size_t>& at = *places;
  const auto milliseconds = [&](size_t i) {
    return static_cast<double>(table.number(at[i])) / 1000;
  };
  std::vector<MeasuredRequest> requests;
  while (table.next_row()) {
    const std::string op = lower_case(table.text(at[0]));
    const bool flush = op == "f" || op == "flush";
    if (op != "r" && op != "w" && op != "read" && op != "write" && !flush)
      table.fail(at[0], "is neither R nor W nor F");
    const uint64_t depth = at.size() == kColumns.size() ? table.whole(at[5]) : 1;
    if (depth == 0 || depth > 256) table.fail(at[5], "is not from 1 to 256");
    const MeasuredRequest request{
        op[0] == 'w',    table.whole(at[1]), flush ? 0 : table.whole(at[2]),
        milliseconds(3), milliseconds(4),    static_cast<uint32_t>(depth)};
    if (request.sector >= kPiB / kSectorBytes / 2) table.fail(at[1], "lies beyond 512 TiB");
    if ((request.sectors == 0 && !flush) || request.sectors > 64 * kMiB / kSectorBytes)
      table.fail(at[2], "is not from 1 to 131072");
    if (std::max(request.service_ms, request.think_ms) > 3.6e6)
      text.fail("a time is longer than an hour");
    if (requests.size() == kMostRequests) text.fail("there are more than a million requests");
    requests.push_back(request);
  }
  if (requests.empty()) throw Error(path + " has no requests");
  return requests;
}

std::string measurement_csv(Measurement requests) {
  const bool deep = std::ranges::any_of(requests, [](const auto& each) { return each.depth > 1; });
  std::string text = fmt::format("op,sector,sectors,service_us,think_us{}\n", deep ? ",depth" : "");
  for (const MeasuredRequest& request : requests) {
    text += fmt::format("{},{},{},{:.0f},{:.0f}",
                        request.flush() ? 'F'
                        : request.write ? 'W'
                                        : 'R',
                        request.sector, request.sectors, request.service_ms * 1000,
                        request.think_ms * 1000);
    text += deep ? fmt::format(",{}\n", request.depth) : "\n";
  }
  return text;
}

}  // namespace lull
