"""The modelled devices, live: against the virtual clock, and against their fitted profiles."""
import contextlib
import json
import os
import pathlib
import subprocess
import tomllib
from collections.abc import Iterator
from typing import Any

from harness import LULL, PLUGIN, can_attach, fio, output, report, scratch, server

KINDS = {"hdd-7200": "hdd", "hdd-modern": "hdd", "hdd-smr": "smr", "usb-stick": "flash",
         "network": "network"}
MODELS = os.environ.get("LULL_MODELS", ",".join(KINDS)).split(",")
SIZE = "8G"
SECONDS = 8
# One stall more or less must not decide. These kinds stall under writes.
STALLING_KINDS = ("smr", "flash")
SECONDS_WITH_STALLS = 60
# Loads that the measurement does not contain: the operation, the size and the depth of each job.
OTHER_LOADS = {"reads of 16 KiB": [("read", "16k", 8)],
               "reads of 64 KiB and writes of 16 KiB": [("read", "64k", 4), ("write", "16k", 2)]}


def virtual_run(folder: str, model: str, jobs: list[tuple[str, str, int]], seconds: int,
                *options: str) -> Any:
    workload = pathlib.Path(folder, "workload.toml")
    workload.write_text(f'disk-size = "{SIZE}"\nduration = "{seconds}s"\n' + "".join(
        f'[[stream]]\nop = "{op}"\nsize = "{size}"\ndepth = {depth}\n' for op, size, depth in jobs))
    return json.loads(output(LULL, "compare", "--json", "--workload", str(workload),
                             "policy=none", f"model={model}", *options))["runs"]


def live_mean_ms(model: str, op: str, depth: int, seconds: int) -> float:
    with server("nbdkit", "-t", "64", PLUGIN, f"size={SIZE}", f"model={model}",
                "policy=none") as (uri, _):
        job = fio(uri, f"--size={SIZE}", f"--rw=rand{op}", f"--iodepth={depth}", "--norandommap",
                  f"--runtime={seconds}")
    return float(job["lat_ns"]["mean"]) / 1e6


def live_against_virtual(folder: str) -> None:
    added = live_mean_ms("none", "read", 1, SECONDS)
    report("microseconds that fio, nbdkit and lull add to a request", [1000 * added])
    for model in MODELS:
        for op in ("read", "write"):
            for depth in (1, 32):
                stalls = op == "write" and KINDS[model] in STALLING_KINDS
                seconds = SECONDS_WITH_STALLS if stalls else SECONDS
                runs = virtual_run(folder, model, [(op, "4k", depth)], seconds, "--trials", "8")
                virtual = sum(run["stats"][op]["mean_ms"] for run in runs) / len(runs)
                live = live_mean_ms(model, op, depth, seconds)
                what = f"{model}, {op}s at depth {depth}"
                if virtual < 1:
                    report(f"{what}: us beyond the model's {1000 * virtual:.0f}",
                           [1000 * (live - virtual)])
                else:
                    report(f"{what}: fio / virtual clock", [live / virtual], 0.95, 1.05)


@contextlib.contextmanager
def attached(model: str) -> Iterator[str]:
    device = output(LULL, "attach", f"size={SIZE}", f"model={model}", "policy=none").strip()
    try:
        yield device
    finally:
        output(LULL, "detach", "--force", device)


def fitted_profile(folder: str, model: str) -> str:
    with attached(model) as device, contextlib.ExitStack() as stack:
        output("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", device)
        os.makedirs(mount := f"{folder}/mount", exist_ok=True)
        output("mount", device, mount)
        stack.callback(output, "umount", mount)
        measured = pathlib.Path(folder, f"{model}.csv")
        measured.write_text(subprocess.run([LULL, "model", "measure", mount], check=True,
                                           capture_output=True, text=True).stdout)
    profile = pathlib.Path(folder, f"{model}.toml")
    profile.write_text(output(LULL, "model", "fit", str(measured)))
    return str(profile)


def requests_done(folder: str, model: str, jobs: list[tuple[str, str, int]]) -> int:
    stats = virtual_run(folder, model, jobs, 600)[0]["stats"]
    return int(stats["read"]["count"] + stats["write"]["count"])


def fits(folder: str) -> None:
    for model in MODELS:
        profile = fitted_profile(folder, model)
        kind = tomllib.loads(pathlib.Path(profile).read_text())["kind"]
        report(f"{model}: fit names the kind {kind}", [kind == KINDS[model]], least=1)
        for name, jobs in OTHER_LOADS.items():
            report(f"{model}, {name}: fitted / original",
                   [requests_done(folder, profile, jobs) / requests_done(folder, model, jobs)],
                   0.8, 1.2)


if __name__ == "__main__":
    with scratch() as place:
        live_against_virtual(place)
        if can_attach("measure and fit"):
            fits(place)
