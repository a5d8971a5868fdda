#include "host/control/control_protocol.h"

#include <gmock/gmock.h>

#include <nlohmann/json.hpp>

#include "host/disk.h"

namespace lull::test {
namespace {

struct ControlProtocol : testing::Test {
  ControlProtocol() { disk.start(); }

  Json ask(const std::string& line) { return Json::parse(answer_control(disk, line)); }
  Json status() { return ask(R"({"command": "status"})")["result"]; }

  Disk disk{parse_settings(std::vector<std::string>{"size=8M", "cache-size=1M"})};
};

TEST_F(ControlProtocol, SettingsAreTakenAllOrNone) {
  const Json refused = ask(R"({"command": "set", "settings": ["max-age=5s", "flush=ignore"]})");
  EXPECT_EQ(refused["usage"], true);
  EXPECT_EQ(status()["max_age_s"], 30);
  EXPECT_EQ(ask(R"({"command": "set", "settings": ["max-age=5s"]})")["ok"], true);
  EXPECT_EQ(status()["max_age_s"], 5);
}

TEST_F(ControlProtocol, ALaterChangeKeepsAnEarlierOne) {
  ask(R"({"command": "set", "settings": ["policy=pu", "cache-size=2M"]})");
  ask(R"({"command": "set", "settings": ["max-age=5s"]})");
  EXPECT_EQ(status()["policy"], "pu");
  EXPECT_EQ(status()["cache"]["size_bytes"], 2 * kMiB);
}

TEST_F(ControlProtocol, ABadMessageGetsAnErrorAndTheDiskGoesOn) {
  for (const char* line :
       {"", "status", "{}", R"({"command": "stop"})", R"({"version": 2, "command": "status"})",
        R"({"command": "resize", "settings": ["size=1M"]})"}) {
    EXPECT_EQ(ask(line)["ok"], false) << line;
  }
  EXPECT_EQ(ask(R"({"command": "info"})")["result"]["size_bytes"], 8 * kMiB);
}

}  // namespace
}  // namespace lull::test
