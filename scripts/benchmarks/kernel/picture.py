"""The README's picture: the readers' and the writers' figures side by side, as SVG."""
from collections.abc import Callable

from kernel.figures import Cell, Table, Tables, seeds_of
from kernel.plan import PHASES, ROWS
from kernel.tables import number

TABLE = ("hdd-modern", "fast")
# These differ in lightness too, for eyes and printers without colour.
COLOURS = {"linux": "#9aa0a6", "lull": "#0b5cad", "journal": "#e69f00"}
LOADS = {"background": "Steady writes, no fsync", "commits": "Appends, each with fsync",
         "sqlite": "SQLite", "pgbench": "PostgreSQL", "scattered": "Scattered writes, then fsync",
         "copy": "A copy of 1,500 MiB", "mixed": "Scattered writes and a copy"}
# In pixels.
LABELS, PANEL, LONGEST_BAR, TOP, BAR, GROUP = 220, 330, 255, 76, 13, 52


def text(x: float, y: float, words: str, more: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {more}>{words}</text>'


def box(x: float, y: float, width: float, colour: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.1f}" height="{BAR - 1}" fill="{colour}"/>'


def panel(table: Table, left: int, title: str, phases: list[str], figure: Callable[[Cell], float],
          label: Callable[[Cell], str]) -> list[str]:
    longest = max(figure(table[row][phase]) for row in COLOURS for phase in phases)
    parts = [text(left, TOP - 14, title, 'font-weight="bold"')]
    for phase in phases:
        for place, (row, colour) in enumerate(COLOURS.items()):
            cell = table[row][phase]
            top = TOP + GROUP * PHASES.index(phase) + BAR * place
            width = max(1, LONGEST_BAR * figure(cell) / longest)
            parts += [box(left, top, width, colour),
                      text(left + width + 5, top + BAR - 3, label(cell), 'font-size="11"')]
    return parts


def read_p99(cell: Cell) -> float:
    """A writer that ends at once has left its work to the reads that come after it."""
    return (cell.p99_until_home_ms() if cell.has_few_reads() else cell.p99_ms()) or 0


def read_label(cell: Cell) -> str:
    return f"{read_p99(cell):,.0f} ms" + ", until all is written out" * cell.has_few_reads()


def picture(tables: Tables) -> str:
    table = tables.get(TABLE, {})
    seeds = seeds_of(table)
    if not seeds or any(table.get(row, {}).get(phase, Cell()).keys() != seeds
                        for row in COLOURS for phase in PHASES):
        raise RuntimeError(f"the picture needs all phases and seeds of {', '.join(COLOURS)} on "
                           f"{TABLE[0]}")
    width, height = LABELS + 2 * PANEL, TOP + GROUP * len(PHASES)
    parts = [f'<rect width="{width}" height="{height}" fill="white"/>']
    for left, (row, colour) in zip((LABELS, LABELS + 100, LABELS + 190), COLOURS.items()):
        parts += [box(left, 14, BAR, colour), text(left + BAR + 6, 25, ROWS[row].title)]
    for place, phase in enumerate(PHASES):
        parts.append(text(LABELS - 10, TOP + GROUP * place + 24, LOADS[phase], 'text-anchor="end"'))
    parts += panel(table, LABELS, "The reader: p99 (shorter is better)", list(PHASES),
                   read_p99, read_label)
    # That writer keeps to a schedule, so its time is the same in every row.
    parts.append(text(LABELS + PANEL, TOP + 24, "This writer never waits for the disk.",
                      'font-size="11"'))
    parts += panel(table, LABELS + PANEL, "The writer: time (shorter is better)", list(PHASES[1:]),
                   Cell.writer_s, lambda cell: f"{number(cell.writer_s())} s")
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
                      f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13" '
                      'fill="#202124">', *parts, "</svg>\n"])
