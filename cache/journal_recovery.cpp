#include "cache/journal_recovery.h"

#include <fmt/core.h>

#include <cstring>

namespace lull {

using namespace journal_format;

namespace {

uint64_t identity_hash(const StorageInfo& storage) {
  return hash(std::as_bytes(std::span(storage.identity)));
}

void store_header(BlockingIo& log, Header& header) {
  const Mapping block(kBlock);
  log.write(encode_next_header(header, block.data()), block.data());
  log.flush();
}

// Writes any bytes to a storage of whole blocks, and joins writes that follow each other.
class Replayer {
 public:
  explicit Replayer(BlockingIo& storage) : storage_(storage), block_(storage.info().block_size) {}

  // Without data it writes zeroes.
  void write(ByteRange bytes, const std::byte* data) {
    for (uint64_t at = bytes.offset; at < bytes.end();) {
      const uint64_t start = round_down(at, block_);
      const ByteRange block{start, std::min(block_, storage_.info().size - start)};
      const ByteRange part = intersection(bytes, block);
      if (start < held_.offset || start > held_.end() || start - held_.offset >= kJoined) {
        finish();
        held_.offset = start;
      }
      std::byte* const target = buffer_.data() + (start - held_.offset);
      if (start == held_.end()) {
        if (part != block) storage_.read(block, target);
        held_.length += block.length;
      }
      if (data != nullptr) {
        std::memcpy(target + (at - start), data + (at - bytes.offset), part.length);
      } else {
        std::memset(target + (at - start), 0, part.length);
      }
      at = part.end();
    }
  }

  void zero(ByteRange bytes, bool may_trim) {
    const uint64_t from = std::min(round_up(bytes.offset, block_), bytes.end());
    const uint64_t to = std::max(round_down(bytes.end(), block_), from);
    write({bytes.offset, from - bytes.offset}, nullptr);
    finish();
    if (to > from) storage_.zero({from, to - from}, may_trim);
    write({to, bytes.end() - to}, nullptr);
  }

  void finish() {
    if (held_.length > 0) storage_.write(held_, buffer_.data());
    held_ = {};
  }

 private:
  static constexpr uint64_t kJoined = kMiB;

  BlockingIo& storage_;
  const uint64_t block_;
  const Mapping buffer_{kJoined};
  ByteRange held_;
};

}  // namespace

ByteRange encode_next_header(Header& header, std::byte* block) {
  ++header.sequence;
  std::memset(block, 0, kBlock);
  std::memcpy(block, &header, sizeof(header));
  seal({block, sizeof(header)});
  return {header.sequence % 2 * kBlock, kBlock};
}

JournalReader::Contents replay_journal(BlockingIo& log, BlockingIo& storage) {
  JournalReader reader(log);
  const JournalReader::Contents contents = reader.check();
  const auto& header = reader.header();
  if (!header) return contents;
  if (header->storage_hash != identity_hash(storage.info()) ||
      header->storage_bytes != storage.info().size) {
    // An empty journal only guards against a mix-up, which a disk that has grown is not.
    if (contents.records > 0 || header->storage_hash != identity_hash(storage.info())) {
      throw Error(fmt::format("{} belongs to other storage: {}, of {} bytes; {}", log.info().name,
                              header->storage_name.data(), header->storage_bytes,
                              contents.records > 0 ? "it holds data that must be replayed there"
                                                   : "it is empty, and may be deleted"));
    }
  }
  if (contents.records > 0) {
    if (storage.info().read_only)
      throw Error(log.info().name + " holds data to replay, but the storage is read-only");
    // After a kill, the last record may not be durable yet, and the storage must not get ahead.
    log.flush();
    Replayer replayer(storage);
    reader.read([&](const Entry& entry, std::span<const std::byte> data) {
      if (entry.kind == EntryKind::kWrite)
        return replayer.write({entry.offset, entry.length}, data.data());
      replayer.zero({entry.offset, entry.length}, entry.kind == EntryKind::kTrim);
    });
    replayer.finish();
    storage.flush();
  }
  if (header->in_use != 0 && !log.info().read_only) end_journal_run(log);
  return contents;
}

Header begin_journal_run(BlockingIo& log, const StorageInfo& storage, uint64_t run) {
  const auto old = JournalReader(log).header();
  Header header{.in_use = 1,
                .sequence = old ? old->sequence : 0,
                .run = run,
                .log_bytes = round_down(log.info().size - kLogStart, kBlock),
                .storage_bytes = storage.size,
                .storage_hash = identity_hash(storage)};
  storage.identity.copy(header.storage_name.data(), header.storage_name.size() - 1);
  store_header(log, header);
  return header;
}

void end_journal_run(BlockingIo& log) {
  Header header = JournalReader(log).header().value();
  header.in_use = 0;
  store_header(log, header);
}

}  // namespace lull
