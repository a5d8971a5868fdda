"""The lab's own speed, and how well its virtual clock agrees with live runs."""
import json
import pathlib
import random
import time
from typing import Any

from harness import LULL, PLUGIN, fio, output, report, scratch, server


def compare(*words: str) -> Any:
    return json.loads(output(LULL, "compare", "--json", *words))["runs"][0]["stats"]


def replay_speed(folder: str) -> None:
    with open(f"{folder}/trace", "w") as trace:
        trace.write("time_s,op,offset,length\n")
        trace.writelines(f"{i / 100:.2f},{'RW'[i % 2]},{random.randrange(1 << 18) * 4096},4096\n"
                         for i in range(1_000_000))
    start = time.monotonic()
    compare("--trace", f"{folder}/trace", "policy=aipu")
    report("millions of requests replayed a second", [1 / (time.monotonic() - start)], least=1)


def model_under_fio(folder: str) -> None:
    for op in ("read", "write"):
        workload = pathlib.Path(folder, "workload.toml")
        workload.write_text(f'duration = "60s"\n[[stream]]\nop = "{op}"\n')
        virtual = compare("--workload", str(workload), "policy=wt")[op]["mean_ms"]
        with server("nbdkit", PLUGIN, "size=8G", "model=hdd-7200", "policy=wt") as (uri, _):
            live = fio(uri, "--size=8G", f"--rw=rand{op}", "--runtime=8")["lat_ns"]["mean"] / 1e6
        report(f"random {op}s under wt: fio / virtual clock", [live / virtual], 0.95, 1.05)


def bursts_live() -> None:
    for policy in ("pu", "aipu"):
        words = ["--workload", "bursts", "--duration", "20s", "max-age=5s", f"policy={policy}"]
        live, virtual = compare("--live", *words)["read"], compare(*words)["read"]
        for field in ("mean_ms", "max_ms"):
            report(f"bursts under {policy}, read {field}: live / virtual clock",
                   [live[field] / virtual[field]], 0.85, 1.15)


if __name__ == "__main__":
    with scratch() as place:
        replay_speed(place)
        model_under_fio(place)
    bursts_live()
