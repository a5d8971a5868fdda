# shellcheck shell=bash
# Shared by the scripts: the checkout's root, package installation and CMake builds.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

die() {
  echo "$(basename "$0"): $*" >&2
  exit 1
}

as_root() {
  if [ "$(id -u)" -eq 0 ]; then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "this needs root, and there is no sudo: $*"
  fi
}

# install_packages LIST... installs what is missing of the Debian packages in scripts/packages/LIST.
install_packages() {
  local list package missing=()
  if ! command -v dpkg-query >/dev/null; then
    echo "Not a Debian system: install the equivalents of scripts/packages/{$*} yourself." >&2
    return
  fi
  for list in "$@"; do
    while read -r package; do
      [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
        missing+=("$package")
    done <"$root/scripts/packages/$list"
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing ${missing[*]}" >&2
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# unpack_package NAME FOLDER: its files, where installing it would start a service or change the boot.
unpack_package() {
  local download
  download=$(mktemp -d)
  (cd "$download" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$1" &&
    dpkg-deb -x ./*.deb files && mkdir -p "$(dirname "$2")" && mv files "$2")
  rm -rf "$download"
}

# configure FOLDER [CMAKE OPTION...]
configure() {
  local folder=$1
  shift
  cmake -S "$root" -B "$root/$folder" -G Ninja --log-level=WARNING "$@" >/dev/null
}

# compile FOLDER [TARGET...]
compile() {
  local folder=$1
  shift
  ninja -C "$root/$folder" -j "$(nproc)" "$@" >&2
}
