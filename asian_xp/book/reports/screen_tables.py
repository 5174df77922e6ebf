"""Fit a table to a terminal's width: leave out the book's lesser columns, and split the rest."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from rich.cells import cell_len, set_cell_size

from ..files.csv_files import as_texts
from ..files.tables import Column
from ..notation.cells import is_number
from ..valuation.pricing import GREEKS
from .report import Columns, Report, faulty, numeric
from .rounding import approximate, rounding
from .screen import Screen, TextColumn, table_width

_WIDEST_TEXT, _WIDEST_ID = 24, 36
_CHIEF = ("id", "underlying", "type", "strike", "period", "expiry", "side", "quantity", "lots")
"""The book's columns that say most about a trade, best first."""
_HEADLINE = ("price", "error", "position_value", "implied_vol", "from_value", "value", "change")
_LABELS = ("underlying", "currency", "contract", "spot_shock", "vol_shock")
_GREEK_LISTS = ("deltas", "gammas", "vegas")


def draw(screen: Screen, report: Report, rows: Sequence[Column], lines: TextColumn) -> None:
    """`lines` tells the rows apart where they need it, in a book that has no ids."""
    results, places = report.results(rows), report.source.places if report.source else {}
    faults = faulty(results).tolist()
    found = {name: _result(screen, name, results) for name in results if name != "status"}
    found = {name: column for name, column in found.items() if any(column.cells) or not faults}
    own = {
        place: _text(screen, report.header[place], rows[place], place == places.get("id"))
        for place in range(report.own_width)
    }
    own = {place: column for place, column in own.items() if any(column.cells)}
    keys, left_out = [TextColumn("", ["!" * fault for fault in faults])] * any(faults), []

    if report.source is None:
        keys += [found.pop(name) for name in _LABELS if name in found]
        greeks = [found.pop(name) for name in list(found) if name in GREEKS and "value" in found]
        gap, groups = 1, [[*found.values()], greeks]
    elif not keys and table_width([*own.values(), *found.values()], 1) <= screen.width:
        gap, groups = 1, [[*own.values(), *found.values()]]
    else:
        keys.append(own.pop(places.get("id", -1), lines))
        first = [found.pop(name) for name in list(found) if name in _HEADLINE]
        chief = [places[name] for name in _CHIEF if places.get(name) in own]
        gap = 1 if table_width([*keys, *(own[p] for p in chief), *first]) > screen.width else 2
        room = screen.width - table_width([*keys, *first], gap)
        kept = _fitting(own, [*chief, *sorted(places.values()), *own], room, gap)
        left_out = [own[place].heading or "(no heading)" for place in own if place not in kept]
        held = [found.pop(name) for name in list(found) if name.startswith("position_")]
        lists = [found.pop(name) for name in _GREEK_LISTS if name in found]
        groups = [[*(own[place] for place in sorted(kept)), *first], [*found.values()], held, lists]

    wholes = [str(name).startswith("(all") for name in results.get("underlying", faults)]
    styles = ["red" if bad else "bold" * whole for bad, whole in zip(faults, wholes, strict=True)]
    for number, part in enumerate(_split(keys, groups, screen.width, gap)):
        screen.space()
        screen.table(part, styles, 2 if table_width(part) <= screen.width else 1)
        if left_out and not number:
            screen.say(f"Left out for lack of room: {', '.join(left_out)}.", "dim")


def _fitting(own: Mapping[int, TextColumn], order: Sequence[int], room: int, gap: int) -> set[int]:
    kept = set()
    for place in dict.fromkeys(order):
        if place in own and (needed := own[place].width + gap) <= room:
            room -= needed
            kept.add(place)
    return kept


def _split(
    keys: list[TextColumn], groups: list[list[TextColumn]], width: int, gap: int
) -> list[list[TextColumn]]:
    """Tables that each start with the keys. A group is split only if it is too wide alone."""
    parts: list[list[TextColumn]] = [[]]
    for group in groups:
        for place, column in enumerate(group):
            coming = [column] if place else group
            if parts[-1] and table_width([*keys, *parts[-1], *coming], gap) > width:
                parts.append([])
            parts[-1].append(column)
    return [[*keys, *part] for part in parts]


def _result(screen: Screen, name: str, results: Columns) -> TextColumn:
    if (values := numeric(results).get(name)) is not None:
        heading = name.replace("_", "\n", 1)
        return TextColumn(heading, rounding(name, results).texts(values), right=True)
    if name in _GREEK_LISTS:
        lists = (np.array(cell.split(), float) for cell in as_texts(results[name]))
        rounded = (approximate(values).texts(values) for values in lists)
        return TextColumn(name, [_cut(" ".join(map(str.strip, r)), 40) for r in rounded], True)
    return _text(screen, name, results[name])


def _text(screen: Screen, heading: str, column: Column, is_id: bool = False) -> TextColumn:
    widest = _WIDEST_ID if is_id else _WIDEST_TEXT
    cells = [_cut(screen.safe(cell).strip(), widest) for cell in as_texts(column)]
    numbers = not is_id and 2 * sum(map(is_number, cells)) > sum(map(bool, cells))
    return TextColumn(_cut(screen.safe(heading).strip(), _WIDEST_TEXT), cells, numbers)


def _cut(text: str, widest: int) -> str:
    """Never inside a number."""
    if cell_len(text) <= widest or is_number(text):
        return text
    kept = set_cell_size(text, widest - 3).rstrip()
    if re.match(r"[-+\d.,%]", text[len(kept) :]):
        kept = re.sub(r"[-+\d.,]+$", "", kept)
    return f"{kept}..."
