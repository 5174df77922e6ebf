"""Where a table lies in a file: its header among the titles, and the rows that are not its data."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError
from .cells import Cell, as_cell, as_text, is_date, is_gap, is_number
from .headings import named_in, rank
from .schemas import BOOK, HISTORY, MARKET, Schema
from .units import is_unit
from .vocabulary import fits

TOP_ROWS = 100
"""Enough to see a history's first dates, below the longest of publishers' titles."""
_HEADER_WITHIN = 20
_SUMMARY = re.compile(
    r"\b(sub-?totals?|totals?|sum|summe|gesamt|net|average|avg|mean|min|max|count)\b(?![-/]\d)",
    re.I,
)


class Header(NamedTuple):
    fit: tuple[float, ...]
    """The greatest is the best."""
    row: int
    """-1 for a history that has none."""
    whole: bool
    """Whether it has all that this kind of table needs, and is not another kind."""


def find_header(rows: Sequence[Sequence[object]], schema: Schema) -> Header | None:
    found = [_by_names(row, number, schema) for number, row in enumerate(rows[:_HEADER_WITHIN])]
    header = max(filter(None, found), key=lambda header: header.fit, default=None)
    if schema is HISTORY and not (header and header.whole):
        return _above_dates(rows) or header
    return header


def _by_names(row: Sequence[object], number: int, schema: Schema) -> Header | None:
    if not (names := named_in(schema, row)):
        return None
    needed = len(
        (names | {"expiry" for name in names if name in ("end", "period")}) & set(schema.needed)
    )
    whole = needed == len(schema.needed)
    if schema is not MARKET:
        return Header((2 * whole, needed, len(names)), number, whole)
    # A book has a market's columns too, but they are a smaller share of its own.
    share = len(names) / sum(cell not in ("", None) for cell in row)
    whole = whole and bool(names - {"underlying", "date"}) and not _is_book(row)
    return Header((whole, needed, len(names) > 1, share, len(names)), number, whole)


def _is_book(row: Sequence[object]) -> bool:
    names = named_in(BOOK, row)
    return set(BOOK.needed) <= names or {"type", "period", "strike"} <= names


def _above_dates(rows: Sequence[Sequence[object]]) -> Header | None:
    """A publisher's headings can be anything, but are the last row above dates and prices."""
    for number, row in enumerate(rows):
        cells = [as_cell(cell) for cell in row[:4096]]
        if not any(map(is_number, cells)):
            continue
        above = [n for n in range(number - 1, -1, -1) if any(map(str.strip, map(str, rows[n])))]
        first = next(place for place, cell in enumerate(cells) if as_text(cell))
        for place, cell in enumerate(cells):
            titled = [n for n in above if _heads_dates(rows[n], place)]
            # Under a heading, a number may be a spreadsheet's serial number for a date.
            dated = is_date(cell) or (titled and is_number(cell))
            priced = any(map(is_number, cells[:place] + cells[place + 1 :]))
            if not (dated and priced and (titled or place == first)):
                continue
            plain = [n for n in above if not (is_units_row(rows[n]) or any(map(_dated, rows[n])))]
            header = (titled or plain or [-1])[0]
            if header >= 0 and (_is_book(rows[header]) or _is_market(rows[header])):
                return None
            return Header((1, bool(titled), -number), header, bool(titled))
    return None


def _dated(cell: object) -> bool:
    return is_date(as_cell(cell))


def _is_market(row: Sequence[object]) -> bool:
    names = named_in(MARKET, row)
    return "underlying" in names and bool(names & {"vol", "future"})


def _heads_dates(row: Sequence[object], place: int) -> bool:
    return place < len(row) and rank(HISTORY, "date", str(row[place])) is not None


def no_header(schema: Schema, empty: bool) -> InputError:
    problem = "the file is empty" if empty else "no header row was found"
    needed = (*schema.needed, "spot", "rate", "vol") if schema.is_book else schema.needed
    other = ", or a column of dates and one for each series" if schema is HISTORY else ""
    return InputError(f"{problem}. A {schema.noun} has the columns {', '.join(needed)}{other}.")


def is_units_row(row: Sequence[object]) -> bool:
    texts = [text for cell in row if (text := as_text(as_cell(cell)))]
    # Alone, `USD` is an underlying, and `C` or `P` a type.
    sure = any(not text.isalpha() or len(text) > 3 for text in texts) or len(texts) > 1
    return sure and all(is_unit(text) and not fits("type", text) for text in texts)


def is_summary(row: Sequence[Cell]) -> bool:
    return any(isinstance(cell, str) and _SUMMARY.search(cell) for cell in row)


def is_note(row: Sequence[Cell]) -> bool:
    """Prose, which its own commas may have split. A lone word with a digit may be a trade's id."""
    first, *rest = [cell for cell in row if as_text(cell)] or [""]
    text = as_text(first)
    prose = bool(re.search(r"[^\W\d]\s|:", text)) or not re.search(r"\d", text)
    follows = all(isinstance(cell, str) and cell.startswith(" ") for cell in rest)
    return (prose and not is_date(first) and (not rest or (follows and " " in text))) or (
        text.endswith(":") and len(rest) == 1
    )


def repeats_header(row: Sequence[Cell], header: Sequence[str]) -> bool:
    return [as_text(cell) for cell in row[: len(header)]] == [heading.strip() for heading in header]


def not_a_trade(row: Sequence[Cell], header: Sequence[str], places: Mapping[str, int]) -> str:
    """What a book's row is, if it has no type and is plainly no trade."""
    if repeats_header(row, header):
        return "the header again"
    texts = [as_text(cell) for cell in row]
    filled = {name: text for name, place in places.items() if not is_gap(text := texts[place])}
    if is_summary(row) and all(is_summary([filled[name]]) for name in filled.keys() & BOOK.needed):
        return "a total"
    if filled.keys() <= {"quantity", "lots", "premium"} and all(is_number(t) for t in texts if t):
        return "a total"
    return "a note" if is_note(row) and not any(fits("type", text) for text in texts) else ""
