#pragma once

#include <span>
#include <string>
#include <string_view>

#include "common/system/unique_fd.h"

namespace lull {

// Bytes that can be read once, from first to last. Throws Error.
class ByteSource {
 public:
  explicit ByteSource(std::string name) : name_(std::move(name)) {}
  virtual ~ByteSource() = default;
  ByteSource(const ByteSource&) = delete;
  ByteSource& operator=(const ByteSource&) = delete;

  // Both give fewer bytes than asked for only at the end.
  size_t read(std::span<char> into);
  std::string_view peek(size_t bytes);

  // For messages.
  const std::string& name() const { return name_; }

 private:
  // At least one byte, unless there are no more.
  virtual size_t read_some(std::span<char> into) = 0;
  size_t fill(std::span<char> into);

  const std::string name_;
  std::string peeked_;
  bool ended_ = false;
};

// A file, a pipe or a device.
class FileSource final : public ByteSource {
 public:
  explicit FileSource(const std::string& path);
  FileSource(UniqueFd fd, std::string name) : ByteSource(std::move(name)), fd_(std::move(fd)) {}

 private:
  size_t read_some(std::span<char> into) override;

  const UniqueFd fd_;
};

}  // namespace lull
