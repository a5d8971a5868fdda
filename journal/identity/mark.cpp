#include "journal/identity/mark.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/xattr.h>

#include <filesystem>
#include <nlohmann/json.hpp>

#include "common/error.h"
#include "common/log.h"
#include "common/system/files.h"

namespace lull {
namespace {

constexpr const char* kMarkAttribute = "user.lull.journal";
constexpr int kMarkVersion = 1;

// It has to outlast a reboot, which the runtime folder does not.
std::string state_folder() {
  if (const char* given = std::getenv("LULL_STATE_DIR")) return absolute_path(given);
  if (geteuid() == 0) return "/var/lib/lull";
  if (const char* state = std::getenv("XDG_STATE_HOME")) return std::string(state) + "/lull";
  const char* home = std::getenv("HOME");
  return std::string(home != nullptr ? home : "") + "/.local/state/lull";
}

int replace_durably(const std::string& path, const std::string& text) {
  const std::string draft = path + ".new";
  const UniqueFd fd(open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666));
  if (!fd || !write_all(fd.get(), text) || fsync(fd.get()) != 0 ||
      rename(draft.c_str(), path.c_str()) != 0) {
    const int error = errno;
    unlink(draft.c_str());
    return error;
  }
  sync_folder_of(path);
  return 0;
}

}  // namespace

JournalMark::JournalMark(const std::string& identity, uint64_t identity_hash)
    : image_(identity.starts_with("file ") ? identity.substr(5) : ""),
      image_fd_(open(image_.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK)),
      identity_hash_(identity_hash) {
  for (const Place place : places()) {
    const std::string text = read(place);
    if (text.empty()) continue;
    const std::string where = place == Place::kAttribute
                                  ? fmt::format("the attribute {} of {}", kMarkAttribute, image_)
                                  : file_at(place);
    try {
      const auto mark = nlohmann::json::parse(text);
      if (mark.at("version") > kMarkVersion) throw Error(where + " is from a newer lull");
      pairing_ = mark.at("pairing");
      journal_ = mark.at("journal");
      given_up_ = mark.at("given_up").get<std::vector<uint64_t>>();
    } catch (const nlohmann::json::exception&) {
      pairing_ = kUnknownPairing;
      journal_.clear();
    }
    place_ = place;
    return;
  }
}

bool JournalMark::waits_for_this_copy(uint64_t pairing, const std::string& path) const {
  std::error_code ignored;
  return pairing == pairing_ &&
         (same_file(path, journal_) || !std::filesystem::exists(journal_, ignored));
}

bool JournalMark::has_given_up(uint64_t pairing) const {
  return std::ranges::count(given_up_, pairing) > 0;
}

bool JournalMark::give_up() {
  // An attribute has little room.
  constexpr size_t kMostRemembered = 16;
  if (pairing_ == 0) return true;
  std::vector<uint64_t> given_up = given_up_;
  if (given_up.size() >= kMostRemembered) given_up.erase(given_up.begin());
  given_up.push_back(pairing_);
  return change(0, "", given_up);
}

bool JournalMark::finish() {
  return place_ == Place::kBeside ? wait_for(0, "") : give_up();
}

bool JournalMark::wait_for(uint64_t pairing, const std::string& journal) {
  return (pairing == pairing_ && journal == journal_) || change(pairing, journal, given_up_);
}

bool JournalMark::change(uint64_t pairing, const std::string& journal,
                         const std::vector<uint64_t>& given_up) {
  const nlohmann::ordered_json mark{{"version", kMarkVersion},
                                    {"pairing", pairing},
                                    {"journal", journal},
                                    {"given_up", given_up}};
  const std::string text =
      pairing == 0 && given_up.empty()
          ? ""
          : mark.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
  // A mark stays where it is, or an old one there would hide the new one.
  const bool exists = !read(place_).empty();
  int error = 0;
  for (const Place place : exists ? std::vector{place_} : places()) {
    error = write(place, text);
    // Where there is no room for a new mark, the old one can still be removed.
    if (error != 0 && (pairing != 0 || write(place, "") != 0)) continue;
    place_ = place;
    pairing_ = pairing;
    journal_ = journal;
    given_up_ = given_up;
    return error == 0;
  }
  const std::string where = exists && is_with_image() ? image_ : state_folder();
  if (pairing != 0) {
    log::warn(
        "cannot note in {} that the storage waits for its journal: {}; after a crash, take care to "
        "start with the journal",
        where, errno_text(error));
  } else {
    log::warn("cannot note in {} that the storage no longer waits for its journal: {}; keep {}",
              where, errno_text(error), journal_);
  }
  return false;
}

std::vector<JournalMark::Place> JournalMark::places() const {
  if (image_.empty()) return {Place::kStateFolder};
  return {Place::kAttribute, Place::kBeside, Place::kStateFolder};
}

std::string JournalMark::file_at(Place place) const {
  return place == Place::kBeside ? image_ + ".lull-journal"
                                 : fmt::format("{}/{:016x}", state_folder(), identity_hash_);
}

std::string JournalMark::read(Place place) const {
  if (place != Place::kAttribute) return read_small_file(file_at(place));
  std::string text(8192, '\0');
  text.resize(
      std::max<ssize_t>(fgetxattr(image_fd_.get(), kMarkAttribute, text.data(), text.size()), 0));
  return text;
}

int JournalMark::write(Place place, const std::string& text) const {
  if (place == Place::kAttribute) {
    const UniqueFd& fd = image_fd_;
    const int result = text.empty()
                           ? fremovexattr(fd.get(), kMarkAttribute)
                           : fsetxattr(fd.get(), kMarkAttribute, text.data(), text.size(), 0);
    return result == 0 && fsync(fd.get()) == 0 ? 0 : errno;
  }
  const std::string path = file_at(place);
  if (text.empty()) {
    if (unlink(path.c_str()) != 0 && errno != ENOENT) return errno;
    sync_folder_of(path);
    return 0;
  }
  std::error_code ignored;
  if (place == Place::kStateFolder && std::filesystem::create_directories(state_folder(), ignored))
    sync_folder_of(state_folder());
  return replace_durably(path, text);
}

}  // namespace lull
