"""A report on a terminal: its table, totals, charts and notes, and last of all its faults."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..files.csv_files import as_texts
from ..files.sources import Source
from ..files.tables import MOST_ROWS, Column, as_values
from ..notation.cells import and_more
from .report import Chart, Report, faulty, numeric
from .rounding import approximate, rounding
from .screen import Screen, TextColumn
from .screen_tables import draw

_ROWS_SHOWN = 500
"""Nobody reads more, and Rich would take minutes over a large book."""
_FAULTS_SHOWN, _ROWS_NAMED = 20, 3
_BARS_SHOWN, _LONGEST_BAR = 60, 40


@dataclass
class _Fault:
    count: int = 0
    first: list[tuple[int, str]] = field(default_factory=list)
    """The numbers, from 0, and the ids of the first rows that have it."""


@dataclass
class _Gathered:
    """All that is kept of a report's chunks."""

    top: list[Column]
    rows: int = 0
    faulty: int = 0
    faults: dict[str, _Fault] = field(default_factory=dict)


def show(report: Report) -> bool:
    """Whether it listed any faults."""
    screen, found = Screen(), _gather(report)
    totals = Report.of("totals", report.totals()) if report.totals else None
    shown = min(found.rows, _ROWS_SHOWN)
    named = (row for fault in found.faults.values() for row, _ in fault.first)
    unit, lines = _lines(report.source, found.rows, {*range(shown), *named})
    numbers = TextColumn(unit, [str(lines[row]) for row in range(shown)], right=True)
    _table(screen, report, found, numbers)
    if totals:
        _table(screen, totals, _gather(totals), numbers)
    for chart in report.charts:
        if not chart.is_blank():
            _bars(screen, chart)
    if report.notes:
        screen.space()
    for note in report.notes:
        screen.say(note)
    if found.faults:
        _faults(screen, found, unit, lines)
    return bool(found.faults)


def _table(screen: Screen, report: Report, found: _Gathered, numbers: TextColumn) -> None:
    draw(screen, report, found.top, numbers)
    if found.rows > _ROWS_SHOWN:
        text = f"These are the first {_ROWS_SHOWN} of {found.rows:,} rows."
        screen.say(f"{text} Use -o FILE or a pipe for them all.", "dim")


def _gather(report: Report) -> _Gathered:
    found = _Gathered([[] for _ in report.header])
    id_place = report.source.places.get("id") if report.source else None
    for chunk in report.chunks:
        if (room := _ROWS_SHOWN - found.rows) > 0:
            found.top = [_joined(*pair, room) for pair in zip(found.top, chunk, strict=True)]
        results = report.results(chunk)
        rows = np.flatnonzero(faulty(results)).tolist() if "status" in results else []
        ids = as_texts(chunk[id_place]) if rows and id_place is not None else None
        for row in rows:
            text = str(results["status"][row])
            if text in found.faults or len(found.faults) < _FAULTS_SHOWN:
                fault = found.faults.setdefault(text, _Fault())
                fault.count += 1
                if fault.count <= _ROWS_NAMED:
                    fault.first.append((found.rows + row, ids[row].strip() if ids else ""))
        found.rows, found.faulty = found.rows + len(chunk[0]), found.faulty + len(rows)
    return found


def _joined(kept: Column, more: Column, room: int) -> Column:
    if isinstance(more, np.ndarray):
        return np.concatenate([kept, more[:room]]) if len(kept) else more[:room]
    return [*kept, *as_values(more[:room])]


def _lines(source: Source | None, rows: int, wanted: set[int]) -> tuple[str, dict[int, int]]:
    """Where these rows are in the book's file, since that is how warnings name them."""
    if source is None or source.rows != rows:
        return "row", {row: row + 1 for row in wanted}
    lines = (line for chunk in source.table.chunks(MOST_ROWS // 16) for line in chunk.lines)
    needed = itertools.islice(lines, max(wanted, default=-1) + 1)
    return source.table.unit, {row: line for row, line in enumerate(needed) if row in wanted}


def _faults(screen: Screen, found: _Gathered, unit: str, lines: dict[int, int]) -> None:
    screen.space()
    size = f"{found.rows:,} {'row' if found.rows == 1 else 'rows'}"
    verb = "has" if found.faulty == 1 else "have"
    screen.say(f"{found.faulty:,} of {size} {verb} a fault:", "bold red")
    for text, fault in found.faults.items():
        rows = (
            f"{unit} {lines[row]}" + f" ({name[:40]})" * bool(name) for row, name in fault.first
        )
        screen.say(f"! {', '.join(rows)}{and_more(fault.count - len(fault.first))}: {text}")
    if others := found.faulty - sum(fault.count for fault in found.faults.values()):
        screen.say(f"! And {others:,} more. Use -o FILE or a pipe for the status of every row.")


def _bars(screen: Screen, chart: Chart) -> None:
    labels: Sequence[str] = [screen.safe(str(label))[:24] for label in chart.labels]
    if x := numeric({chart.x: chart.labels}):
        labels = rounding(chart.x, x).texts(x[chart.x])
        labels = [label.rjust(max(map(len, labels))) for label in labels]
    values = chart.values()
    texts = approximate(values).texts(values)
    groups = [name * (row == 0) for name in chart.series for row in range(len(labels))]
    columns = [groups] * (len(chart.series) > 1) + [[*labels] * len(chart.series)]
    columns = [[cell.ljust(max(map(len, cells))) for cell in cells] for cells in columns]
    columns.append([text.rjust(max(map(len, texts))) for text in texts])
    heads = ["  ".join(cells) + "  " for cells in zip(*columns, strict=True)][:_BARS_SHOWN]

    sizes = np.nan_to_num(values[:_BARS_SHOWN], posinf=0, neginf=0)
    span = sizes.max(initial=0) - sizes.min(initial=0)
    room = min(max(screen.width - len(heads[0]) - 2, 4), _LONGEST_BAR)
    lengths = np.rint(sizes * room / (span or 1)).astype(int).tolist()
    block, axis = "\u2588\u2502" if screen.unicode else "#|"
    screen.space()
    screen.say(chart.title, "bold")
    for head, length in zip(heads, lengths, strict=True):
        below = (block * -length).rjust(-min(*lengths, 0))
        screen.line((head, ""), (below, "red"), (axis, "dim"), (block * length, "green"))
    if values.size > _BARS_SHOWN:
        screen.say(f"These are the first {_BARS_SHOWN} of {values.size:,} bars.", "dim")
