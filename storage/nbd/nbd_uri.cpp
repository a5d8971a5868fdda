#include "storage/nbd/nbd_uri.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/un.h>

#include <algorithm>
#include <filesystem>

#include "common/error.h"
#include "text/text.h"

namespace lull {
namespace {

bool is_relative_path(std::string_view key, std::string_view value, std::string_view scheme) {
  // With ssh, the socket is on the other machine.
  const bool is_path = key == "tls-certificates" || key == "tls-psk-file" ||
                       (key == "socket" && scheme.ends_with("+unix"));
  return is_path && !value.empty() && !value.starts_with('/') &&
         !equals_ignoring_case(value.substr(0, 3), "%2f");
}

// Replaces each relative path, which stays percent-encoded, by `replacement(key, path)`.
template <typename Replacement>
std::string with_paths_replaced(const std::string& uri, Replacement replacement) {
  const std::string scheme = lower_case(uri.substr(0, uri.find(':')));
  const size_t query_end = std::min(uri.find('#'), uri.size());
  size_t separator = std::min(uri.find('?'), query_end);
  std::string result = uri.substr(0, separator);
  while (separator < query_end) {
    // As libnbd reads it: a semicolon separates only where no ampersand follows.
    size_t end = uri.find('&', separator + 1);
    if (end >= query_end) end = std::min(uri.find(';', separator + 1), query_end);
    std::string parameter = uri.substr(separator + 1, end - separator - 1);
    if (const size_t equals = parameter.find('='); equals != parameter.npos) {
      const std::string key = parameter.substr(0, equals);
      std::string value = parameter.substr(equals + 1);
      if (is_relative_path(key, value, scheme)) {
        while (value.starts_with("./")) value.erase(0, 2);
        parameter = fmt::format("{}={}", key, replacement(key, value));
      }
    }
    result += uri[separator] + parameter;
    separator = end;
  }
  return result + uri.substr(query_end);
}

size_t decoded_length(const std::string& encoded) {
  return encoded.size() - std::min<size_t>(2 * std::ranges::count(encoded, '%'), encoded.size());
}

std::string under_current_folder(const std::string& encoded_path) {
  std::error_code error;
  const std::filesystem::path folder = std::filesystem::current_path(error);
  if (error) throw Error("cannot find the current folder: " + error.message());
  return percent_encoded(folder / "") + encoded_path;
}

}  // namespace

NbdUri::NbdUri(const std::string& given) {
  absolute_ = with_paths_replaced(given, [](const std::string&, const std::string& path) {
    return under_current_folder(path);
  });
  for_connecting_ =
      with_paths_replaced(given, [&](const std::string& key, const std::string& path) {
        std::string whole = under_current_folder(path);
        if (key != "socket" || decoded_length(whole) < sizeof(sockaddr_un::sun_path)) return whole;
        folder_.reset(open(".", O_PATH | O_DIRECTORY | O_CLOEXEC));
        if (!folder_) throw_errno("cannot open the current folder");
        return fmt::format("/proc/self/fd/{}/{}", folder_.get(), path);
      });
}

std::string percent_encoded(const std::string& path) {
  std::string text;
  for (const char c : path) {
    const auto byte = static_cast<unsigned char>(c);
    const bool plain =
        std::isalnum(byte) != 0 || std::string_view("/.-_~").find(c) != std::string_view::npos;
    text += plain ? std::string(1, c) : fmt::format("%{:02X}", byte);
  }
  return text;
}

}  // namespace lull
