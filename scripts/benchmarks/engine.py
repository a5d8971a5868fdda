"""Hits and absorbed writes in the engine alone, beside memcpy."""
import json

from harness import BUILD, ROUNDS, output, report


def rates(mib: int, shuffled: bool) -> dict[str, float]:
    text = output(str(BUILD / "bin/engine_benchmark"), "--benchmark_format=json",
                  "--benchmark_min_time=0.4", f"--benchmark_filter=/{mib}/{shuffled:d}/")
    return {f"{'/'.join(run['name'].split('/')[:2])}/{run['threads']}": run["items_per_second"]
            for run in json.loads(text)["benchmarks"]}


def measure(order: str, shuffled: bool) -> None:
    rounds = [(rates(128, shuffled), rates(1280, shuffled)) for _ in range(ROUNDS)]
    for op in ("read", "write"):
        what = f"{op}, cached {order}"
        costs = [[r[f"{op}/memcpy/1"] / r[f"{op}/engine/1"] for r in pair] for pair in rounds]
        report(f"{what}: cost / memcpy", [small for small, _ in costs], most=2)
        for way, least in (("engine", 1.7), ("memcpy", 0)):
            report(f"{what}: two threads / one, {way}",
                   [r[f"{op}/{way}/2"] / r[f"{op}/{way}/1"] for r, _ in rounds], least)
        report(f"{what}: growth to 2.5 GiB, beyond memcpy's",
               [large / small for small, large in costs], most=1.3)


if __name__ == "__main__":
    measure("in order", False)
    measure("at random", True)
