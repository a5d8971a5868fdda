# shellcheck shell=bash
# Shared by the scripts that run a QEMU guest. It follows common.sh, and makes the folder $work.

: "${root:?}"
install_packages guest
PATH=$PATH:/usr/sbin:/sbin
work=$(mktemp -d)
qemu=
trap '[ -z "$qemu" ] || kill -9 "$qemu" 2>/dev/null; rm -rf "$work"' EXIT

# Debian's kernel is unpacked, never installed.
kernel=$root/build/guest-kernel
if [ ! -d "$kernel" ]; then
  apt-cache show linux-image-cloud-amd64 >/dev/null 2>&1 || as_root apt-get update -qq
  series=linux-image-6.12-cloud-amd64
  apt-cache show "$series" >/dev/null 2>&1 || series=linux-image-cloud-amd64
  package=$(apt-cache depends "$series" | awk '/Depends: linux-image/ { print $2; exit }')
  unpack_package "$package" "$kernel"
fi

libraries_of() {
  ldd "$@" | grep -oE '\s/[^ ]+ \(' | tr -d ' \t(' | sort -u
}

# add_modules FOLDER MODULE...: puts the kernel's modules into that folder of the guest.
add_modules() {
  local module
  mkdir -p "$work/tree/$1"
  for module in "${@:2}"; do
    xz -dc "$(find "$kernel" -name "$module.ko.xz")" >"$work/tree/$1/$module.ko"
  done
}

# make_initramfs INIT [FILE...]: busybox, the drivers, and these programs and libraries under /opt.
make_initramfs() {
  local tree=$work/tree file
  mkdir -p "$tree"/{bin,lib,dev,proc,sys,run,tmp,mnt,store,opt/bin,opt/lib}
  cp /bin/busybox "$tree/bin/"
  cp "$1" "$tree/init"
  for file in "${@:2}"; do
    case $file in
      *.so) cp "$file" "$tree/opt/lib/" ;;
      *.md | *.sh) cp "$file" "$tree/" ;;
      *) cp -L "$(command -v "$file")" "$tree/opt/bin/" ;;
    esac
  done
  if [ $# -gt 1 ]; then
    libraries_of "$tree"/opt/*/* | xargs cp -L --parents -t "$tree"
  fi
  add_modules modules nbd ublk_drv virtio_blk
  # These are loaded only by the tests that need them.
  add_modules later loop scsi_common scsi_mod sd_mod scsi_debug dm-mod dm-crypt xts
  (cd "$tree" && find . | cpio -o -H newc --quiet) >"$work/initramfs"
}

# boot KERNEL_WORDS [QEMU_WORD...]: runs the guest on the disk $work/store until it powers off, or
# until it prints END. Then QEMU is killed, as by a power cut. The output is in $work/console.
boot() {
  for _ in 1 2 3; do
    boot_once "$@"
    # Under emulation, one processor now and then trips over code that the other is patching. With
    # no module loaded, the guest has not seen its disks yet, so it can simply start again.
    grep -q 'Oops: int3' "$work/console" || break
    grep -q 'Modules linked in: *$' "$work/console" || break
  done
}

boot_once() {
  : >"$work/console"
  timeout 900 qemu-system-x86_64 -accel tcg -cpu max -smp 2 -m 512 -nic none -display none -no-reboot \
    -serial "file:$work/console" -kernel "$kernel"/boot/vmlinuz-* -initrd "$work/initramfs" \
    -drive "file=$work/store,format=raw,if=virtio,cache=unsafe" -pidfile "$work/pid" \
    -append "console=ttyS0 quiet panic=-1 mitigations=off $1" "${@:2}" </dev/null &
  local waiter=$!
  while kill -0 "$waiter" 2>/dev/null && ! grep -q '^END' "$work/console"; do
    sleep 0.2
    qemu=$(cat "$work/pid" 2>/dev/null || true)
  done
  kill -9 "$qemu" 2>/dev/null || true
  wait "$waiter" 2>/dev/null || true
  qemu=
  sed -i 's/\r//g' "$work/console"
}
