"""Each row's fixing times, and from the history what it has fixed so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dates import fixing_dates
from ...errors import InputError
from ..market.history import History
from ..notation.cells import Floats, Ints, and_more
from ..notation.clock import DATED, MOST_YEARS, Clock, day_text
from .partition import Categorical, Partition
from .provisions import note_hits, stop_watching
from .terms import weights_for

JUST_PAST = -1e-9
_ONE_MORE = (
    "the first {} fixing falls on start, which is today, so there is one more than there are "
    "periods. To leave it out, start a day later"
)
_ONE_DAY = (
    "the average starts and ends on the first of a month. For the whole month, write it as Apr-27"
)


class _Past(NamedTuple):
    times: Floats
    """With today's fixing in the past, if the history has it."""
    means: tuple[float, ...] = ()
    """The past average, then the same without today's fixing."""
    missing: str = ""
    path: tuple[Floats, ...] = ()
    """The days that have fixed, in order, with their prices and the average so far."""
    doubts: Sequence[str] = ()


def apply_schedules(book: Partition, clock: Clock, history: History | None) -> None:
    """Set `times` and `dates`, and fill `past_average` from the history."""
    fixings, written, today = book.fixings, book.written, clock.today or 0.0
    starts = np.where(np.isnan(written["start"]), today, written["start"])
    schedules: list[Floats | None] = [None]
    dates: list[Floats | None] = [None]
    codes = np.zeros(book.size, int)

    rows = np.flatnonzero(fixings.spread(lambda v: not isinstance(v, int), np.bool) & book.good())
    parts = [fixings.codes, book.calendar.codes, book.underlying.codes, book.geometric]
    parts += book.fixing_weights.codes, book.has_legs
    own = np.where(book.flags(book.baskets), np.arange(book.size), -1)
    keys = (part[rows].tolist() for part in (*parts, starts, written["end"], own))
    groups: dict[tuple[float, ...], list[int]] = {}
    for row, key in zip(rows.tolist(), zip(*keys, strict=True), strict=True):
        groups.setdefault(key, []).append(row)

    for members in groups.values():
        row = members[0]
        days, start, end = fixings.at(row), starts[row], written["end"][row]
        with book.blaming(members):
            if isinstance(frequency := days, str):
                days = scheduled_days(frequency, start, end, book.calendar.at(row), clock)
                # A start that is not a business day fixes on the one before.
                if frequency != "daily" and days.size > 1 and days[0] <= today <= start:
                    book.note(members, _ONE_MORE.format(frequency))
                if start == end > today and day_text(end).endswith("-01"):
                    book.note(members, _ONE_DAY)
            days = np.asarray(days)
            times = clock.years("fixings", days)
            past = _Past(times) if book.has_legs[row] else _look_up(book, row, days, times, history)
            codes[members] = len(schedules)
            schedules.append(past.times)
            dates.append(days)
            _apply_past(book, np.array(members), past)
    book.times, book.dates = Categorical(schedules, codes), Categorical(dates, codes)
    weighted = book.fixing_weights.spread(lambda weights: weights is not None, np.bool)
    for row in np.flatnonzero(weighted & book.good()).tolist():
        with book.blaming([row]):
            listed = book.times.at(row)
            weights_for(book, row, book.even_count[row] if listed is None else listed.size)
    if clock.today is not None:
        _settle_expired(book, clock.today, clock.since, history)


def _apply_past(book: Partition, rows: Ints, past: _Past) -> None:
    given = book.numbers["past_average"][rows]
    for text in past.doubts:
        book.note(rows, text)
    if past.missing:
        for blank in rows[np.isnan(given)].tolist():
            trade = f"trade {book.text('id', blank)}".strip()
            book.fault([blank], f"{trade} needs {past.missing}")
    elif past.means:
        set_past_average(book, rows, past.means)
        note_hits(book, rows, *past.path)


def set_past_average(book: Partition, rows: Ints, means: Sequence[float]) -> None:
    """To the first of the `means`. A figure in the book may be rounded, or may be the other."""
    given = book.numbers["past_average"][rows]
    agrees = np.isclose(given[:, None], means, rtol=2e-4, atol=0).any(axis=1)
    book.fault(
        rows[~agrees & ~np.isnan(given)],
        f"past_average disagrees with the history, which gives {means[0]:.10g}. "
        "Leave it blank, or correct the history.",
    )
    book.numbers["past_average"][rows] = means[0]
    book.from_history.update(rows[~np.isnan(given)].tolist())


def scheduled_days(frequency: str, start: float, end: float, calendar: str, clock: Clock) -> Floats:
    if clock.today is None or min(start, end) <= MOST_YEARS:
        raise InputError(
            f"fixings is {frequency}, which needs dates: in start, in end or expiry, and in --date."
        )
    days = fixing_dates(day_text(start), day_text(end), frequency, calendar)
    return np.asarray(days.astype(int) + DATED)


def _look_up(
    book: Partition, row: int, days: Floats, times: Floats, history: History | None
) -> _Past:
    if history is None or (days <= MOST_YEARS).any():
        return _Past(times)
    basket = book.baskets.get(row)
    names = basket.names if basket else [book.underlying.at(row)]
    weights = weights_for(book, row, days.size)
    due = (times <= 0) & (weights != 0)
    if not all(names):
        wanted = "an underlying, to find its past fixings in the history."
        return _Past(times, missing=wanted if (times < 0).any() else "")
    prices = np.array([history.prices(name, days[due]) for name in names])
    before, gaps = times[due] < 0, np.isnan(prices)
    known = before | ~gaps.all(axis=0)
    if (gaps := gaps & known).any():
        first = np.argmin(np.where(gaps, days[due], np.inf))
        leg, day = np.unravel_index(first, gaps.shape)
        more = and_more(int(gaps.sum()) - 1)
        text = (
            f"the fixing of {names[leg]} on {day_text(days[due][day])}{more}, which the history "
            f"lacks. {history.advice(names[leg])}"
        )
        return _Past(times, missing=text)
    if not known.any():
        return _Past(times)
    levels = basket.weights @ prices if basket else prices[0]
    geometric = book.geometric[row]
    if geometric and (levels[known] <= 0).any():
        bad = day_text(days[due][np.argmax(levels <= 0)])
        raise InputError(f"the fixing on {bad} is not above zero, so it has no geometric average.")
    order = np.argsort(days[due][known])
    fixed, shares = levels[known][order], weights[due][known][order]
    if not (totals := shares.cumsum()).all():
        raise InputError("fixing_weights of the past fixings cancel, so those have no average.")
    so_far = (shares * (np.log(fixed) if geometric else fixed)).cumsum() / totals
    so_far = np.exp(so_far) if geometric else so_far
    means = tuple(so_far[part.sum() - 1] for part in (known, before) if part.any())
    path = days[due][known][order], fixed, so_far
    doubts = [text for name in names for text in history.doubts(name, days[due])]
    times = np.where((times == 0) & known.all(), JUST_PAST, times)
    return _Past(times, means, path=path, doubts=doubts)


def _settle_expired(
    book: Partition, today: float, since: float | None, history: History | None
) -> None:
    """A dated trade keeps its value from expiry until it is paid."""
    numbers, expiries = book.numbers, book.written["expiry"]
    due = (expiries > MOST_YEARS) & (expiries <= today) & book.good()
    for row in np.flatnonzero(due).tolist():
        expired, day = expiries[row] < today, day_text(expiries[row])
        if expired and not numbers["payment"][row] >= 0:
            if since is None or np.fmax(book.written["payment"][row], expiries[row]) < since:
                book.fault([row], f"expiry is {day}, and the trade has been paid. Take it out.")
                continue
            numbers["payment"][row] = 0.0
            book.paid.add(row)
        if expired and row in book.baskets and not book.baskets[row].averaged:
            book.fault([row], f"expiry is {day}. To settle it, put that date in fixings too.")
        numbers["expiry"][row] = 0.0
        if expired:
            stop_watching(book, row)
        if not book.floating[row] or book.has_legs[row]:
            continue
        with book.blaming([row]):
            name = book.underlying.at(row)
            final = history.prices(name, expiries[row : row + 1])[0] if history else math.nan
            if not math.isnan(final):  # the final price is now a fixed strike, on the other side
                numbers["strike"][row] = final * np.nan_to_num(numbers["multiplier"][row], nan=1.0)
                numbers["multiplier"][row], book.floating[row] = math.nan, False
                book.call[row] ^= True
            elif expired:
                book.fault([row], f"the strike is the price on {day}, which the history lacks.")
