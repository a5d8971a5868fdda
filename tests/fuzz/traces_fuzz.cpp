// Traces in every format and packing. A first line that reads as --columns is taken for that.

#include "lab/traces/trace.h"
#include "tests/fuzz/input_file.h"

namespace {

void replay(const std::string& path) {
  lull::TraceSource source{{path}};
  if (const std::string text = lull::read_small_file(path); text.starts_with("time="))
    source.columns = lull::Columns::parse(text.substr(0, text.find('\n')));
  const lull::Trace trace(source);
  const lull::TraceSummary& summary = trace.summary();
  LULL_CHECK(!summary.line().empty() && !summary.text().empty() && !summary.json().empty());
  lull::Trace::Replay events(trace);
  lull::Duration last{};
  uint64_t count = 0;
  for (; const auto event = events.next(); ++count) {
    LULL_CHECK(event->time >= last && event->bytes.end() <= trace.disk_bytes());
    last = event->time;
  }
  LULL_CHECK(count >= summary.total.requests());
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  lull::test::read_as_file(data, size, {replay});
  return 0;
}
