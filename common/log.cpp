#include "common/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/base_sink.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <array>
#include <mutex>

namespace lull::log {
namespace {

constexpr std::array kSpdlogLevels = {spdlog::level::trace, spdlog::level::debug,
                                      spdlog::level::info,  spdlog::level::warn,
                                      spdlog::level::err,   spdlog::level::off};

spdlog::level::level_enum to_spdlog(Level level) {
  return kSpdlogLevels.at(static_cast<size_t>(level));
}

class CallbackSink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  explicit CallbackSink(std::function<void(Level, std::string_view)> callback)
      : callback_(std::move(callback)) {}

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    callback_(static_cast<Level>(message.level), {message.payload.data(), message.payload.size()});
  }
  void flush_() override {}

  std::function<void(Level, std::string_view)> callback_;
};

spdlog::sink_ptr stderr_sink() {
  auto sink = std::make_shared<spdlog::sinks::stderr_sink_mt>();
  sink->set_pattern("lull: %l: %v");
  return sink;
}

spdlog::logger& logger() {
  static spdlog::logger instance = [] {
    spdlog::logger made("lull", stderr_sink());
    made.set_level(spdlog::level::warn);
    return made;
  }();
  return instance;
}

}  // namespace

void set_level(Level level) {
  logger().set_level(to_spdlog(level));
}

bool enabled(Level level) {
  return logger().should_log(to_spdlog(level));
}

void write(Level level, std::string_view message) {
  logger().log(to_spdlog(level), spdlog::string_view_t(message.data(), message.size()));
}

void progress(std::string_view message) {
  if (enabled(Level::kWarn))
    std::fputs(fmt::format("lull: progress: {}\n", message).c_str(), stderr);
}

void set_sink(std::function<void(Level, std::string_view)> sink) {
  logger().sinks().front() = sink ? std::make_shared<CallbackSink>(std::move(sink)) : stderr_sink();
}

}  // namespace lull::log
