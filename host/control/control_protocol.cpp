#include "host/control/control_protocol.h"

#include <nlohmann/json.hpp>

#include "common/error.h"
#include "common/system/unix_socket.h"
#include "host/disk.h"
#include "text/text.h"

namespace lull {
namespace {

Json carry_out(Disk& disk, const Json& message) {
  if (message.value("version", 1) != 1) throw UsageError("this lull speaks version 1");
  const std::string command = message.at("command");
  if (command == "status") return disk.statistics();
  if (command == "info") {
    const StorageInfo& info = disk.info();
    return {{"size_bytes", disk.size()},
            {"read_only", info.read_only},
            {"rotational", info.rotational},
            {"sector_bytes", info.sector_size}};
  }
  if (command == "drain") {
    disk.drain();
  } else if (command == "set") {
    disk.change(message.at("settings").get<std::vector<std::string>>());
  } else if (command == "resize") {
    const Settings given = parse_settings(message.value("settings", std::vector<std::string>()));
    if (given != Settings{.size = given.size})
      throw UsageError("resize takes only the setting size");
    disk.grow(given.size);
  } else {
    throw UsageError("unknown command " + quoted_text(command) +
                     "; choose status, info, set, drain or resize");
  }
  return nullptr;
}

}  // namespace

std::string json_text(const Json& json, int indent) {
  return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

std::string answer_control(Disk& disk, const std::string& line) {
  Json reply;
  try {
    if (std::ranges::count(line, '[') + std::ranges::count(line, '{') > 64)
      throw UsageError("the message is nested too deeply");
    reply["result"] = carry_out(disk, Json::parse(line));
  } catch (const std::exception& error) {
    reply = {{"error", error.what()},
             {"usage", dynamic_cast<const UsageError*>(&error) != nullptr}};
  }
  reply["ok"] = !reply.contains("error");
  return json_text(reply);
}

Json ask_control(const std::string& socket, const std::string& command,
                 const std::vector<std::string>& settings, Duration patience) {
  const UniqueFd fd = connect_unix(socket, patience);
  if (!fd) throw_errno("no lull answers at " + socket);
  std::string pending;
  send_line(fd.get(), json_text({{"version", 1}, {"command", command}, {"settings", settings}}));
  Json reply = Json::parse(receive_line(fd.get(), pending, kMiB).value_or(""), nullptr, false);
  if (!reply.is_object())
    throw Error("no answer from " + socket +
                ": the server has gone, or this is not a control socket");
  if (reply.value("usage", false)) throw UsageError(reply.value("error", ""));
  if (!reply.value("ok", false)) throw Error(reply.value("error", ""));
  return reply["result"];
}

}  // namespace lull
