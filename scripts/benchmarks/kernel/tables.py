"""The figures and their ratios, as Markdown."""
import statistics
from collections.abc import Iterable

from kernel.figures import Cell, Table, Tables, p99_of, seeds_of
from kernel.plan import PHASES, ROWS, Comparison, Target, comparisons

LEGEND = """\
A cell has the writer's time and the time until its data is home, both in seconds and as medians
over the seeds. Then comes the read p99 in milliseconds, over the reads of all seeds while the
writer worked. With a ~ there were fewer than 100, and the figure is the longest. If the data came
home over a second later, the p99 of all reads until then follows in brackets.
A ratio has the range of the single seeds in brackets, and that of a p99 can lie outside it. One in
bold misses its target, which follows it."""


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.1f}" if value >= 0.95 else f"{value:.2f}"


def ratio_number(value: float) -> str:
    return number(value) if value >= 9.95 else f"{value:.2f}" if value >= 0.01 else f"{value:.3f}"


def print_row(title: str, cells: Iterable[str]) -> None:
    print(f"| {' | '.join([title, *cells])} |")


def cell_text(cell: Cell | None, seeds: set[int]) -> str:
    if not cell:
        return ""
    p99 = cell.p99_ms()
    text = "no reads" if p99 is None else f"{'~' * cell.has_few_reads()}{p99:,.0f}"
    if cell.home_s() > cell.writer_s() + 1 and (until_home := cell.p99_until_home_ms()):
        text += f" ({until_home:,.0f})"
    if cell.keys() != seeds:
        text += f", only seeds {sorted(cell)}"
    return f"{number(cell.writer_s())}, {number(cell.home_s())}, {text}"


def ratio_text(ratio: float, each: list[float], rival: float, target: Target | None) -> str:
    text = ratio_number(ratio)
    if target and ratio > (most := target.most_ratio(rival)):
        text = f"**{text}** > {ratio_number(most)}"
    return text + (f" ({ratio_number(min(each))}-{ratio_number(max(each))})" * (len(each) > 1))


def time_ratio(ours: Cell, rival: Cell, field: str, target: Target | None) -> str:
    each = [getattr(ours[seed], field) / getattr(rival[seed], field) for seed in ours]
    return ratio_text(statistics.median(each), each, rival.writer_s(), target)


def p99_ratio(ours: Cell, rival: Cell, target: Target | None) -> str:
    over, under = ours.p99_ms(), rival.p99_ms()
    if not over or not under:
        return "no reads"
    pairs = [(p99_of(ours[seed].reads_ms), p99_of(rival[seed].reads_ms)) for seed in ours]
    each = [a / b for a, b in pairs if a and b] or [over / under]
    return ratio_text(over / under, each, under, target)


def print_ratios(table: Table, phases: list[str], comparison: Comparison) -> None:
    lines: dict[str, list[str]] = {"writer": [], "home": [], "read p99": []}
    for phase in phases:
        cells = [table[row].get(phase, Cell()) for row in (comparison.row, comparison.rival)]
        seeds = cells[0].keys() & cells[1].keys()
        ours, rival = (Cell({seed: cell[seed] for seed in seeds}) for cell in cells)
        texts = [time_ratio(ours, rival, "writer_s", comparison.writer.get(phase)),
                 time_ratio(ours, rival, "home_s", None),
                 p99_ratio(ours, rival, comparison.p99.get(phase))] if seeds else ["", "", ""]
        for line, text in zip(lines.values(), texts):
            line.append(text)
    for name, line in lines.items():
        print_row(f"`{comparison.row}` / `{comparison.rival}`: {name}", line)


def print_tables(tables: Tables, with_targets: bool) -> None:
    print(LEGEND)
    for (model, processor), table in tables.items():
        phases = [phase for phase in PHASES if any(phase in cells for cells in table.values())]
        seeds = seeds_of(table)
        print(f"\n### `{model}`, {processor} processor, seeds {sorted(seeds)}\n")
        print_row("", phases)
        print("|---" * (len(phases) + 1) + "|")
        for row, cells in table.items():
            print_row(ROWS[row].title, (cell_text(cells.get(phase), seeds) for phase in phases))
        for comparison in comparisons(model, processor):
            if comparison.row in table and comparison.rival in table:
                print_ratios(table, phases, comparison if with_targets else
                             comparison._replace(writer={}, p99={}))
