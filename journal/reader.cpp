#include "journal/reader.h"

namespace lull {

using namespace journal_format;

JournalReader::JournalReader(BlockingIo& log) : log_(log), copies_(read_header_copies(log)) {
  const uint64_t log_bytes = header() ? header()->log_bytes : log_bytes_for(log.info().size);
  // No crash and no bad sector gives a sealed header such values.
  if (header() && (log_bytes % kBlock != 0 || log_bytes == 0 || log_bytes > kLargestLog ||
                   header()->tail % kBlock != 0 || header()->committed % kBlock != 0 ||
                   std::max(header()->tail, header()->committed) > UINT64_MAX / 2 ||
                   header()->committed > header()->tail + log_bytes)) {
    copies_ = {.has_magic = true};
  }
  window_.emplace(log, header() ? log_bytes : log_bytes_for(log.info().size));
  if (header() && header_in_doubt() && !in_use()) look_for_later_run();
}

// The lost copy may have been the first header of a run, whose records then start the log.
void JournalReader::look_for_later_run() {
  Header& header = *copies_.header;
  const auto first = load_as<FirstRecord>(window_->block(0, 0).data);
  const bool is_record = first.seal.magic == kRecordMagic || first.seal.magic == kFirstRecordMagic;
  if (!is_record || first.position != 0 || first.run == header.run) return;
  header.version = first.seal.magic == kRecordMagic ? 2 : 1;
  header.in_use = 1;
  header.run = first.run;
  header.pairing = header.version == 1 ? 0 : first.run;
  header.tail = header.tail_link = header.committed = 0;
  copies_.witnesses.reset();
}

bool JournalReader::header_in_doubt() const {
  return !header() || rebuilt_ || (copies_.lone && header()->version < 3);
}

bool JournalReader::is_journal() {
  return header() || copies_.has_magic ||
         latest_index(*window_, log_bytes_for(log_.info().size), [](auto&) { return true; });
}

bool JournalReader::rebuild_header(uint64_t pairing, const StorageInfo& storage) {
  const uint64_t log_bytes = header() ? header()->log_bytes : log_bytes_for(log_.info().size);
  const auto latest = latest_index(*window_, log_bytes, [&](const FoundIndex& index) {
    return (index.trailer ? index.trailer->pairing : index.head.run) == pairing;
  });
  if (!latest) return false;
  const uint64_t tail = latest->trailer ? latest->trailer->tail : 0;
  Header made{.in_use = 1,
              .sequence = std::max(header() ? header()->sequence : 0, latest->order().first),
              .run = latest->head.run,
              .log_bytes = log_bytes,
              .tail = tail,
              .pairing = pairing,
              .committed = std::max(tail, latest->head.committed)};
  name_storage(made, storage);
  copies_ = {made};
  rebuilt_ = true;
  linked_ = false;
  contents_.reset();
  pass_overwritten_part(latest->head);
  return true;
}

// Space is used again only when the tail has passed it, so a record there is no loss.
void JournalReader::pass_overwritten_part(const Record& latest) {
  Header& header = *copies_.header;
  const uint64_t end = round_down(latest.position + latest.bytes, kBlock);
  if (end <= header.tail + header.log_bytes) return;
  header.tail = end - header.log_bytes;
  header.committed = std::max(header.committed, header.tail);
  linked_ = false;
  copies_.witnesses.reset();
}

const JournalReader::Contents& JournalReader::scan() {
  if (contents_) return *contents_;
  if (in_use()) {
    if (header_in_doubt() && !rebuilt_) {
      const auto of_its_run = [&](const FoundIndex& i) { return i.head.run == header()->run; };
      if (const auto latest = latest_index(*window_, header()->log_bytes, of_its_run))
        pass_overwritten_part(latest->head);
    }
    found_ = scan_log(*window_, *header(), linked_);
  }
  Contents contents{.records = records().size(),
                    .end = !records().empty() ? records().back().position
                           : header()         ? header()->tail
                                              : 0};
  for (const LogEntry& entry : entries()) {
    ++(entry.has_data() || entry.kind == EntryKind::kLost ? contents.writes : contents.zeroes);
    contents.written_bytes += entry.payload();
  }
  return contents_.emplace(contents);
}

}  // namespace lull
