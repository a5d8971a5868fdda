"""An image has one user at a time, whoever the other is."""
import contextlib
import fcntl
import os
import subprocess

import nbd
import pytest

from conftest import MIB, lull, run, running, wait_for
from devices import Machine, blank, partition


def refusal(*settings):
    message = lull("serve", *settings, "--run", "true", status=1).stderr
    assert "in use" in message
    return message


def accepted(*settings):
    lull("serve", *settings, "--run", "true")


def qemu_refuses(*words):
    assert "lock" in run(*words, status=1).stderr


def qemu_cannot_write(image):
    qemu_refuses("qemu-io", "-f", "raw", "-c", "write 0 512", image)


@contextlib.contextmanager
def held_by_qemu(image, *options):
    pid_file = f"{os.getcwd()}/qemu.pid"
    with subprocess.Popen(["qemu-nbd", "-f", "raw", "--persistent", f"--pid-file={pid_file}",
                           f"--socket={os.getcwd()}/qemu.sock", *options, image]) as qemu:
        try:
            wait_for(lambda: os.path.exists(pid_file))
            yield
        finally:
            qemu.terminate()


def test_qemu_keeps_off_a_served_image(serve, image, tmp):
    server = serve(image)
    qemu_cannot_write(image)
    qemu_refuses("qemu-io", "-r", "-f", "raw", "-c", "read 0 512", image)
    qemu_refuses("qemu-img", "resize", "-f", "raw", image, "+1M")
    qemu_refuses("qemu-img", "create", "-f", "raw", image, "1M")
    qemu_refuses("timeout", 5, "qemu-nbd", "-f", "raw", f"--socket={tmp}/qemu.sock", image)
    assert image.stat().st_size == 128 * MIB
    server.kill()
    run("qemu-io", "-f", "raw", "-c", "write 0 512", image)


def test_qemu_keeps_off_a_journal(serve, image, tmp):
    serve(image, f"journal={tmp}/journal", "journal-size=16M")
    qemu_cannot_write(tmp / "journal")


@pytest.mark.parametrize("mode", ["read-only=off", "read-only=on"])
def test_an_image_that_qemu_writes_is_refused(image, mode):
    with held_by_qemu(image):
        assert "QEMU" in refusal(image, mode)


def test_readers_share_an_image_and_keep_writers_off(serve, image):
    with held_by_qemu(image, "--read-only"):
        refusal(image)
        serve(image, "read-only=on")
        accepted(image, "read-only=on")
    run("qemu-io", "-r", "-f", "raw", "-c", "read 0 512", image)
    qemu_cannot_write(image)


def test_readers_share_a_device_and_keep_a_mount_off(machine, serve, image, tmp):
    run("mkfs.ext4", "-q", image)
    device = machine.loop(image)
    serve(device, "read-only=on")
    accepted(device, "read-only=on")
    refusal(device)
    with pytest.raises(AssertionError, match="busy"):
        machine.mount(device)


def test_flock_works_in_both_directions(serve, image):
    with open(image, "rb") as other:
        fcntl.flock(other, fcntl.LOCK_SH)
        refusal(image)
    serve(image)
    run("flock", "--nonblock", "--shared", image, "true", status=1)


@pytest.mark.parametrize("mode", ["read-only=off", "read-only=on"])
def test_a_mounted_image_is_refused(machine, image, mode):
    run("mkfs.ext4", "-q", image)
    mounted = machine.mount(image, "-o", "loop")
    assert f"mounted on {mounted}" in refusal(image, mode)
    run("umount", mounted)
    accepted(image, mode)


def test_an_image_behind_a_loop_device_is_refused_under_any_name(machine, image, tmp):
    device = machine.loop(image)
    os.link(image, tmp / "link")
    assert f"losetup -d {device}" in refusal(tmp / "link")
    image.unlink()
    assert f"losetup -d {device}" in refusal(tmp / "link")


def test_a_read_only_loop_device_shares_its_image_with_readers_only(machine, image):
    machine.loop(image, "--read-only")
    accepted(image, "read-only=on")
    refusal(image)


def test_a_swap_file_is_refused(machine, image):
    run("mkfs.ext4", "-q", image)
    swap = machine.mount(image, "-o", "loop") / "swap file"
    swap.write_bytes(bytes(MIB))
    swap.chmod(0o600)
    run("mkswap", swap)
    run("swapon", swap)
    machine.callback(run, "swapoff", swap)
    assert "swapoff" in refusal(swap)


@pytest.mark.parametrize("mode", ["read-only=off", "read-only=on"])
def test_a_device_with_a_mounted_partition_is_refused(machine, image, mode):
    device = machine.loop(image)
    partition(device)
    run("mkfs.ext4", "-q", device + "p1")
    mounted = machine.mount(device + "p1")
    for each in device, device + "p1":
        assert f"mounted on {mounted}" in refusal(each, mode)


@pytest.mark.parametrize("held, wanted", [("", "p1"), ("p1", "")])
def test_a_disk_and_its_partition_are_one_to_qemu(machine, image, held, wanted):
    device = machine.loop(image)
    partition(device)
    with held_by_qemu(device + held):
        assert "QEMU" in refusal(device + wanted)


def test_a_loop_device_is_refused_while_its_file_has_a_user(machine, serve, image):
    server = serve(image)
    device = machine.loop(image)
    assert str(image) in refusal(device)
    server.stop()
    with held_by_qemu(image):
        assert str(image) in refusal(device)
    second = machine.loop(image)
    assert second in refusal(device)


def test_serving_a_loop_device_keeps_others_off_its_file(machine, serve, image):
    serve(machine.loop(image))
    qemu_cannot_write(image)
    refusal(image)


def test_separate_parts_of_one_file_can_have_a_user_each(machine, serve, image):
    disk = machine.loop(image, "--sizelimit=64M")
    partition(disk, "label: gpt\n,20M\n,\n")
    for each in disk + "p1", disk + "p2", machine.loop(image, "--offset=64M"):
        serve(each)
    qemu_cannot_write(image)
    qemu_cannot_write(disk)


def test_a_mount_of_a_served_image_is_reported(machine, serve, image):
    run("mkfs.ext4", "-q", image)
    server = serve(image)
    mounted = machine.mount(image, "-o", "loop")
    wait_for(lambda: "has a second user" in server.log.read_text(), 10)
    wait_for(lambda: f"mounted on {mounted}" in server.status()["trouble"], 10)
    run("umount", mounted)
    wait_for(lambda: server.status()["trouble"] == "", 10)


@pytest.mark.parametrize("fate", ["deleted", "replaced"])
def test_an_image_that_is_taken_away_fails_flushes_and_the_stop(serve, image, tmp, fate):
    server = serve(image)
    client = server.connect()
    if fate == "deleted":
        image.unlink()
    else:
        blank(tmp / "another").rename(image)
    client.pwrite(b"x" * 4096, 0)
    with pytest.raises(nbd.Error):
        client.flush()
    assert f"{image} has been {fate}" in server.status()["trouble"]
    assert client.pread(4096, 0) == b"x" * 4096
    client.shutdown()
    assert server.stop() != 0


def test_an_image_that_is_renamed_loses_nothing(serve, image, tmp):
    server = serve(image)
    client = server.connect()
    moved = image.rename(tmp / "moved")
    client.pwrite(b"x" * 4096, 0)
    client.flush()
    client.shutdown()
    assert server.stop() == 0
    assert moved.open("rb").read(4096) == b"x" * 4096


def test_a_whole_disk_stays_open_to_udev_and_closed_to_writers(serve, image, tmp):
    with Machine(tmp) as machine:
        device = machine.loop(image)
        server = serve(device)
        run("flock", "--nonblock", "--shared", device, "true")
        assert "in use" in lull("serve", device, "--run", "true", status=1).stderr
        run("mkfs.ext4", "-q", device, status=1)
        assert server.stop() == 0


def test_detach_names_a_process_that_holds_a_mount_in_another_namespace(attach, image, tmp):
    device = attach(image)
    run("mkfs.ext4", "-q", device)
    with running("unshare", "--mount", "sh", "-c",
                 f"mount {device} mnt && touch ready && exec sleep 600",
                 ready=tmp / "ready") as holder:
        message = lull("detach", device, status=1).stderr
        assert f"({holder.pid})" in message
        run("sh", "-c", message.splitlines()[-1])
        lull("detach", device)


def test_all_disks_can_be_drained_at_once(attach, image, tmp):
    device = attach(image, "flush=ordered", "policy=pu", "max-age=1h")
    run("mkfs.ext4", "-q", device)
    run("mount", device, "mnt")
    (tmp / "mnt/file").write_text("not even synced")
    lull("drain", "--all")
    assert b"not even synced" in image.read_bytes()
