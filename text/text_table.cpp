#include "text/text_table.h"

#include <fmt/core.h>

#include "text/text.h"

namespace lull {

std::string TextTable::text() const {
  std::vector<size_t> widths(rows_[0].size());
  for (const Row& row : rows_) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string result;
  for (const Row& row : rows_) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i)
      line +=
          fmt::format(fmt::runtime(i < text_columns_ ? "{:<{}}  " : "{:>{}}  "), row[i], widths[i]);
    result += line.substr(0, line.find_last_not_of(' ') + 1) + "\n";
  }
  return result;
}

std::string TextTable::csv() const {
  std::string result;
  for (Row row : rows_) {
    for (std::string& cell : row) {
      if (cell.find_first_of("=+-@\t\r") == 0 && !to_number(cell)) cell.insert(0, "'");
      if (cell.find_first_of(",\"\r\n") == cell.npos) continue;
      std::string quoted = "\"";
      for (const char c : cell) quoted.append(c == '"' ? 2 : 1, c);
      cell = quoted + "\"";
    }
    result += join(row, ",") + "\n";
  }
  return result;
}

std::string TextTable::html() const {
  std::string result = "<table>\n";
  for (const Row& row : rows_) {
    result += "<tr>";
    for (size_t i = 0; i < row.size(); ++i) {
      result += fmt::format("<{0}{1}>{2}</{0}>", &row == &rows_[0] ? "th" : "td",
                            i < text_columns_ ? "" : " class=n", html_escaped(row[i]));
    }
    result += "</tr>\n";
  }
  return result + "</table>\n";
}

std::string html_escaped(const std::string& text) {
  std::string result;
  for (const char c : text) {
    const bool special = std::string_view("<>&\"'").find(c) != std::string_view::npos;
    result += special ? fmt::format("&#{};", static_cast<int>(c)) : std::string(1, c);
  }
  return result;
}

}  // namespace lull
