#include "lab/traces/formats/formats.h"
#include "text/text.h"

namespace lull {

// [MICROSECONDS] FILE ACTION [OFFSET LENGTH]. Only version 3 has the time; version 2 has waits.
bool read_fio_log(const TraceText& input) {
  TableReader& table = input.table;
  const auto is_header = [&] {
    return table.width() == 4 && equals_ignoring_case(table.text(0), "fio") &&
           equals_ignoring_case(table.text(3), "iolog") &&
           (table.text(2) == "2" || table.text(2) == "3");
  };
  if (!input.may_be_log("fio") || !input.split_until(is_header)) return false;
  size_t file = table.text(2) == "3" ? 1 : 0;
  input.begin("fio");
  input.text.next_line();
  for (long double time_us = 0; table.next_row();) {
    if (is_header()) {
      file = table.text(2) == "3" ? 1 : 0;
      input.sink.skip("repeated headers");
      continue;
    }
    if (file == 1) time_us = table.number(0);
    const std::string action = lower_case(table.text(file + 1));
    TraceRow row{time_us * 1000, table.text(file)};
    if (action == "add" || action == "open" || action == "close") {
      input.sink.skip("lines that add, open or close a file");
    } else if (action == "sync_file_range") {
      input.sink.skip("calls of sync_file_range, which flushes no disk");
    } else if (action == "wait") {
      time_us += table.number(file + 2);
    } else {
      const auto op = action == "sync" || action == "datasync" ? Op::kFlush : op_named(action);
      if (!op) table.fail(file + 1, "is not one of read, write, trim, sync, datasync and wait");
      row.op = *op;
      if (row.op != Op::kFlush)
        row.bytes = input.sink.bytes(table.whole(file + 2), 1, table.whole(file + 3), 1);
      input.sink.add(row);
    }
  }
  return true;
}

}  // namespace lull
