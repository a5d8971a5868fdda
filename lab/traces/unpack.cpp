#include "lab/traces/unpack.h"

#include <archive.h>
#include <archive_entry.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <exception>
#include <memory>
#include <vector>

#include "common/error.h"
#include "lab/traces/gzip_source.h"
#include "text/text.h"

namespace lull {
namespace {

using namespace std::string_view_literals;

struct Packing {
  std::string_view name;
  size_t magic_offset;
  std::string_view magic;
  int (*enable)(archive*);
  bool has_files = false;
};

constexpr auto kPackings = std::to_array<Packing>(
    {{"bzip2", 0, "BZh"sv, archive_read_support_filter_bzip2},
     {"xz", 0, "\xfd\x37zXZ"sv, archive_read_support_filter_xz},
     {"zstd", 0, "\x28\xb5\x2f\xfd"sv, archive_read_support_filter_zstd},
     {"zstd", 1, "\x2a\x4d\x18"sv, archive_read_support_filter_zstd},  // As pzstd begins.
     {"zip", 0, "PK\x03\x04"sv, archive_read_support_format_zip_streamable, true},
     {"tar", 257, "ustar"sv, archive_read_support_format_tar, true}});

// One layer of packing.
class Unpacker {
 public:
  Unpacker(ByteSource& packed, const Packing& packing) : packed_(packed), packing_(packing) {
    packing.enable(archive_.get());
    if (!packing.has_files) {
      archive_read_support_format_raw(archive_.get());
      archive_read_support_format_empty(archive_.get());
    }
    if (archive_read_open(archive_.get(), this, nullptr, feed, nullptr) != ARCHIVE_OK) fail();
    // Too little of it is there to be taken for what it is.
    if (!packing.has_files && archive_filter_count(archive_.get()) < 2) fail();
  }

  // Goes to the next file, and returns its name. Compressed data is one file.
  std::optional<std::string> next_file() {
    for (archive_entry* entry = nullptr;;) {
      const int status = archive_read_next_header(archive_.get(), &entry);
      if (status == ARCHIVE_EOF) return std::nullopt;
      if (status < ARCHIVE_WARN) fail();
      if (!packing_.has_files) return packed_.name();
      const char* name = archive_entry_pathname(entry);
      if (archive_entry_filetype(entry) == AE_IFREG)
        return fmt::format("{} in {}", quoted_text(name != nullptr ? name : ""), packed_.name());
    }
  }

  size_t read(std::span<char> into) {
    const la_ssize_t got = archive_read_data(archive_.get(), into.data(), into.size());
    if (got < 0) fail();
    return got;
  }

 private:
  static la_ssize_t feed(archive*, void* context, const void** block) {
    Unpacker& self = *static_cast<Unpacker*>(context);
    try {
      const size_t got = self.packed_.read(self.block_);
      self.input_ended_ = got == 0;
      *block = self.block_.data();
      return static_cast<la_ssize_t>(got);
    } catch (const Error&) {
      self.input_error_ = std::current_exception();
      return -1;
    }
  }

  [[noreturn]] void fail() const {
    if (input_error_) std::rethrow_exception(input_error_);
    const char* cause = archive_error_string(archive_.get());
    throw Error(fmt::format("{}: the {} data is {}{}", packed_.name(), packing_.name,
                            input_ended_ ? "truncated or damaged" : "damaged",
                            cause != nullptr ? fmt::format(": {}", trim(cause)) : ""));
  }

  ByteSource& packed_;
  const Packing& packing_;
  std::vector<char> block_ = std::vector<char>(65536);
  bool input_ended_ = false;
  std::exception_ptr input_error_;
  const std::unique_ptr<archive, int (*)(archive*)> archive_{archive_read_new(), archive_read_free};
};

class UnpackedFile final : public ByteSource {
 public:
  UnpackedFile(Unpacker& unpacker, const std::string& name)
      : ByteSource(name), unpacker_(unpacker) {}

 private:
  size_t read_some(std::span<char> into) override { return unpacker_.read(into); }

  Unpacker& unpacker_;
};

void unpack_layers(ByteSource& source, const std::function<void(ByteSource&, bool)>& read,
                   bool in_archive, int layers) {
  // Published sets have three: compressed files in a compressed archive.
  constexpr int kMostLayers = 4;
  const std::string_view head = source.peek(512);
  const auto* packing = std::ranges::find_if(kPackings, [&](const Packing& each) {
    return head.substr(std::min(each.magic_offset, head.size())).starts_with(each.magic);
  });
  const bool gzip = head.starts_with(GzipSource::kMagic);
  if (packing == kPackings.end() && !gzip) return read(source, in_archive);
  if (layers == kMostLayers) throw Error(source.name() + " is packed too many times over");
  const auto read_whole = [&](ByteSource&& inner) {
    unpack_layers(inner, read, in_archive, layers + 1);
    // An archive ends before the compression around it does, whose checksum is last.
    for (std::array<char, 4096> rest{}; inner.read(rest) > 0;) {
    }
  };
  if (gzip) return read_whole(GzipSource(source));
  Unpacker unpacker(source, *packing);
  while (const auto name = unpacker.next_file()) {
    if (!packing->has_files) return read_whole(UnpackedFile(unpacker, *name));
    UnpackedFile file(unpacker, *name);
    unpack_layers(file, read, true, layers + 1);
  }
}

}  // namespace

void unpack(ByteSource& source, const std::function<void(ByteSource&, bool)>& read) {
  unpack_layers(source, read, false, 0);
}

}  // namespace lull
