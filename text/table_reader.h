#pragma once

#include <span>
#include <vector>

#include "text/text_reader.h"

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

  std::string_view text(size_t column) const { return field(column).text; }
  double number(size_t column) const;  // Never negative.
  uint64_t whole(size_t column) const {
    return field(column).decimals == 0 ? field(column).digits : unusual_whole(column);
  }
  [[noreturn]] void fail(size_t column, const std::string& cause) const;

 private:
  struct Field {
    std::string_view text;
    // For a number of up to 15 digits and no more than a point: its digits as one number, and how
    // many follow the point. Most fields are such, and are read while the line is split.
    uint64_t digits = 0;
    int decimals = kNotPlain;
  };
  static constexpr int kNotPlain = -1;

  void split_line(std::string_view line);
  size_t split_number(std::string_view line, size_t start);
  size_t split_text(std::string_view line, size_t start);
  const Field& field(size_t column) const {
    static constexpr Field kMissing{{}, 0, kNotPlain};
    const size_t place = places_.empty() ? column : places_[column];
    return place < fields_.size() ? fields_[place] : kMissing;
  }
  double unusual_number(size_t column) const;
  uint64_t unusual_whole(size_t column) const;

  TextReader& text_;
  char separator_ = ',';
  std::vector<Field> fields_;
  std::vector<std::string> names_;
  std::vector<size_t> places_;
  size_t header_width_ = 0;
};

}  // namespace lull
