#pragma once

#include <zlib.h>

#include <vector>

#include "text/byte_source.h"

namespace lull {

// What gzip data decompresses to, also where several files have been joined. It is not left to
// libarchive, which checks none of gzip's checksums and drops what it cannot read after a part.
class GzipSource final : public ByteSource {
 public:
  static constexpr std::string_view kMagic = "\x1f\x8b";

  explicit GzipSource(ByteSource& packed);
  ~GzipSource() override { inflateEnd(&stream_); }

 private:
  size_t read_some(std::span<char> into) override;

  ByteSource& packed_;
  std::vector<char> input_ = std::vector<char>(65536);
  z_stream stream_{};
  bool between_parts_ = false;
};

}  // namespace lull
