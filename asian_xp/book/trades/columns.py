"""The columns that every trade may have: its type, numbers, times and fixings."""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np

from ..._fields import check_count
from ...calendars import describe
from ...dates import FREQUENCIES, fixing_dates
from ...errors import InputError
from ..market.doubts import HEADED_AS_MONEY
from ..notation.cells import Cell, Floats, as_text, bare, is_gap, keyword, month_of, quote, words
from ..notation.clock import MOST_YEARS, Clock, dated
from ..notation.schemas import STRIKE_WINDOW
from ..notation.units import PERCENT_ABOVE, currency_in, in_percent
from ..notation.vocabulary import CHOICES, LINEAR, calendars_in
from .partition import Partition
from .terms import note_unused, parse_terms

_TIMES = ("expiry", "start", "end", "payment")
_NUMBERS = ("spot", "strike", "multiplier", "past_average", "rate", "vol", "dividend")


def parse_columns(book: Partition, clock: Clock) -> None:
    percentages = {name for name, heading in book.headings.items() if in_percent(heading)}
    months: set[Cell] = set()
    # `Volume` may be the book's own column, so a gap in it must not cost a price.
    strict = bare(book.headings.get("quantity", "")) in ("quantity", "qty")
    counts = ("lots",) if strict else ("lots", "quantity")

    kinds = book.code("type", lambda cell: LINEAR.get(keyword(cell), ""), "")
    desk = any(kinds.values) or "period" in book.cells

    def choice(name: str, cell: Cell) -> bool:
        if name == "type" and keyword(cell) in LINEAR:
            return True
        if (meaning := CHOICES[name].get(keyword(cell))) is None:
            first, second, *_ = (
                ("call, put, swap", "future") if desk and name == "type" else CHOICES[name]
            )
            raise InputError(f"{name} is {quote(as_text(cell))}, but must be {first} or {second}.")
        return meaning

    def time(name: str, cell: Cell) -> float:
        if name != "payment" and (month := month_of(cell)) is not None:
            months.add(cell)
            value = dated(month)
        else:
            value = book.locale.time(name, cell)
        if clock.today is None:
            clock.years(name, value)
        return value

    def number(name: str, cell: Cell) -> float:
        if name in (*counts, "premium") and is_gap(cell):
            return math.nan
        return book.locale.number(name, cell, name in percentages and name in PERCENT_ABOVE)

    def column(name: str, convert: Callable[[str, Cell], float], limit: float = 0) -> Floats:
        if name in book.cells and book.locale.plain and name not in percentages and limit:
            with contextlib.suppress(ValueError):
                values = np.array(book.cells[name], float)
                if (np.abs(values) < limit).all():
                    book.plain.add(name)
                    return values
        return book.floats(name, lambda cell: convert(name, cell))

    book.call = column("type", choice) == 1
    book.linear, book.future = kinds.spread(bool, np.bool), kinds.spread("future".__eq__, np.bool)
    book.floating = column("strike_type", choice) == 1
    book.geometric = column("average", choice) == 1
    parse_terms(book)
    for name in (*_NUMBERS, "quantity", "lots", "premium"):
        if name == "vol" and book.normal.any():
            book.numbers[name] = _mixed_vols(book, name in percentages)
        else:
            book.numbers[name] = column(name, number, PERCENT_ABOVE.get(name, math.inf))
    book.written = written = {name: column(name, time, MOST_YEARS) for name in _TIMES}
    for name in STRIKE_WINDOW:
        written[name] = column(
            name, lambda name, cell: time(name, cell) if _has_digit(cell) else math.nan
        )
        note_unused(book, name, lambda cell: not _has_digit(cell), "a time")
    book.fixings = book.code("fixings", lambda cell: _fixings(book, cell), 0)
    book.even_count = book.fixings.spread(lambda v: v if isinstance(v, int) else 0, np.int_)
    book.underlying = book.code("underlying", as_text, "")
    book.calendar = book.code(
        "calendar", lambda cell: calendars_in(as_text(cell))[0] or clock.calendar, ""
    )
    for name in ("expiry", "end", "strike_end") if months else ():
        _end_months(book, name, months)
    written["end"] = np.where(np.isnan(written["end"]), written["expiry"], written["end"])
    book.numbers |= {name: clock.years(name, written[name]) for name in _TIMES}
    _heed_headings(book)
    book.fault(np.isnan(book.numbers["expiry"]), "expiry is blank, but a trade needs one.")
    text = "strike is blank, but a swap or a future needs the price at which it was traded."
    windowed = ~np.isnan(written["strike_start"]) | ~np.isnan(written["strike_end"])
    unstruck = ~book.floating & ~windowed & np.isnan(book.numbers["strike"])
    book.fault(unstruck & book.linear, text)
    text = "strike is blank, but a fixed strike needs one. Or set strike_type to floating."
    book.fault(unstruck, text)
    if clock.day_count == "bus/252":
        other = book.calendar.spread(lambda name: not _same_days(name, clock.calendar), np.bool)
        text = (
            f"bus/252 counts the days of --calendar, which is {clock.calendar}, and not the row's"
        )
        book.note(other, text)
    book.has_legs = windowed


def _same_days(first: str, second: str) -> bool:
    with contextlib.suppress(InputError):
        return describe(first or second) == describe(second)
    return True


def _has_digit(cell: Cell) -> bool:
    return any(map(str.isdigit, as_text(cell)))


def _mixed_vols(book: Partition, percent: bool) -> Floats:
    """A normal model's vol is in the units of the price, so any size will do."""
    vols = np.full(book.size, math.nan)
    for row, cell in enumerate(book.cells.get("vol", ())):
        with book.blaming([row]):
            if book.normal[row]:
                vols[row] = book.locale.normal_vol(cell, percent)
            else:
                vols[row] = book.locale.number("vol", cell, percent)
    return vols


def _end_months(book: Partition, name: str, months: set[Cell]) -> None:
    """Move each time that is written as a month to its last business day."""
    rows = np.flatnonzero([cell in months for cell in book.cells.get(name, ())])
    for row in rows.tolist():
        month, text = month_of(book.cell(name, row)), quote(book.text(name, row))
        with book.blaming([row]):
            if (
                np.isnan(book.written["start"][row])
                and not np.ndim(book.fixings.at(row))
                and name not in STRIKE_WINDOW
            ):
                raise InputError(
                    f"{name} is {text}, a month, and start is blank. Say when the average starts."
                )
            book.written[name][row] = last_business_day(str(month), book.calendar.at(row))
    book.note(rows, f"{name} is a month, and is read as its last business day")


@functools.lru_cache(maxsize=1024)
def last_business_day(month: str, calendar: str) -> float:
    last = (np.datetime64(month) + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    return dated(fixing_dates(f"{month}-01", last, "daily", calendar)[-1])


def _heed_headings(book: Partition) -> None:
    numbers, headings = book.numbers, book.headings
    if "first" in headings.get("start", "").lower():
        # A count of fixings is spread after `start`, and this is the first of them.
        step = (numbers["end"] - numbers["start"]) / np.maximum(book.even_count - 1, 1)
        numbers["start"] = np.where(book.even_count > 1, numbers["start"] - step, numbers["start"])
    for name in ("strike", "barrier"):
        if in_percent(headings.get(name, "")):
            text = f"{name} is read as a price, though its heading says that it is a percentage"
            book.note([as_text(cell) != "" for cell in book.cells[name]], text)
    if currency_in(headings.get("dividend", "")):
        book.note(abs(numbers["dividend"]) > 0, HEADED_AS_MONEY)


def _fixings(book: Partition, cell: Cell) -> int | str | Floats:
    text, parts = keyword(cell), words(cell)
    if text in ("", "continuous", *FREQUENCIES):
        return text if text in FREQUENCIES else 0
    if len(parts) > 1 and any(map(str.isdigit, text)):
        check_count("fixings", len(parts))
        return np.array([book.locale.time("fixings", word) for word in parts])
    if text.count("-") + text.count("/") + text.count(".") > 1:
        return np.array([book.locale.time("fixings", cell)])
    count = math.nan
    with contextlib.suppress(InputError):
        count = book.locale.number("fixings", cell)
    if not (count >= 1 and count.is_integer()):
        raise InputError(
            f"fixings is {quote(as_text(cell))}, but must be a whole count, two or more times or "
            "dates separated by spaces, daily, weekly, monthly, or blank for a continuous average."
        )
    check_count("fixings", count)
    return int(count)
