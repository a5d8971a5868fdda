#include "lab/traces/unpack.h"

#include <archive.h>
#include <archive_entry.h>
#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <exception>
#include <memory>
#include <vector>

#include "common/error.h"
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
    {{"gzip", 0, "\x1f\x8b"sv, archive_read_support_filter_gzip},
     {"bzip2", 0, "BZh"sv, archive_read_support_filter_bzip2},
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
    if (packing_.name == "gzip") check_gzip(into.first(got));
    return got;
  }

 private:
  static la_ssize_t feed(archive*, void* context, const void** block) {
    Unpacker& self = *static_cast<Unpacker*>(context);
    try {
      const size_t got = self.packed_.read(self.block_);
      self.input_ended_ = got == 0;
      const size_t kept = std::min(got, kGzipTrailerBytes);
      self.last_input_.append(self.block_.data() + got - kept, kept);
      if (self.last_input_.size() > kGzipTrailerBytes)
        self.last_input_.erase(0, self.last_input_.size() - kGzipTrailerBytes);
      *block = self.block_.data();
      return static_cast<la_ssize_t>(got);
    } catch (const Error&) {
      self.input_error_ = std::current_exception();
      return -1;
    }
  }

  // libarchive does not look at gzip's checksum. Where the length beside it is that of all the
  // data, so is the checksum; otherwise several files were joined.
  void check_gzip(std::span<const char> data) {
    if (!data.empty()) {
      checksum_ = crc32_z(checksum_, reinterpret_cast<const Bytef*>(data.data()), data.size());
      length_ += data.size();
      return;
    }
    const auto number_at = [&](size_t offset) {
      uint32_t value = 0;
      for (size_t i = 4; i-- > 0;)
        value = value << 8 | static_cast<uint8_t>(last_input_[offset + i]);
      return value;
    };
    if (last_input_.size() == kGzipTrailerBytes && number_at(4) == length_ &&
        number_at(0) != checksum_) {
      throw Error(packed_.name() + ": the gzip data is damaged: its checksum is wrong");
    }
  }

  [[noreturn]] void fail() const {
    if (input_error_) std::rethrow_exception(input_error_);
    const char* cause = archive_error_string(archive_.get());
    throw Error(fmt::format("{}: the {} data is {}{}", packed_.name(), packing_.name,
                            input_ended_ ? "truncated or damaged" : "damaged",
                            cause != nullptr ? fmt::format(": {}", trim(cause)) : ""));
  }

  static constexpr size_t kGzipTrailerBytes = 8;

  ByteSource& packed_;
  const Packing& packing_;
  std::vector<char> block_ = std::vector<char>(65536);
  bool input_ended_ = false;
  std::exception_ptr input_error_;
  std::string last_input_;
  uLong checksum_ = 0;
  uint32_t length_ = 0;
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
  if (packing == kPackings.end()) return read(source, in_archive);
  if (layers == kMostLayers) throw Error(source.name() + " is packed too many times over");
  Unpacker unpacker(source, *packing);
  while (const auto name = unpacker.next_file()) {
    UnpackedFile file(unpacker, *name);
    unpack_layers(file, read, in_archive || packing->has_files, layers + 1);
    if (packing->has_files) continue;
    // An archive ends before the compression around it does, whose checksum is last.
    for (std::array<char, 4096> rest{}; file.read(rest) > 0;) {
    }
    break;
  }
}

}  // namespace

void unpack(ByteSource& source, const std::function<void(ByteSource&, bool)>& read) {
  unpack_layers(source, read, false, 0);
}

}  // namespace lull
