#include "text/text_reader.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "common/error.h"
#include "common/system/files.h"

namespace lull {

using namespace std::string_view_literals;

TextReader::TextReader(const std::string& path) : path_(path), fd_(open_for_reading(path)) {}

TextReader::~TextReader() {
  if (decoder_) iconv_close(*decoder_);
}

std::optional<std::string_view> TextReader::next_line() {
  if (std::exchange(again_, false)) return line_;
  ++line_number_;
  for (bool more = true;; more = refill()) {
    if (position_ < text_.size() && std::exchange(after_return_, false)) {
      position_ += text_[position_] == '\n';
    }
    const std::string_view rest = std::string_view(text_).substr(position_);
    // A string ends in a zero byte, which stops the search as any other does.
    const auto* end = rest.data() + std::strcspn(rest.data(), "\r\n");
    line_ = {rest.begin(), end};
    if (line_.size() > kLongestLine)
      fail(fmt::format("the line is longer than {} bytes", kLongestLine));
    if (end != rest.end()) {
      if (*end == 0) fail("this is not a text file");
      after_return_ = *end == '\r';
      position_ += line_.size() + 1;
      return line_;
    }
    if (more) continue;
    position_ = text_.size();
    if (line_.ends_with('\x1a')) line_.remove_suffix(1);  // The end-of-file mark of DOS.
    return line_.empty() ? std::nullopt : std::optional(line_);
  }
}

bool TextReader::refill() {
  constexpr size_t kChunk = 64 * size_t{1024};
  text_.erase(0, std::exchange(position_, 0));
  const size_t kept = raw_.size();
  raw_.resize(kept + kChunk);
  const ssize_t got = read(fd_.get(), &raw_[kept], kChunk);
  if (got < 0) throw_errno("cannot read " + path_);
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
  if (stopped && (errno != EINVAL || got == 0)) fail("the text is not valid UTF-16 or UTF-32");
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
  if (reinterpret_cast<intptr_t>(decoder) == -1) throw_errno(path_ + ": cannot decode " + encoding);
  decoder_ = decoder;
}

void TextReader::fail(const std::string& cause) const {
  throw Error(fmt::format("{}:{}: {}", path_, line_number_, cause));
}

}  // namespace lull
