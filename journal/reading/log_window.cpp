#include "journal/reading/log_window.h"

namespace lull {

using namespace journal_format;

int read_around_errors(BlockingIo& log, ByteRange bytes, std::byte* buffer) {
  if (log.attempt(IoOp::kRead, bytes, buffer) == 0) return 0;
  const uint64_t unit = log.info().block_size;
  const Mapping sector(unit);
  int error = 0;
  for (uint64_t done = 0; done < bytes.length; done += unit) {
    if (const int failure = log.attempt(IoOp::kRead, {bytes.offset + done, unit}, sector.data())) {
      error = failure;
      std::memset(sector.data(), 0, unit);
    }
    std::memcpy(buffer + done, sector.data(), unit);
  }
  return error;
}

LogWindow::LogWindow(BlockingIo& log, uint64_t log_bytes)
    : log_(log), log_bytes_(log_bytes), buffer_(std::min(log_bytes, kLargestRecord) + kBlock) {}

bool LogWindow::fill(uint64_t start, uint64_t length) {
  const auto [first, second] = places_in_log(log_bytes_, start, length);
  int error =
      first.end() > log_.info().size ? EIO : log_.attempt(IoOp::kRead, first, buffer_.data());
  if (error == 0 && second.length > 0)
    error = log_.attempt(IoOp::kRead, second, buffer_.data() + first.length);
  buffered_ = {start, error == 0 ? length : 0};
  if (error != 0) error_ = error;
  return error == 0;
}

const std::byte* LogWindow::bytes(uint64_t position, uint64_t length, uint64_t read_ahead) {
  if (position < buffered_.offset || position + length > buffered_.end()) {
    const uint64_t start = round_down(position, kBlock);
    const uint64_t needed = round_up(position + length, kBlock) - start;
    const uint64_t wanted = std::min({read_ahead, kLargestRecord, log_bytes_});
    const int earlier_error = error_;
    const bool reads_ahead = wanted > needed && !troubled_.overlaps({start, 1});
    if (!reads_ahead || !fill(start, wanted)) {
      if (reads_ahead) troubled_ = {start, wanted};
      error_ = earlier_error;
      if (!fill(start, needed)) return nullptr;
    }
  }
  return buffer_.data() + (position - buffered_.offset);
}

LogWindow::Block LogWindow::block(uint64_t position, uint64_t read_ahead) {
  if (const std::byte* const whole = bytes(position, kBlock, read_ahead)) return {whole, true};
  const ByteRange place = places_in_log(log_bytes_, position, kBlock).first;
  std::memset(buffer_.data(), 0, kBlock);
  return {buffer_.data(),
          place.end() <= log_.info().size && read_around_errors(log_, place, buffer_.data()) == 0};
}

uint64_t LogWindow::next_present(uint64_t position) const {
  const bool present = places_in_log(log_bytes_, position, kBlock).first.end() <= log_.info().size;
  return present ? position : round_up(position, log_bytes_);
}

}  // namespace lull
