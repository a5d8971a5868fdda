#include "text/byte_source.h"

#include "common/error.h"
#include "common/system/files.h"

namespace lull {

size_t ByteSource::read(std::span<char> into) {
  const size_t kept = peeked_.copy(into.data(), into.size());
  peeked_.erase(0, kept);
  return kept + fill(into.subspan(kept));
}

std::string_view ByteSource::peek(size_t bytes) {
  if (const size_t kept = peeked_.size(); kept < bytes) {
    peeked_.resize(bytes);
    peeked_.resize(kept + fill(std::span(peeked_).subspan(kept)));
  }
  return std::string_view(peeked_).substr(0, bytes);
}

size_t ByteSource::fill(std::span<char> into) {
  size_t filled = 0;
  while (filled < into.size() && !ended_) {
    const size_t got = read_some(into.subspan(filled));
    ended_ = got == 0;
    filled += got;
  }
  return filled;
}

FileSource::FileSource(const std::string& path) : FileSource(open_for_reading(path), path) {}

size_t FileSource::read_some(std::span<char> into) {
  for (;;) {
    const ssize_t got = ::read(fd_.get(), into.data(), into.size());
    if (got >= 0) return got;
    if (errno != EINTR) throw_errno("cannot read " + name());
  }
}

}  // namespace lull
