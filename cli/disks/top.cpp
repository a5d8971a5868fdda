#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "cli/commands.h"
#include "cli/print/status_text.h"
#include "daemon/disk_registry.h"
#include "text/text.h"
#include "text/units.h"

#define NCURSES_NOMACROS
#include <curses.h>

namespace lull {
namespace {

std::string age_chart(const Json& statistics) {
  const std::vector<uint64_t> bytes = statistics["cache"]["dirty_bytes_by_age"];
  const uint64_t most = std::max<uint64_t>(1, std::ranges::max(bytes));
  const double step = statistics["max_age_s"].get<double>() / static_cast<double>(bytes.size());
  std::string text = "dirty data by age\n";
  for (size_t i = 0; i < bytes.size(); ++i) {
    text += fmt::format("{:>9}+ {:<50} {}\n",
                        format_duration(from_seconds(step * static_cast<double>(i))),
                        std::string((50 * bytes[i] + most - 1) / most, '#'), format_size(bytes[i]));
  }
  return text;
}

// The screen would cut off a long message.
std::string folded(const std::string& text) {
  constexpr size_t kLabelColumns = 9;
  std::string lines;
  for (const std::string& line : split(trim(text), '\n')) {
    const bool is_message = line.starts_with("TROUBLE") || line.starts_with("WARNING");
    lines += is_message
                 ? wrapped(line.substr(kLabelColumns), line.substr(0, kLabelColumns), kLabelColumns)
                 : line + "\n";
  }
  return lines;
}

int top(const Arguments& arguments) {
  const std::string control = find_control(arguments.words[0]);
  if (isatty(STDOUT_FILENO) != 1)
    throw UsageError("top needs a terminal; scripts can use lull status --json");
  Json statistics = ask_control(control, "status");
  catch_interrupts();
  const std::unique_ptr<WINDOW, void (*)(WINDOW*)> screen(initscr(), [](WINDOW*) { endwin(); });
  cbreak();
  noecho();
  curs_set(0);
  timeout(500);
  do {
    statistics = ask_control(control, "status");
    const std::string text = "lull top " + arguments.words[0] + " (q quits)\n" +
                             folded(status_text(statistics)) + age_chart(statistics);
    erase();
    int row = 0;
    for (size_t start = 0, end = 0; (end = text.find('\n', start)) != text.npos; start = end + 1) {
      attrset(row == 0 || text.compare(start, 7, "TROUBLE") == 0 ? A_BOLD : A_NORMAL);
      mvaddnstr(row++, 0, &text[start], std::min(static_cast<int>(end - start), COLS));
    }
    refresh();
  } while (getch() != 'q' && !interrupted());
  return 0;
}

}  // namespace

Command top_command() {
  return {"top", "DISK", "Watch a disk's dirty data, queue and latencies.", {}, top};
}

}  // namespace lull
