#pragma once

#include <iconv.h>

#include <optional>
#include <string>
#include <string_view>

#include "common/system/unique_fd.h"

namespace lull {

// Streams the lines of a user's file as UTF-8, whether it was saved as that, UTF-16 or UTF-32,
// with or without a byte-order mark, and with any line ends. Throws Error.
class TextReader {
 public:
  static constexpr size_t kLongestLine = 64 * size_t{1024};

  explicit TextReader(const std::string& path);
  ~TextReader();
  TextReader(const TextReader&) = delete;
  TextReader& operator=(const TextReader&) = delete;

  // The next line without its end. The view lasts until the next call.
  std::optional<std::string_view> next_line();
  // Has the next call give the same line again.
  void unread() { again_ = true; }

  // Throws Error("PATH:LINE: cause").
  [[noreturn]] void fail(const std::string& cause) const;
  const std::string& path() const { return path_; }

 private:
  bool refill();
  void detect_encoding();

  const std::string path_;
  UniqueFd fd_;
  std::optional<iconv_t> decoder_;
  bool started_ = false;
  std::string raw_;
  std::string text_;
  size_t position_ = 0;
  bool after_return_ = false;
  bool again_ = false;
  std::string_view line_;
  size_t line_number_ = 0;
};

}  // namespace lull
