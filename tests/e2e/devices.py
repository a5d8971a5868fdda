"""Loop devices and mounts that a test makes for itself."""
import contextlib
import os
import pathlib

from conftest import MIB, run, skip


def sysfs(device, name):
    return pathlib.Path("/sys/class/block", os.path.basename(device), name).read_text().strip()


def partitions(device):
    name = os.path.basename(device)
    folders = pathlib.Path("/sys/block", name).glob(name + "p*")
    return sorted(f"/dev/{folder.name}" for folder in folders)


def written_bytes(device):
    return int(sysfs(device, "stat").split()[6]) * 512


def blank(path, size=64 * MIB):
    with open(path, "wb") as file:
        file.truncate(size)
    return path


def partition(device, script="label: gpt\n,\n"):
    """Writes a table. The kernel may have no parser for it, so partx tells it the partitions."""
    run("sfdisk", "--quiet", "--no-reread", "--no-tell-kernel", device, input=script)
    if str(device).startswith("/dev/"):
        run("partx", "--update", device)


class Machine(contextlib.ExitStack):
    """Undoes what is left of it on exit."""

    def __init__(self, folder):
        if os.geteuid() != 0 or not os.path.exists("/dev/loop-control"):
            skip("needs root and loop devices")
        super().__init__()
        self.folder = folder

    def loop(self, file, *options):
        device = run("losetup", "--find", "--show", "--partscan", *options, file).stdout.strip()
        self.callback(self.release, device, sysfs(device, "loop/backing_file"))
        return device

    def release(self, device, backing):
        # Once released, the device may be another's.
        with contextlib.suppress(FileNotFoundError):
            if sysfs(device, "loop/backing_file").startswith(backing):
                run("losetup", "--detach", device, status=None)

    def mount(self, source, *options, at="mnt"):
        point = self.folder / at
        point.mkdir(exist_ok=True)
        run("mount", *options, source, point)
        self.callback(run, "umount", "--lazy", point, status=None)
        return point

    def ramfs(self):
        """A filesystem without holes."""
        return self.mount("ramfs", "-t", "ramfs", at="ramfs")
