"""What the storage is, and what an attached device shows of it."""
import json
import os
import pathlib
import re
import signal
import socket

import pytest

from conftest import FIXTURES, MIB, lull, run, wait_for
from devices import blank, partition, partitions, sysfs, written_bytes

TWO_PARTITIONS = "label: {}\n,20M\n,\n"


def info(server):
    with socket.socket(socket.AF_UNIX) as control:
        control.connect(str(server.control))
        control.sendall(b'{"command": "info"}\n')
        return json.loads(control.makefile().readline())["result"]


def sector_size(device):
    return int(sysfs(device, "queue/logical_block_size"))


def made_with(machine, image, sector, table, *mkfs):
    """Partitions and formats the image as a disk with these sectors."""
    device = machine.loop(image, f"--sector-size={sector}")
    if table:
        partition(device, table)
    if mkfs:
        run(*mkfs, partitions(device)[-1] if table else device)
    run("losetup", "--detach", device)
    return image


@pytest.mark.parametrize("below", ["loop over ramfs", "file on ramfs"])
def test_mkfs_and_fstrim_write_no_zeroes_over_storage_without_holes(machine, attach, below):
    image = blank(machine.ramfs() / "disk.img", 512 * MIB)
    device = attach(machine.loop(image) if "loop" in below else image)
    run("mkfs.ext4", "-q", device)
    mounted = machine.mount(device, "-o", "noinit_itable")
    run("fstrim", mounted, status=None)
    run("umount", mounted)
    lull("detach", device)
    run("e2fsck", "-fn", image)
    # ramfs allocates what is read, too. mkfs writes 16 MiB.
    assert image.stat().st_blocks * 512 < 32 * MIB


@pytest.mark.parametrize("zero", [["blkdiscard", "--zeroout"], ["fallocate", "--punch-hole"]])
def test_a_zero_that_succeeds_reads_as_zero_where_a_trim_is_only_a_hint(machine, attach, zero):
    image = machine.ramfs() / "disk.img"
    image.write_bytes(b"x" * 4 * MIB)
    device = attach(machine.loop(image))
    done = run(*zero, "--offset", MIB, "--length", 2 * MIB, device, status=None).returncode == 0
    assert done or "--punch-hole" in zero, "only a hole may be refused"
    expected = b"x" * MIB + (bytes(1) if done else b"x") * 2 * MIB + b"x" * MIB
    assert pathlib.Path(device).read_bytes() == expected
    lull("detach", device)
    assert image.read_bytes() == expected


def test_a_loop_device_has_discard_only_while_its_storage_has_holes(machine, attach, image):
    storage = machine.loop(blank(machine.ramfs() / "disk.img"))
    device = attach(storage)
    assert sysfs(device, "queue/discard_max_bytes") == "0"
    before = written_bytes(storage)
    run("blkdiscard", device, status=None)
    lull("detach", device)
    assert written_bytes(storage) == before
    assert sysfs(attach(image), "queue/discard_max_bytes") != "0"


def test_a_trim_reaches_a_device_as_a_discard(machine, serve, image):
    image.write_bytes(b"x" * 8 * MIB)
    storage = machine.loop(image)
    before = written_bytes(storage)
    client = serve(storage).connect()
    client.trim(4 * MIB, MIB)
    client.trim(512, 6 * MIB)
    client.flush()
    assert written_bytes(storage) == before
    assert image.stat().st_blocks * 512 < 5 * MIB


def test_xfs_made_on_a_disk_with_4k_sectors_mounts_without_lull(machine, attach, tmp):
    storage = machine.loop(blank(tmp / "disk.img", 320 * MIB), "--sector-size=4096")
    device = attach(storage)
    assert sector_size(device) == 4096
    partition(device)
    run("mkfs.xfs", "-q", device + "p1")
    lull("detach", device)
    run("partx", "--update", storage)
    machine.mount(storage + "p1")


@pytest.mark.parametrize("made, table, mkfs, shown", [
    (4096, "label: gpt\n,\n", [], 4096),
    (4096, "label: dos\n,\n", ["mkfs.ext4", "-q"], 4096),
    (4096, "label: dos\n,4M\n", [], 4096),
    (4096, None, ["mkfs.fat"], 4096),
    (512, None, ["mkfs.ext4", "-q", "-b4096"], 4096),
    (512, "label: gpt\n,\n", [], 512),
    (512, "label: dos\n,\n", [], 512),
    (512, "label: dos\n,4M\n", [], 512),
    (512, "label: dos\n100,4M\n", ["mkfs.ext4", "-q"], 512),
    (512, "label: dos\n100,6M,E\n,\n", ["mkfs.fat"], 512),
    (512, None, ["mkfs.ext4", "-q", "-b1024"], 512),
    (512, None, ["mkfs.fat"], 512),
])
def test_a_4k_disk_shows_the_sectors_that_its_contents_need(machine, attach, image, made, table,
                                                            mkfs, shown):
    made_with(machine, image, made, table, *mkfs)
    assert sector_size(attach(machine.loop(image, "--sector-size=4096"))) == shown


@pytest.mark.parametrize("made, label, mkfs", [
    (512, "gpt", []), (512, "dos", []), (4096, "gpt", []), (2048, "gpt", []),
    (4096, "dos", ["mkfs.ext4", "-q"])])
def test_an_image_shows_the_sectors_and_partitions_of_its_table(machine, attach, image, made, label,
                                                                mkfs):
    device = attach(made_with(machine, image, made, TWO_PARTITIONS.format(label), *mkfs))
    assert sector_size(device) == made
    assert partitions(device) == [device + "p1", device + "p2"]
    assert int(sysfs(device + "p1", "size")) * 512 == 20 * MIB


def test_xfs_that_the_last_release_made_on_a_4k_disk_still_mounts(machine, attach, tmp):
    """Release 0.1.0 showed that disk with 512-byte sectors, and mkfs.xfs believed it."""
    run("tar", "-xf", FIXTURES / "xfs-512-on-4k.tar.xz")
    storage = machine.loop(tmp / "xfs.img", "--sector-size=4096")
    attached = lull("attach", "--via", "loop", storage)
    mounted = machine.mount(attached.stdout.strip())
    assert (mounted / "numbers").read_text().split() == [str(n) for n in range(1, 1001)]
    assert "sector-size=4096" in attached.stderr


def test_a_given_sector_size_wins_and_nbd_clients_keep_every_offset(attach, serve, tmp):
    device = attach(blank(tmp / "odd.img", MIB + 1000), "sector-size=4096")
    assert (sector_size(device), int(sysfs(device, "size")) * 512) == (4096, MIB)
    server = serve("size=1M", "sector-size=4096")
    assert info(server)["sector_bytes"] == 4096
    client = server.connect()
    client.pwrite(b"abc", 4095)
    assert client.pread(5, 4094) == b"\0abc\0"


@pytest.mark.parametrize("least, table, shown", [
    (512, True, 512), (4096, True, 512), (4096, False, 4096)])
def test_an_nbd_server_is_read_at_start_only_if_its_sectors_are_large(nbdkit, serve, image, tmp,
                                                                      least, table, shown):
    if table:
        partition(image)
    below = nbdkit("--filter=log", "--filter=blocksize-policy", "file", image,
                   f"logfile={tmp}/requests", f"blocksize-minimum={least}",
                   "blocksize-error-policy=error")
    assert info(serve(f"uri={below.uri}"))["sector_bytes"] == shown
    assert (" Read " in (tmp / "requests").read_text()) == (least > 512)


@pytest.mark.parametrize("killed", [False, True])
def test_partitions_go_at_detach_whoever_added_them(attach, image, tmp, killed):
    partition(image, "label: gpt\n,20M\n")
    device = attach(image, "--name=disk")
    run("addpart", device, 5, 100_000, 2048)
    assert partitions(device) == [device + "p1", device + "p5"]
    if killed:
        os.kill(json.loads((tmp / "run/disk/record").read_text())["server"]["pid"], signal.SIGKILL)
        wait_for(lambda: "dead" in lull("list").stdout)
    lull("detach", "disk")
    assert partitions(device) == []


def test_a_partition_in_use_holds_up_detach(machine, attach, image):
    partition(image)
    device = attach(image)
    part = device + "p1"
    run("mkfs.ext4", "-q", part)
    with open(part, "rb"):
        assert f"{part} is open in python" in lull("detach", device, status=1).stderr
    mounted = machine.mount(part)
    assert f"mounted on {mounted}" in lull("detach", device, status=1).stderr
    run("umount", mounted)
    above = machine.loop(part)
    assert f"in use by {above}" in lull("detach", device, status=1).stderr
    run("losetup", "--detach", above)
    lull("detach", device)


@pytest.mark.parametrize("kind", ["device", "filesystem"])
def test_write_protected_storage_is_served_read_only_with_a_warning(machine, serve, image, kind):
    if kind == "device":
        storage = machine.loop(image, "--read-only")
    else:
        storage = blank(machine.mount("tmpfs", "-t", "tmpfs") / "disk.img")
        run("mount", "-o", "remount,ro", storage.parent)
    server = serve(storage)
    assert server.connect().is_read_only()
    assert "write-protected" in server.log.read_text()


@pytest.mark.parametrize("mkfs", ["mkfs.ext4", "mkfs.btrfs"])
@pytest.mark.parametrize("rotates", [True, False])
def test_an_image_rotates_if_the_disk_under_it_does(machine, serve, image, mkfs, rotates):
    disk = machine.loop(image)
    flag = pathlib.Path("/sys/block", os.path.basename(disk), "queue/rotational")
    machine.callback(flag.write_text, flag.read_text())
    flag.write_text(str(int(rotates)))
    partition(disk)
    run(mkfs, "-q", disk + "p1")
    server = serve(machine.mount(disk + "p1") / "inner.img", "size=1M")
    assert server.connect().is_rotational() == rotates


@pytest.mark.parametrize("kind, options", [
    ("qcow2", []), ("qcow", []), ("vmdk", []), ("vmdk", ["-o", "subformat=monolithicFlat"]),
    ("vhdx", []), ("vpc", []), ("vpc", ["-o", "subformat=fixed"]), ("vdi", []), ("qed", []),
    ("parallels", [])])
def test_a_container_is_refused_with_the_line_that_serves_it(tmp, kind, options):
    path = tmp / "it's a disk"
    run("qemu-img", "create", "-f", kind, *options, path, "16M")
    before = path.read_bytes(), path.stat().st_mtime_ns
    message = lull("serve", path, "--run", "true", status=1).stderr
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    assert "format=raw" in message
    lull("serve", path, "format=raw", "--run", "true")

    command, setting = re.findall("`([^`]*)`", message)
    run("sh", "-c", f"{command} --pid-file={tmp}/pid >/dev/null 2>&1")
    try:
        words = run("sh", "-c", f"echo {setting}").stdout.split()
        size = lull("serve", *words, "--run", 'nbdinfo --size "$uri"').stdout
        assert 16 * MIB <= int(size) < 17 * MIB
    finally:
        os.kill(int((tmp / "pid").read_text()), signal.SIGKILL)


def test_a_raw_image_that_ends_with_a_stored_vhd_is_served(serve, tmp):
    run("qemu-img", "create", "-f", "vpc", "-o", "subformat=fixed", "inner.vhd", "1M")
    (tmp / "disk.img").write_bytes(bytes(MIB) + (tmp / "inner.vhd").read_bytes())
    serve(tmp / "disk.img")
