#pragma once

#include <array>
#include <map>
#include <span>
#include <vector>

#include "text/number_spelling.h"
#include "text/text_reader.h"

namespace lull {

// Rows of separated values, as people and spreadsheets save them: any common separator, quotes,
// padding, decimal commas, thousands separators, empty rows and comments. Columns count from 0.
// Errors name the file, the line and the column.
class TableReader {
 public:
  // In the order to try them. A comma comes late, since next to another separator it is part of a
  // number. A space stands for any run of blanks.
  static constexpr std::array kSeparators = {';', '\t', '|', ',', ' '};

  explicit TableReader(TextReader& text) : text_(text) {}

  // Makes `line` the present row, and keeps to that separator. Returns the number of its values.
  size_t split(std::string_view line, char separator);
  // The column in which the present row has this name, in any case and with any punctuation.
  std::optional<size_t> find(std::string_view name) const;
  // If `line` names all these columns, it becomes the header. Returns where they are.
  std::optional<std::vector<size_t>> try_header(std::string_view line,
                                                std::span<const std::string_view> names);
  // For messages.
  void name_column(size_t column, std::string name) { names_[column] = std::move(name); }
  // A row with more values is refused from now on.
  void limit_width(size_t width) { most_values_ = width; }
  // Has the present row's value show how the file spells its numbers.
  void learn_spelling(size_t column) { spelling_.learn(text(column)); }

  bool next_row();
  static bool is_comment(std::string_view line);
  uint64_t comments() const { return comments_; }

  char separator() const { return separator_; }
  size_t width() const { return fields_.size(); }
  std::string_view text(size_t column) const { return field(column).text; }
  // Never negative. It has the digits for nanoseconds since 1970.
  long double number(size_t column) const;
  uint64_t whole(size_t column) const {
    return field(column).decimals == 0 ? field(column).digits : unusual_whole(column);
  }
  bool is_number(size_t column) const { return spelled_number(column).has_value(); }
  // Also true of "4,000", which whole() may refuse.
  bool is_whole(size_t column) const;
  [[noreturn]] void fail(size_t column, const std::string& cause) const;

 private:
  struct Field {
    std::string_view text;
    // For a number of up to 19 digits and no more than a point: its digits as one number, and how
    // many follow the point. Most fields are such, and are read while the line is split.
    uint64_t digits = 0;
    int decimals = kNotPlain;
  };
  static constexpr int kNotPlain = -1;
  static constexpr int kMostPlainDigits = 19;

  size_t split_number(std::string_view line, size_t start);
  size_t split_text(std::string_view line, size_t start);
  const Field& field(size_t column) const {
    static constexpr Field kMissing{{}, 0, kNotPlain};
    return column < fields_.size() ? fields_[column] : kMissing;
  }
  std::optional<long double> spelled_number(size_t column) const;
  uint64_t unusual_whole(size_t column) const;

  TextReader& text_;
  char separator_ = ',';
  std::vector<Field> fields_;
  std::map<size_t, std::string> names_;
  size_t most_values_ = SIZE_MAX;
  NumberSpelling spelling_;
  uint64_t comments_ = 0;
};

}  // namespace lull
