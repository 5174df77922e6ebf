"""Rows with a `period`, and futures. Each month becomes a row with dates of its own."""

import contextlib
import functools
import re
from typing import NamedTuple

import numpy as np

from ...calendars._rules import business_days, closures
from ...dates import FREQUENCIES
from ...errors import InputError
from ..market.contracts import Contracts
from ..market.curves import Market
from ..notation.cells import (
    Cell,
    as_text,
    is_date,
    is_gap,
    is_number,
    keyword,
    month_of,
    must_be,
    quote,
    words,
)
from ..notation.clock import MOST_YEARS, Clock, dated, day_text
from ..notation.periods import EXAMPLES, is_period, month_text, months_of
from ..notation.vocabulary import LINEAR, calendars_in
from .columns import last_business_day
from .futures import FutureRow, future_rolls
from .partition import Partition

_LAG = re.compile(r"(?:t ?)?\+? ?(\d\d?) ?(?:bd|business days?)|t ?\+ ?(\d\d?)")
_MOST_LATE = 15
"""The days after its last fixing within which a month may expire."""
_OWN_DATES = (
    "period is not used, as the row has dates of its own, and is one average over them. To use it, "
    "leave start and expiry blank"
)
_FROM_PERIOD = "start is blank, so the fixings are those of period. If so meant, leave expiry blank"
_ONE_PAYMENT = "every month is paid on the date in payment. For a lag from each, write it as 5bd"


class _Row(NamedTuple):
    """The cells that decide a row's months."""

    period: Cell
    type: Cell
    underlying: Cell
    calendar: Cell
    start: Cell
    end: Cell
    expiry: Cell
    fixings: Cell
    payment: Cell
    weights: Cell
    spot: bool


class _Month(NamedTuple):
    """A name for messages, and then cells that replace the row's."""

    name: str
    start: Cell
    end: Cell
    expiry: Cell
    fixings: Cell
    payment: Cell
    seasoned: bool = True
    """Whether the row's `past_average` is this month's."""


class _Plan(NamedTuple):
    months: list[_Month]
    notes: tuple[str, ...] = ()
    length: int = 1
    """The months of the period, with those that have been paid."""


def split_periods(book: Partition, clock: Clock, market: Market | None) -> None:
    """Lengthen the partition, and set `owners`, `months` and `lengths`."""
    types = {keyword(cell) for cell in set(book.cells["type"])}
    if "period" not in book.cells and "future" not in map(LINEAR.get, types):
        return
    given = [book.cells.get(name, ("",) * book.size) for name in _Row._fields[:-1]]
    spots = [as_text(cell) != "" for cell in book.cells.get("spot", ("",) * book.size)]
    distinct: dict[tuple[Cell, ...], list[int]] = {}
    for row, key in enumerate(zip(*given, spots, strict=True)):
        distinct.setdefault(key, []).append(row)

    planner, months, notes = _Planner(book, clock, market), list[_Month](), []
    firsts, counts, lengths = np.ones((3, book.size), int)
    for key, rows in distinct.items():
        plan = _unchanged(cells := _Row._make(key))
        with book.blaming(rows):
            plan = planner.plan(cells)
        firsts[rows], counts[rows] = len(months), len(plan.months)
        months += plan.months
        notes += [(rows, text) for text in plan.notes]
        lengths[rows] = plan.length
    starts = counts.cumsum() - counts
    book.repeat(counts)
    book.lengths = lengths[book.owners]
    chosen = np.arange(book.size) + (firsts - starts)[book.owners]
    book.months, *columns, seasoned = (
        np.array(column, object)[chosen].tolist() for column in zip(*months, strict=True)
    )
    book.cells |= dict(zip(_Month._fields[1:], columns, strict=False))
    if "past_average" in book.cells:
        pasts = zip(book.cells["past_average"], seasoned, strict=True)
        book.cells["past_average"] = [cell if own else "" for cell, own in pasts]
    for rows, text in notes:
        book.note(starts[rows], text)


def _unchanged(row: _Row, note: str = "") -> _Plan:
    return _Plan(
        [_Month("", row.start, row.end, row.expiry, row.fixings, row.payment)], (note,) * bool(note)
    )


class _Planner:
    def __init__(self, book: Partition, clock: Clock, market: Market | None) -> None:
        self._locale, self._clock, self._market = book.locale, clock, market
        self._time = functools.cache(book.locale.time)  # strips share their months
        self._contracts = market.contracts if market else Contracts(clock)

    def plan(self, row: _Row) -> _Plan:
        if LINEAR.get(keyword(row.type)) == "future":
            return self._futures(row)
        if is_gap(row.period):
            return _unchanged(row)
        ends = as_text(row.expiry)
        try:
            if not (months := months_of(self._period(row.period))):
                raise must_be("period", row.period, EXAMPLES)
        except InputError:
            if not ends:
                raise
            text = f"period is not used where it is {quote(as_text(row.period))}"
            return _unchanged(row, f"{text}, and not {EXAMPLES}")
        spaced = keyword(row.fixings) in ("", "continuous", *FREQUENCIES)
        if ends and (as_text(row.start) or not spaced):  # it is complete without its period
            same = (
                len(months) == 1
                and as_text(row.fixings)
                and self._ends_with(row, months, _MOST_LATE)
            )
            return _unchanged(row, "" if same and as_text(row.start) else _OWN_DATES)
        if (ends or as_text(row.end)) and not self._ends_with(row, months, 0):
            if not ends:
                raise InputError(
                    f"end is not at the end of {month_text(months[-1])}, as period is."
                )
            return _unchanged(row, _OWN_DATES)
        if len(words(row.fixings)) > 1:
            raise InputError("fixings is a list, so period has no use. Give expiry in its place.")
        plan = self._averages(row, months)
        return plan._replace(notes=(*plan.notes, _FROM_PERIOD)) if ends else plan

    def _period(self, cell: Cell) -> Cell:
        """A spreadsheet that is given Jun-27 keeps the first of June, and may save it as that."""
        with contextlib.suppress(InputError):
            if not is_period(cell) and (day := self._locale.time("period", cell)) > MOST_YEARS:
                return day_text(day)
        return cell

    def _last_day(self, month: np.datetime64, row: _Row) -> float:
        names = calendars_in(as_text(row.calendar))
        return max(last_business_day(str(month), name or self._clock.calendar) for name in names)

    def _ends_with(self, row: _Row, months: tuple[np.datetime64, ...], early: int) -> bool:
        """Whether the row's own end is the period's, or up to `early` days before it."""
        cell = row.end if as_text(row.end) else row.expiry
        if (month := month_of(cell)) is not None:
            return bool(month == months[-1])
        late = self._locale.time("expiry", cell) - self._last_day(months[-1], row)
        return -early <= late <= (_MOST_LATE if len(months) == 1 else 3)

    def _averages(self, row: _Row, months: tuple[np.datetime64, ...]) -> _Plan:
        today, start, strip = (
            self._clock.dated_today("period"),
            self._start(row, months[0]),
            len(months) > 1,
        )
        lag, found = self._lag(row), []
        for month in months:
            first, last = max(dated(month), start), self._last_day(month, row)
            end = day_text(last)
            own = "" if strip or month_of(row.expiry) is not None else as_text(row.expiry)
            payment = row.payment if lag is None else self._lagged(row, last, lag)
            over = month != months[-1] and today > dated(month + np.timedelta64(1, "M"))
            cells = day_text(first), end, own or end, as_text(row.fixings) or "daily", payment
            found.append(
                _Month(month_text(month), *cells, not strip or (first < today and not over))
            )
        notes = [_ONE_PAYMENT] if strip and as_text(row.payment) and lag is None else []
        return _Plan(self._unpaid(found), (*notes, *self._holidays(row, months)), len(months))

    def _lag(self, row: _Row) -> int | None:
        """In business days. None if `payment` is blank or a date."""
        if found := _LAG.fullmatch(keyword(row.payment)):
            return int(found[1] or found[2])
        serial = is_number(row.payment) and self._locale.time("payment", row.payment) > MOST_YEARS
        if serial or is_date(row.payment) or not as_text(row.payment):
            return None
        raise must_be("payment", row.payment, "a date or a lag such as 5bd, beside a period")

    def _holidays(self, row: _Row, months: tuple[np.datetime64, ...]) -> list[str]:
        """A warning if the row names no calendar, and so fixes when its exchange is shut."""
        product = self._contracts.product(as_text(row.underlying))
        if product is None or as_text(row.calendar) or self._clock.calendar != "weekdays":
            return []
        exchange, last = product.title.split()[0], day_text(self._last_day(months[-1], row))
        shut = closures(exchange, day_text(dated(months[0])), last)
        return [f"calendar is blank, so it fixes on the holidays of {exchange} too"] * bool(shut)

    def _start(self, row: _Row, month: np.datetime64) -> float:
        """A row may start within its first month, for the balance of it."""
        if not as_text(row.start) or month_of(row.start) == month:
            return dated(month)
        day = self._locale.time("start", row.start)
        if not dated(month) <= day <= self._last_day(month, row):
            raise InputError(f"start is not in {month_text(month)}, the period's first month.")
        return day

    def _lagged(self, row: _Row, day: float, count: int) -> str:
        calendar = "+".join(n or self._clock.calendar for n in calendars_in(as_text(row.calendar)))
        first = np.datetime64(day_text(day))
        days = business_days(calendar, first, first + np.timedelta64(200, "D"))
        return str(np.busday_offset(first, count, "backward", busdaycal=days))

    def _unpaid(self, months: list[_Month]) -> list[_Month]:
        """If all have been paid, the last is kept, and gets the fault."""
        if len(months) == 1:
            return months
        since = self._clock.since or self._clock.dated_today("period")

        def is_paid(month: _Month) -> bool:
            cell = month.payment if as_text(month.payment) else month.expiry
            return MOST_YEARS < self._time("payment", cell) < since

        return [month for month in months if not is_paid(month)] or months[-1:]

    def _futures(self, row: _Row) -> _Plan:
        """A future is one fixing, on the day that it rolls."""
        name, market = as_text(row.underlying), self._market
        if len(words(row.weights)) > 1:
            raise InputError("a future is on one underlying. For a spread, use two rows.")
        flat = (
            market is not None and market.has(name, "future") and not market.contracts.rolls(name)
        )
        given = FutureRow(name, self._period(row.period), row.expiry, row.spot, row.spot or flat)
        found = []
        for month, day in future_rolls(given, self._contracts, self._locale, self._clock).items():
            # A number in `fixings` would be a count, so a time in years is a window of no length.
            start, fixings = ("", day_text(day)) if day > MOST_YEARS else (day, "")
            found.append(_Month(month, start, "", fixings or day, fixings, "", False))
        if MOST_YEARS < day < (self._clock.since or self._clock.today or 0):
            raise InputError(f"the future has rolled, on {day_text(day)}. Take it out.")
        return _Plan(self._unpaid(found), length=len(found))
