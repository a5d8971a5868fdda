# shellcheck shell=dash
# How the programs of the guests run a test, and report it.

fail() {
  echo "FAILED: $*"
  cat /tmp/output /run/lull/*/log
  dmesg | tail -n 20
  echo "END failed"
  sleep 1000
}

# check NAME COMMAND...
check() {
  name=$1
  shift
  (set -e; "$@") >/tmp/output 2>&1
  status=$?
  [ "$status" -eq 0 ] || fail "$name"
  echo "ok: $name, at $(cut -d' ' -f1 /proc/uptime) s"
}

server_of() { sed 's/.*"server":{"pid":\([0-9]*\).*/\1/' "/run/lull/$1/record"; }
