"""Hits and absorbed writes in the engine alone, beside memcpy."""
import json

from harness import BUILD, ROUNDS, output, report


def rates(mib: int) -> dict[str, float]:
    text = output(str(BUILD / "bin/engine_benchmark"), "--benchmark_format=json",
                  "--benchmark_min_time=0.4", f"--benchmark_filter=/{mib}/")
    return {f"{'/'.join(run['name'].split('/')[:2])}/{run['threads']}": run["items_per_second"]
            for run in json.loads(text)["benchmarks"]}


if __name__ == "__main__":
    rounds = [(rates(128), rates(1280)) for _ in range(ROUNDS)]
    for op in ("read", "write"):
        costs = [[r[f"{op}/memcpy/1"] / r[f"{op}/engine/1"] for r in pair] for pair in rounds]
        report(f"4 KiB {op}: cost / memcpy", [small for small, _ in costs], most=2)
        report(f"4 KiB {op}: two threads / one",
               [r[f"{op}/engine/2"] / r[f"{op}/engine/1"] for r, _ in rounds], least=1.7)
        report(f"4 KiB {op}: growth from 256 MiB to 2.5 GiB, beyond memcpy's",
               [large / small for small, large in costs], most=1.3)
