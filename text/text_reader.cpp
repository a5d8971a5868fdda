#include "text/text_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "common/error.h"

namespace lull {

using namespace std::string_view_literals;

TextReader::TextReader(const std::string& path)
    : own_source_(std::make_unique<FileSource>(path)), source_(*own_source_) {}

TextReader::~TextReader() {
  if (decoder_) iconv_close(*decoder_);
}

std::optional<std::string_view> TextReader::next_line() {
  if (ahead_.empty()) {
    const auto line = read_line();
    line_number_ += line.has_value();
    return line;
  }
  ++line_number_;
  given_ = std::move(ahead_.front());
  ahead_.pop_front();
  return given_;
}

const std::deque<std::string>& TextReader::look_ahead() {
  constexpr size_t kLines = 200;
  while (ahead_.size() < kLines) {
    const auto line = read_line();
    if (!line) break;
    ahead_.emplace_back(*line);
  }
  return ahead_;
}

std::optional<std::string_view> TextReader::read_line() {
  for (bool more = true;; more = refill()) {
    if (position_ < text_.size() && std::exchange(after_return_, false)) {
      position_ += text_[position_] == '\n';
    }
    const std::string_view rest = std::string_view(text_).substr(position_);
    // A string ends in a zero byte, which stops the search as any other does.
    const auto* end = rest.data() + std::strcspn(rest.data(), "\r\n");
    std::string_view line{rest.begin(), end};
    if (line.size() > kLongestLine)
      fail_reading(fmt::format("the line is longer than {} bytes", kLongestLine));
    if (end != rest.end()) {
      if (*end == 0)
        fail_reading("this is not a text file, or its encoding is not UTF-8, UTF-16 or UTF-32");
      after_return_ = *end == '\r';
      position_ += line.size() + 1;
      return line;
    }
    if (more) continue;
    position_ = text_.size();
    if (line.ends_with('\x1a')) line.remove_suffix(1);  // The end-of-file mark of DOS.
    return line.empty() ? std::nullopt : std::optional(line);
  }
}

bool TextReader::refill() {
  constexpr size_t kChunk = 64 * size_t{1024};
  text_.erase(0, std::exchange(position_, 0));
  const size_t kept = raw_.size();
  raw_.resize(kept + kChunk);
  const size_t got = source_.read({&raw_[kept], kChunk});
  raw_.resize(kept + got);
  if (!std::exchange(started_, true)) detect_encoding();
  if (!decoder_) {
    text_ += raw_;
    raw_.clear();
    return got > 0;
  }

  const size_t before = text_.size();
  size_t in_left = raw_.size();
  size_t out_left = 2 * raw_.size();
  text_.resize(before + out_left);
  char* in = raw_.data();
  char* out = &text_[before];
  const bool stopped = iconv(*decoder_, &in, &in_left, &out, &out_left) == static_cast<size_t>(-1);
  if (stopped && (errno != EINVAL || got == 0))
    fail_reading("the text is not valid UTF-16 or UTF-32");
  text_.resize(text_.size() - out_left);
  raw_.erase(0, raw_.size() - in_left);
  return got > 0;
}

void TextReader::detect_encoding() {
  constexpr std::array<std::pair<std::string_view, const char*>, 5> kMarks{
      {{"\xff\xfe\0\0"sv, "UTF-32LE"},
       {"\0\0\xfe\xff"sv, "UTF-32BE"},
       {"\xff\xfe"sv, "UTF-16LE"},
       {"\xfe\xff"sv, "UTF-16BE"},
       {"\xef\xbb\xbf"sv, nullptr}}};
  const char* encoding = nullptr;
  const auto* mark =
      std::ranges::find_if(kMarks, [&](auto& m) { return raw_.starts_with(m.first); });
  if (mark != kMarks.end()) {
    encoding = mark->second;
    raw_.erase(0, mark->first.size());
  } else if (raw_.size() >= 4 && (raw_[0] == 0) != (raw_[1] == 0) &&
             (raw_[2] == 0) == (raw_[0] == 0) && (raw_[3] == 0) == (raw_[1] == 0)) {
    encoding = raw_[0] == 0 ? "UTF-16BE" : "UTF-16LE";
  }
  if (encoding == nullptr) return;
  iconv_t decoder = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(decoder) == -1)
    throw_errno(path() + ": cannot decode " + encoding);
  decoder_ = decoder;
}

std::string TextReader::place() const {
  return fmt::format("{}:{}", path(), line_number_);
}

void TextReader::fail(const std::string& cause) const {
  throw Error(place() + ": " + cause);
}

void TextReader::fail_reading(const std::string& cause) const {
  throw Error(fmt::format("{}:{}: {}", path(), line_number_ + ahead_.size() + 1, cause));
}

}  // namespace lull
