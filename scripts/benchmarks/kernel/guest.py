"""One run: a guest whose clock counts instructions, so that nothing on this machine can slow it."""
import base64
import io
import json
import pathlib
import subprocess
import tarfile
import tomllib

from harness import LULL, output
from kernel.plan import PROCESSORS, ROWS, Options, Run

# QEMU counts a nanosecond for each instruction, and skips the time in which the guest is idle. A
# microvm has no second timer, so Linux believes the rate that tsc_early_khz gives it. Without ERMS
# and FSRM, a copy takes an instruction for each eight bytes, and not for each byte.
QEMU = ("qemu-system-x86_64 -accel tcg -icount shift=0,sleep=off -machine microvm,pit=off,pic=off "
        "-cpu max,-erms,-fsrm -m 6144 -rtc base=2026-01-01,clock=vm -nodefaults -display none "
        "-no-reboot -serial stdio").split()
KERNEL = ("console=ttyS0 quiet panic=-1 mitigations=off nokaslr tsc=reliable clocksource=tsc "
          "no_timer_check").split()
LONGEST_RUN_SECONDS = 3600


def variables(run: Run, options: Options) -> dict[str, object]:
    """What the guest's init reads."""
    row = ROWS[run.row]
    profile = tomllib.loads(output(LULL, "model", "show", run.model))
    settings = [*row.settings, *options.settings]
    if options.trace:
        settings.append("trace-file=/results/trace.csv")
    return {"model": run.model, "depth": profile.get("queue-depth", 1),
            # A small shingled disk would have a small persistent cache.
            "disk_bytes": 512 * profile["sectors"] if profile["kind"] == "smr" else 0,
            "stack": row.stack, "scheduler": row.scheduler, "throttle_us": row.throttle_us,
            "write_back_cs": row.write_back_cs, "settings": " ".join(settings),
            "phases": " ".join(options.phases), "scale": options.scale, "seed": run.seed}


def command(packed: pathlib.Path, run: Run, options: Options) -> list[str]:
    words = [*KERNEL, f"tsc_early_khz={PROCESSORS[run.processor] * 1_000_000}",
             *(f'{name}="{value}"' for name, value in variables(run, options).items())]
    return [*QEMU, "-seed", str(run.seed), "-kernel", str(packed / "vmlinuz"),
            "-initrd", str(packed / "initramfs"), "-append", " ".join(words)]


def results_in(console: str) -> dict[str, str]:
    """The guest's files, by name."""
    if "\nEND ok" not in console:
        raise RuntimeError(f"the guest failed:\n{console}")
    coded = console.partition("RESULTS\n")[2].partition("END ok")[0]
    with tarfile.open(fileobj=io.BytesIO(base64.b64decode(coded))) as archive:
        return {pathlib.Path(member.name).name: file.read().decode()
                for member in archive if (file := archive.extractfile(member))}


class Guests:
    """Runs guests from several threads, and can end them all."""

    def __init__(self, packed: pathlib.Path, options: Options) -> None:
        self._packed = packed
        self._options = options
        self._started: list[subprocess.Popen[str]] = []

    def run(self, run: Run) -> dict[str, str]:
        with subprocess.Popen(command(self._packed, run, self._options), text=True,
                              errors="replace", stdin=subprocess.DEVNULL,
                              stdout=subprocess.PIPE) as guest:
            self._started.append(guest)
            try:
                files = results_in(guest.communicate(timeout=LONGEST_RUN_SECONDS)[0])
            finally:
                guest.kill()
        if "trace.csv" in files:
            files |= cut_trace(files.pop("trace.csv"), files, self._options.phases)
        return files

    def end_all(self) -> None:
        for guest in self._started:
            guest.kill()


def cut_trace(trace: str, files: dict[str, str], phases: list[str]) -> dict[str, str]:
    """A phase begins and ends with a read or a flush, and lull's status has counted those."""
    header, *lines = trace.splitlines(keepends=True)
    ends = {op: [0, *(number + 1 for number, line in enumerate(lines) if f",{letter}," in line)]
            for op, letter in (("read", "R"), ("flush", "F"))}

    def place(status: str) -> int:
        return max(ends[op][int(json.loads(status)[op]["count"])] for op in ends)

    return {f"{phase}.trace.csv": header + "".join(
        lines[place(files[f"{phase}.before.json"]):place(files[f"{phase}.after.json"])])
        for phase in phases}
