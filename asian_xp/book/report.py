"""Put results beside a book's own cells, for a file or for a terminal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from .columns import Column, column_name
from .files import Table

_WIDEST_CELL = 24


def result_rows(
    table: Table,
    results: dict[str, Column],
    problems: dict[int, str],
    warn: Callable[[str], None],
    digits: int | None = None,
) -> Iterator[list[str]]:
    """The header, then each row. With no `digits`, numbers read back exactly."""
    added = [*results, "status"]
    width = max(len(row) for row in [table.header, *table.rows])
    header = table.header + [""] * (width - len(table.header))
    for place, heading in enumerate(table.header):
        if column_name(heading) in added:
            while header[place] == heading or header.count(header[place]) > 1:
                header[place] = f"input_{header[place].strip()}"
            warn(f"the book's own column {heading!r} is kept as {header[place]!r}.")
    yield header + added

    def text(name: str, value: float) -> str:
        if math.isnan(value):
            return ""
        if digits is None:
            return repr(value)
        return f"{value:.1e}" if name == "error" and value else f"{value:.{digits}g}"

    columns = {name: column.tolist() for name, column in results.items()}
    for index, row in enumerate(table.rows):
        numbers = [text(name, column[index]) for name, column in columns.items()]
        yield [*row, *[""] * (width - len(row)), *numbers, problems.get(index, "ok")]


def aligned(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Lines of a table. Long cells are cut short, but for the last column."""
    cells = [[*map(_short, row[:-1]), _printable(row[-1])] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  ".join([*map(str.rjust, row[:-1], widths), row[-1]])


def _short(cell: str) -> str:
    cell = _printable(cell.strip())
    return cell if len(cell) <= _WIDEST_CELL else f"{cell[: _WIDEST_CELL - 3]}..."


def _printable(cell: str) -> str:
    return cell if cell.isprintable() else "".join(c if c.isprintable() else " " for c in cell)
