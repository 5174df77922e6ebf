"""A chunk of a book's cells, as arrays."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._schedules import check_count
from ..dates import FREQUENCIES, year_fractions
from ..errors import InputError
from .cells import (
    DATED,
    MOST_YEARS,
    PERCENT_ABOVE,
    Cell,
    Column,
    Style,
    as_text,
    day_text,
    quote,
    words,
)

# Each word's meaning. A blank has one only where the column is optional.
_CHOICES = {
    "type": {"call": True, "put": False, "c": True, "p": False},
    "strike_type": {"fixed": False, "floating": True, "": False},
    "average": {"arithmetic": False, "geometric": True, "": False},
}
_TIMES = ("expiry", "start", "end", "payment")
_NUMBERS = ("spot", "strike", "multiplier", "past_average", "rate", "vol", "dividend", "quantity")


class Clock(NamedTuple):
    today: float | None
    """As `DATED` describes."""
    day_count: str
    calendar: str

    def years(self, name: str, times: Any) -> Column:
        """Times that may be dates, in years."""
        times = np.array(times, float)
        if (dated := times > MOST_YEARS).any():
            if self.today is None:
                raise InputError(
                    f"{name} is {day_text(times[dated][0])}, which looks like a date. Give "
                    "today's date with --date, or a number of years from today."
                )
            days = (times[dated] - DATED).astype(int).astype("M8[D]")
            times[dated] = year_fractions(days, day_text(self.today), self.day_count)
        return np.asarray(times)


class Coded(NamedTuple):
    """A column as its distinct values, and which of them each row has."""

    values: list[Any]
    codes: Column

    def at(self, row: int) -> Any:
        return self.values[self.codes[row]]

    def spread(self, function: Callable[[Any], Any], dtype: type) -> Column:
        return np.asarray(np.array([function(value) for value in self.values], dtype)[self.codes])


@dataclass
class Terms:
    """Parsed rows, by column. A blank number is NaN."""

    size: int
    cells: dict[str, Sequence[Cell]]
    problems: dict[int, str]
    numbers: dict[str, Column] = field(default_factory=dict)
    """Times are in years."""
    written: dict[str, Column] = field(default_factory=dict)
    """Times as they were written, which may be dates."""
    flags: dict[str, Column] = field(default_factory=dict)
    coded: dict[str, Coded] = field(default_factory=dict)
    baskets: dict[int, Any] = field(default_factory=dict)

    def fault(self, rows: Any, text: object) -> None:
        """Record a fault, for rows that have none yet."""
        rows = np.asarray(rows)
        for row in np.flatnonzero(rows) if rows.dtype.kind == "b" else rows:
            self.problems.setdefault(int(row), str(text))

    def good(self) -> Column:
        flags = np.ones(self.size, bool)
        flags[list(self.problems)] = False
        return flags

    def cell(self, name: str, row: int) -> Cell:
        return self.cells[name][row] if name in self.cells else ""

    def code(self, name: str, convert: Callable[[Cell], Any], failed: Any) -> Coded:
        """Convert each distinct cell once."""
        cells = self.cells.get(name, ("",))
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(numbers.__getitem__, cells), int, len(cells))
        codes, values, faults = np.broadcast_to(codes, self.size), [], {}
        for cell, number in numbers.items():
            try:
                values.append(convert(cell))
            except InputError as error:
                values.append(failed)
                faults[number] = str(error)
        for row in np.flatnonzero(np.isin(codes, list(faults))) if faults else ():
            self.fault([row], faults[codes[row]])
        return Coded(values, codes)


def parse_terms(terms: Terms, style: Style, percentages: set[str], clock: Clock) -> None:
    def choice(name: str, cell: Cell) -> bool:
        if (meaning := _CHOICES[name].get(as_text(cell).lower())) is None:
            first, second, *_ = _CHOICES[name]
            raise InputError(f"{name} is {quote(as_text(cell))}, but must be {first} or {second}.")
        return meaning

    def time(name: str, cell: Cell) -> float:
        value = style.time(name, cell)
        if clock.today is None:
            clock.years(name, value)
        return value

    def number(name: str, cell: Cell) -> float:
        return style.number(name, cell, name in percentages and name in PERCENT_ABOVE)

    def column(name: str, convert: Callable[[str, Cell], Any], limit: float) -> Column:
        if name in terms.cells and style.plain and name not in percentages and limit:
            with contextlib.suppress(ValueError):
                values = np.array(terms.cells[name], float)
                if (np.abs(values) < limit).all():
                    return values
        return terms.code(name, lambda cell: convert(name, cell), math.nan).spread(float, float)

    for name in _CHOICES:
        terms.flags[name] = column(name, choice, 0) == 1
    for name in _NUMBERS:
        terms.numbers[name] = column(name, number, PERCENT_ABOVE.get(name, math.inf))
    for name in _TIMES:
        terms.written[name] = column(name, time, MOST_YEARS)
        terms.numbers[name] = clock.years(name, terms.written[name])
    terms.coded["fixings"] = terms.code("fixings", lambda cell: _fixings(style, cell), 0)
    for name in ("underlying", "calendar"):
        terms.coded[name] = terms.code(name, as_text, "")
    terms.fault(np.isnan(terms.numbers["expiry"]), "expiry is blank, but a trade needs one.")
    text = "strike is blank, but a fixed strike needs one. Or set strike_type to floating."
    terms.fault(~terms.flags["strike_type"] & np.isnan(terms.numbers["strike"]), text)


def _fixings(style: Style, cell: Cell) -> int | str | Column:
    """A count, with 0 for a continuous average; a frequency; or times."""
    text, parts = as_text(cell).lower(), words(cell)
    if text in ("", "continuous", *FREQUENCIES):
        return text if text in FREQUENCIES else 0
    if len(parts) > 1:
        check_count("fixings", len(parts))
        return np.array([style.time("fixings", word) for word in parts])
    if text.count("-") + text.count("/") + text.count(".") > 1:
        return np.array([style.time("fixings", cell)])
    count = math.nan
    with contextlib.suppress(InputError):
        count = style.number("fixings", cell)
    if not (count >= 1 and count.is_integer()):
        raise InputError(
            f"fixings is {quote(as_text(cell))}, but must be a whole count, two or more times or "
            "dates separated by spaces, daily, weekly, monthly, or blank for a continuous average."
        )
    check_count("fixings", count)
    return int(count)
