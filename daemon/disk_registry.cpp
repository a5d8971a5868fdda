#include "daemon/disk_registry.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "common/error.h"
#include "common/system/files.h"
#include "host/control/control_protocol.h"
#include "host/recovery/advice.h"
#include "host/start/start_checks.h"
#include "storage/registry.h"
#include "text/text.h"

namespace lull {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(ProcessId, pid, started)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(DiskRecord, name, via, device, storage, control, server, fuse)

namespace {

std::string runtime_folder() {
  if (const char* given = std::getenv("LULL_RUNTIME_DIR")) return absolute_path(given);
  if (geteuid() == 0) return "/run/lull";
  const char* runtime = std::getenv("XDG_RUNTIME_DIR");
  if (runtime != nullptr && access(runtime, W_OK) == 0) return std::string(runtime) + "/lull";
  return std::filesystem::temp_directory_path() / fmt::format("lull-{}", geteuid());
}

void make_runtime_folder() {
  const std::string folder = runtime_folder();
  struct stat status {};
  mkdir(folder.c_str(), 0755);
  if (lstat(folder.c_str(), &status) != 0) throw_errno("cannot create " + folder);
  if (status.st_uid != geteuid()) throw Error(folder + " belongs to another user");
}

// A server that has died with no device leaves nothing to clear up.
bool is_stale(const DiskRecord& disk) {
  return !disk.attached() && !disk.server.alive();
}

}  // namespace

std::string DiskRecord::path(const std::string& file) const {
  return runtime_folder() + "/" + name + "/" + file;
}

void DiskRecord::save() const {
  write_file(path("record.new"), json_text(nlohmann::json(*this)));
  std::filesystem::rename(path("record.new"), path("record"));
}

void DiskRecord::forget() const {
  std::error_code ignored;
  std::filesystem::remove_all(path(), ignored);
}

DiskRecord register_disk(const std::string& name, std::vector<std::string>& words) {
  const Settings settings = with_absolute_paths(parse_settings(words));
  check_settings(settings);
  const auto is_odd = [](unsigned char c) { return std::isalnum(c) == 0 && c != '-' && c != '_'; };
  if (std::ranges::any_of(name, is_odd) || name.size() > 32)
    throw UsageError("--name: use up to 32 letters, digits, - and _");
  make_runtime_folder();
  list_disks();

  DiskRecord disk{.server = ProcessId::of(getpid())};
  for (int number = 0;; ++number) {
    disk.name = name.empty() ? fmt::format("lull{}", number) : name;
    if (mkdir(disk.path().c_str(), 0700) == 0) break;
    if (errno != EEXIST) throw_errno("cannot create " + disk.path());
    if (!name.empty()) throw Error("there is already a disk called " + name + "; detach it first");
  }
  disk.storage = find_storage(settings).place_in(settings);
  disk.control = settings.control.empty() ? disk.path("control") : settings.control;
  words.push_back("control=" + disk.control);
  if (!settings.journal.empty()) {
    write_file(disk.path("journal"), settings.journal);
    write_file(disk.path("replay"), replay_command(settings));
  }
  disk.save();
  return disk;
}

std::vector<DiskRecord> list_disks() {
  std::vector<DiskRecord> disks;
  // Records name processes to signal and folders to remove, so nobody else's are believed.
  struct stat status {};
  if (lstat(runtime_folder().c_str(), &status) != 0 || status.st_uid != geteuid()) return disks;
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(runtime_folder(), ignored)) {
    const auto json =
        nlohmann::json::parse(read_small_file(entry.path() / "record"), nullptr, false);
    if (!json.is_object()) continue;
    const DiskRecord disk = json;
    if (disk.name != entry.path().filename()) continue;
    if (is_stale(disk)) {
      disk.forget();
    } else if (!disk.via.empty()) {
      disks.push_back(disk);
    }
  }
  std::ranges::sort(disks, {}, &DiskRecord::name);
  return disks;
}

std::string advice_for_dead(const DiskRecord& disk) {
  return fmt::format("the server of {0} has died; unmount {1}, and then run:\n  lull detach {0}",
                     disk.name, disk.device);
}

DiskRecord find_disk(const std::string& disk) {
  std::vector<DiskRecord> disks = list_disks();
  for (const DiskRecord& each : disks) {
    if (disk == each.name || same_file(disk, each.device) || same_file(disk, each.control))
      return each;
  }
  std::erase_if(disks, [&](const DiskRecord& each) { return !same_file(disk, each.storage); });
  if (disks.size() == 1) return disks[0];
  throw Error(quoted_text(disk) +
              " is not a device, name or control socket of a lull disk; see lull list");
}

std::string find_control(const std::string& disk) {
  std::error_code ignored;
  if (std::filesystem::is_socket(disk, ignored)) return disk;
  const DiskRecord found = find_disk(disk);
  if (!found.server.alive()) throw Error(advice_for_dead(found));
  return found.control;
}

}  // namespace lull
