#include "lab/traces/gzip_source.h"

#include "common/error.h"

namespace lull {

GzipSource::GzipSource(ByteSource& packed) : ByteSource(packed.name()), packed_(packed) {
  constexpr int kGzipWrapper = 16;
  if (inflateInit2(&stream_, MAX_WBITS + kGzipWrapper) != Z_OK) throw std::bad_alloc();
}

size_t GzipSource::read_some(std::span<char> into) {
  stream_.next_out = reinterpret_cast<Bytef*>(into.data());
  stream_.avail_out = into.size();
  while (stream_.avail_out == into.size()) {
    if (stream_.avail_in == 0) {
      stream_.next_in = reinterpret_cast<Bytef*>(input_.data());
      stream_.avail_in = packed_.read(input_);
    }
    if (between_parts_ && stream_.avail_in == 0) return 0;
    // Tapes and some tools pad the end with zeroes.
    if (between_parts_ && *stream_.next_in == 0) {
      ++stream_.next_in;
      --stream_.avail_in;
      continue;
    }
    const int status = inflate(&stream_, Z_NO_FLUSH);
    if (status == Z_BUF_ERROR) throw Error(name() + ": the gzip data is truncated");
    if (status != Z_OK && status != Z_STREAM_END) {
      throw Error(name() + ": the gzip data is damaged: " +
                  (stream_.msg != nullptr ? stream_.msg : zError(status)));
    }
    between_parts_ = status == Z_STREAM_END;
    if (between_parts_) inflateReset(&stream_);
  }
  return into.size() - stream_.avail_out;
}

}  // namespace lull
