"""The policies on the virtual clock, the lab's own speed, and how well it agrees with live runs."""
import json
import os
import random
import subprocess
import time
from typing import Any

import policies
from harness import LULL, ROUNDS, output, report, scratch


def compare(*words: str) -> Any:
    return json.loads(output(LULL, "compare", "--json", *words))["runs"][0]["stats"]


def write_trace(path: str, requests: int, rate: int) -> str:
    with open(path, "w") as trace:
        trace.write("time_s,op,offset,length\n")
        trace.writelines(f"{i / rate:.2f},{'RW'[i % 2]},{random.randrange(1 << 18) * 4096},4096\n"
                         for i in range(requests))
    return path


def replay(trace: str, *settings: str) -> tuple[float, int]:
    """Gives the seconds and the peak memory."""
    start = time.monotonic()
    process = subprocess.Popen([LULL, "compare", "--trace", trace, "policy=aipu", *settings],
                               stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        raise RuntimeError(f"the replay of {trace} failed")
    return time.monotonic() - start, usage.ru_maxrss


def replay_speed(folder: str) -> None:
    steady = write_trace(f"{folder}/steady", 1_000_000, 50)
    overload = write_trace(f"{folder}/overload", 1_000_000, 100)
    for what, words in {"no model": [steady, "model=none"], "hdd-7200": [steady],
                        "hdd-7200, overloaded": [overload]}.items():
        report(f"millions of requests replayed a second, {what}",
               [1 / replay(*words)[0] for _ in range(ROUNDS)], least=1)
    short = write_trace(f"{folder}/short", 1_000_000, 50)
    long = write_trace(f"{folder}/long", 10_000_000, 50)
    output("gzip", "-1", short, long)
    report("peak memory, a compressed trace of ten million requests / of one million",
           [replay(f"{long}.gz")[1] / replay(f"{short}.gz")[1] for _ in range(ROUNDS)], most=1.01)


def bursts_live() -> None:
    for policy in ("pu", "aipu"):
        words = ["--workload", "bursts", "--duration", "20s", "max-age=5s", f"policy={policy}"]
        live, virtual = compare("--live", *words)["read"], compare(*words)["read"]
        for field in ("mean_ms", "max_ms"):
            report(f"bursts under {policy}, read {field}: live / virtual clock",
                   [live[field] / virtual[field]], 0.85, 1.15)


if __name__ == "__main__":
    policies.main()
    with scratch() as place:
        replay_speed(place)
    bursts_live()
