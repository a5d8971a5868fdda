#include "storage/file/claim/mounts.h"

#include <fcntl.h>
#include <libmount.h>
#include <sys/stat.h>

#include <algorithm>
#include <memory>

namespace lull {
namespace {

using MountTable = std::unique_ptr<libmnt_table, void (*)(libmnt_table*)>;

std::vector<Mount> rows_of(const MountTable& table) {
  const auto text = [](const char* field) { return std::string(field != nullptr ? field : ""); };
  const std::unique_ptr<libmnt_iter, void (*)(libmnt_iter*)> each(mnt_new_iter(MNT_ITER_FORWARD),
                                                                  mnt_free_iter);
  std::vector<Mount> rows;
  for (libmnt_fs* row = nullptr; mnt_table_next_fs(table.get(), each.get(), &row) == 0;) {
    char* upper = nullptr;
    size_t length = 0;
    mnt_fs_get_option(row, "upperdir", &upper, &length);
    rows.push_back({static_cast<uint64_t>(mnt_fs_get_id(row)), mnt_fs_get_devno(row),
                    text(mnt_fs_get_fstype(row)), text(mnt_fs_get_source(row)),
                    text(mnt_fs_get_target(row)),
                    upper != nullptr ? std::string(upper, length) : ""});
  }
  return rows;
}

std::optional<Mount> mount_at(const std::string& path) {
  struct statx status {};
  if (statx(AT_FDCWD, path.c_str(), AT_STATX_DONT_SYNC, STATX_MNT_ID, &status) != 0)
    return std::nullopt;
  const std::vector<Mount> mounts = mounts_of();
  const auto found = std::ranges::find(mounts, status.stx_mnt_id, &Mount::id);
  return found != mounts.end() ? std::optional(*found) : std::nullopt;
}

}  // namespace

std::vector<Mount> mounts_of(const std::string& process) {
  const std::string path = "/proc/" + process + "/mountinfo";
  return rows_of({mnt_new_table_from_file(path.c_str()), mnt_unref_table});
}

std::optional<Mount> mount_under(const std::string& path) {
  const auto mount = mount_at(path);
  // From within a container, the upper folder is out of reach.
  const auto below =
      mount && mount->upper_folder.starts_with('/') ? mount_at(mount->upper_folder) : std::nullopt;
  return below ? below : mount;
}

std::vector<std::string> swap_paths() {
  const MountTable table(mnt_new_table(), mnt_unref_table);
  mnt_table_parse_swaps(table.get(), nullptr);
  std::vector<std::string> paths;
  for (const Mount& swap : rows_of(table)) paths.push_back(swap.source);
  return paths;
}

}  // namespace lull
