#pragma once

#include <span>
#include <vector>

#include "common/text_reader.h"

namespace lull {

// Rows of separated values, as people and spreadsheets save them: any common separator, quotes,
// padding, decimal commas, empty rows and comments. Errors name the file, the line and the column.
class TableReader {
 public:
  explicit TableReader(TextReader& text) : text_(text) {}

  // If `line` names all these columns, in any order, case and separator, it becomes the header:
  // column i is then `names[i]`.
  bool try_header(std::string_view line, std::span<const std::string_view> names);
  // For a layout with no header: splits `line` at its commonest separator, or at blanks, and keeps
  // to that separator. Returns the number of fields; column i is the i-th.
  size_t try_row(std::string_view line);

  bool next_row();
  size_t columns() const { return fields_.size(); }
  std::string_view text(size_t column) const;
  double number(size_t column) const;  // Never negative.
  uint64_t whole(size_t column) const;
  [[noreturn]] void fail(size_t column, const std::string& cause) const;

 private:
  void split_line(std::string_view line);

  TextReader& text_;
  char separator_ = ',';
  std::vector<std::string_view> fields_;
  std::vector<std::string> names_;
  std::vector<size_t> places_;
  size_t header_width_ = 0;
};

}  // namespace lull
