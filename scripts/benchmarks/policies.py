"""adaptive against no cache and against other policies, on the virtual clock, as Markdown."""
import json
import os
import statistics
from collections.abc import Callable
from typing import Any

from harness import LULL, output

SEEDS = 8
MODELS = ["hdd-7200", "hdd-modern", "hdd-smr", "usb-stick", "network"]
WORKLOADS = ["bursts", "bursts-flush", "copy", "database", "hot-rewrite", "small-writes",
             "saturating-reader", "overload"]
RIVALS = ["purp", "ldcl-oaw", "early-flush"]
MAX_AGE_S = 30
LONGEST_WRITE_OF_A_COPY_MS = 250

Runs = list[Any]  # The statistics of each seed.
Measure = Callable[[Any], float]


def compare(policies: list[str], *words: str) -> dict[str, Runs]:
    runs = json.loads(output(LULL, "compare", "--json", "--trials", str(SEEDS), "--policies",
                             ",".join(policies), *words))["runs"]
    return {name: [run["stats"] for run in runs if run["policy"] == name] for name in policies}


def read_p99(stats: Any) -> float:
    return float(stats["read"]["p99_ms"])


def write_p99(stats: Any) -> float:
    return float(stats["write"]["p99_ms"])


def longest_write(stats: Any) -> float:
    return float(stats["write"]["max_ms"])


def writers_wait(stats: Any) -> float:
    """For writes and flushes, in ms for each write."""
    total = sum(stats[op]["mean_ms"] * stats[op]["count"] for op in ("write", "flush"))
    return float(total / stats["write"]["count"])


def age(stats: Any) -> float:
    return float(stats["cache"]["max_age_seen_s"])


def median(runs: Runs, measure: Measure) -> float:
    return statistics.median(map(measure, runs))


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.1f}".removesuffix(".0")


def figure(runs: Runs, measure: Measure, missed: bool = False) -> str:
    values = [measure(run) for run in runs]
    low, middle, high = map(number, (min(values), statistics.median(values), max(values)))
    text = f"**{middle}**" if missed else middle
    return text if low == high else f"{text} ({low}-{high})"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


class Misses:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def figure(self, what: str, runs: Runs, measure: Measure, most: float,
               pick: Callable[[list[float]], float] = statistics.median) -> str:
        """Notes a miss if the median, or else `pick` of the seeds, is visibly above `most`."""
        value = pick([measure(run) for run in runs])
        missed = value > most and number(value) != number(most)
        if missed:
            unit = "s" if measure is age else "ms"
            self.lines.append(
                f"{what} is {number(value)} {unit}, and the target is {number(most)} {unit}.")
        return figure(runs, measure, missed)

    def print(self) -> None:
        print("\n".join(f"- MISS: {line}" for line in self.lines) or "Every target is met.")
        print(flush=True)


def row_against_no_cache(model: str, workload: str, misses: Misses) -> list[str]:
    words = ["--workload", workload, f"model={model}"]
    ours = compare(["adaptive"], *words)["adaptive"]
    others = compare(["none", *RIVALS], *words, "queue-order=deadline")
    bare = others.pop("none")
    case = f"`{workload}` on `{model}`"
    row = [f"`{model}`", f"`{workload}`"]
    for name, measure in (("read p99", read_p99), ("writers' wait", writers_wait)):
        row += [misses.figure(f"In {case}, the {name}", ours, measure, median(bare, measure)),
                figure(bare, measure)]
    row.append(misses.figure(f"In {case}, the highest age of any seed", ours, age, MAX_AGE_S, max))
    if workload == "copy":
        misses.figure(f"In {case}, the longest write", ours, longest_write,
                      LONGEST_WRITE_OF_A_COPY_MS)
    for name, rival in others.items():
        if max(map(age, rival)) <= MAX_AGE_S and all(
                median(rival, side) < 0.9 * median(ours, side)
                for side in (read_p99, writers_wait)):
            misses.lines.append(f"In {case}, `{name}` keeps `max-age` and is 10% better for both.")
    return row


def against_no_cache() -> None:
    misses = Misses()
    rows = [row_against_no_cache(model, workload, misses)
            for model in MODELS for workload in WORKLOADS]
    print("## Against no cache\n\n"
          f"Medians of {SEEDS} seeds with their ranges, in ms, and ages in s. No cache is "
          "`policy=none queue-order=deadline`.\nThe targets are to be no worse than that on either "
          "side, to keep `max-age` in every seed, to hold no write of `copy` for over\n"
          f"{LONGEST_WRITE_OF_A_COPY_MS} ms, and that none of {', '.join(RIVALS)} in that order of "
          "the queue keeps `max-age` and is 10% better for both sides.\n")
    print_table(["Model", "Load", "Read p99: `adaptive`", "No cache", "Writers: `adaptive`",
                 "No cache", "Highest age"], rows)
    misses.print()


def against_other_policies() -> None:
    policies = ["adaptive", *RIVALS, "wt", "pu"]
    loads: dict[str, tuple[list[str], dict[Measure, float]]] = {
        "`bursts`": (["--workload", "bursts"], {age: MAX_AGE_S})}
    print("## Against other policies\n\n"
          f"On `hdd-7200`, as medians of {SEEDS} seeds with their ranges.\n")
    trace = os.path.join(os.environ.get("LULL_SHARED", ""), "traces/cloudphysics-vm.csv")
    if "LULL_SHARED" in os.environ and os.path.exists(trace):
        loads["CloudPhysics"] = (["--trace", trace], {read_p99: 65, write_p99: 20, age: MAX_AGE_S})
    else:
        print("CloudPhysics is skipped, since it needs the trace, in LULL_SHARED.\n")
    misses = Misses()
    rows = []
    for load, (words, targets) in loads.items():
        ours, *others = compare(policies, *words).values()
        others += compare(["none"], *words, "queue-order=deadline").values()
        for name, measure in (("Read p99, ms", read_p99), ("Write p99, ms", write_p99),
                              ("Highest age, s", age)):
            rows.append([load, name,
                         misses.figure(f"In {load}, \"{name}\"", ours, measure,
                                       targets.get(measure, float("inf"))),
                         *(figure(runs, measure) for runs in others)])
    print_table(["Load", "", *(f"`{name}`" for name in policies), "No cache"], rows)
    misses.print()


def main() -> None:
    against_no_cache()
    against_other_policies()


if __name__ == "__main__":
    main()
