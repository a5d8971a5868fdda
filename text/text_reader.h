#pragma once

#include <iconv.h>

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "text/byte_source.h"

namespace lull {

// Streams the lines of a user's file as UTF-8, whether it was saved as that, UTF-16 or UTF-32,
// with or without a byte-order mark, and with any line ends. Throws Error.
class TextReader {
 public:
  static constexpr size_t kLongestLine = 64 * size_t{1024};

  explicit TextReader(const std::string& path);
  explicit TextReader(ByteSource& source) : source_(source) {}
  ~TextReader();
  TextReader(const TextReader&) = delete;
  TextReader& operator=(const TextReader&) = delete;

  // The next line without its end. The view lasts until the next call.
  std::optional<std::string_view> next_line();
  // Some of the lines that next_line() will give, none only at the end. They last until the next
  // call of either.
  const std::deque<std::string>& look_ahead();

  // "PATH:LINE", of the last line given.
  std::string place() const;
  // Throws Error("PATH:LINE: cause").
  [[noreturn]] void fail(const std::string& cause) const;
  const std::string& path() const { return source_.name(); }

 private:
  std::optional<std::string_view> read_line();
  [[noreturn]] void fail_reading(const std::string& cause) const;
  bool refill();
  void detect_encoding();

  const std::unique_ptr<ByteSource> own_source_;
  ByteSource& source_;
  std::optional<iconv_t> decoder_;
  bool started_ = false;
  std::string raw_;
  std::string text_;
  size_t position_ = 0;
  bool after_return_ = false;
  std::deque<std::string> ahead_;
  std::string given_;  // The last line, if that came from ahead_.
  size_t line_number_ = 0;
};

}  // namespace lull
