#pragma once

#include <string>
#include <vector>

namespace lull {

// Rows under a header. The first `text_columns` hold text, and the others numbers.
class TextTable {
 public:
  using Row = std::vector<std::string>;

  TextTable(Row header, size_t text_columns)
      : rows_{std::move(header)}, text_columns_(text_columns) {}

  void add(Row row) { rows_.push_back(std::move(row)); }

  std::string text() const;
  // Text that a spreadsheet would take for a formula is marked as text.
  std::string csv() const;
  std::string html() const;

 private:
  std::vector<Row> rows_;
  size_t text_columns_;
};

std::string html_escaped(const std::string& text);

}  // namespace lull
