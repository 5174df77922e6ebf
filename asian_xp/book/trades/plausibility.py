"""Values that are legal, but more often slips. Each gets a warning, and is used as it is."""

from collections.abc import Iterable

import numpy as np

from ..._fields import SAME_TIME
from ..market.curves import Market
from ..market.doubts import AS_DECIMAL, AS_MONEY, LARGE_YIELD, SMALL_VOL
from ..notation.cells import Flags, as_text, is_unmarked
from ..notation.clock import Clock
from ..notation.periods import month_text
from ..notation.units import currency_in, currency_pair, in_percent
from .market_data import fields_for
from .partition import Partition

# Below 2, which is what a sum of only two fixings gives.
_FAR_AVERAGE = 1.7
_FAR_STRIKE = 20.0


def note_missing_contracts(book: Partition, market: Market | None, clock: Clock) -> None:
    """Fixings take the next future's price if their own is not in the market file."""
    if market is None or clock.today is None:
        return
    written, listed = book.written, book.dates.codes > 0
    spans = book.dates.spread(lambda d: (0, 0) if d is None else (d.min(), d.max()), np.float64)
    first = np.where(listed, spans[:, 0], np.fmax(written["start"], clock.today))
    last = np.where(listed, spans[:, 1], written["end"])
    for row, legs in book.baskets.items():
        first[row] = first[row] if legs.averaged else last[row]
    for name in _assets(book):
        for month, start, end in market.contracts.gaps(name, clock.today):
            rows = _rows_on(book, name)
            fixes = (first <= end) & (last > start)
            fixes |= (written["strike_start"] <= end) & (written["strike_end"] > start)
            text = f"the market file has no future of {name} for {month_text(month)}"
            book.note(
                rows & fixes & ~book.future, f"{text}, so its fixings take the next one's price"
            )


def note_missing_rates(book: Partition, market: Market | None) -> None:
    """An exchange rate's forwards need the rate of its first currency too."""
    for name in _assets(book):
        if not ((pair := currency_pair(name)) and currency_in(pair[0])):
            continue
        if not fields_for(market, name).keys() & {"dividend", "future"}:
            listed = book.code("dividends", as_text, "").spread(bool, np.bool)
            lacking = np.isnan(book.numbers["dividend"]) & ~listed & ~book.on_future
            book.note(
                _rows_on(book, name) & lacking,
                f"the rate of {pair[0]} is taken as 0 in the forwards of {name}. Give it as "
                f"dividend, or in the market file as a rate with the currency {pair[0]}",
            )


def _assets(book: Partition) -> Iterable[str]:
    legs = (name for legs in book.baskets.values() for name in legs.names)
    return dict.fromkeys([*book.underlying.values, *legs])


def _rows_on(book: Partition, name: str) -> Flags:
    baskets = (row for row, legs in book.baskets.items() if name in legs.names)
    return book.underlying.spread(name.__eq__, np.bool) | book.flags(baskets)


def note_doubts(book: Partition) -> None:
    """Note values that are odd, or that have no effect, which may mean that another is missing."""
    numbers, floating = book.numbers, book.floating
    listed = book.times.spread(lambda t: t is not None and t.min() < -SAME_TIME, np.bool)
    seasoned = np.where(book.times.codes > 0, listed, numbers["start"] < -SAME_TIME)
    weighted = np.array([str(cell).strip() != "" for cell in book.cells.get("weights", ("",))])
    spread = book.flags(row for row, legs in book.baskets.items() if (legs.weights < 0).any())
    spread |= book.normal | ~np.isnan(book.written["strike_start"])
    spot = np.where(spread | ~(numbers["spot"] > 0), np.nan, numbers["spot"])

    def far(name: str, most: float) -> Flags:
        return (numbers[name] > most * spot) | (most * numbers[name] < spot)

    def unmarked(name: str, flags: Flags) -> list[int]:
        return [row for row in np.flatnonzero(flags).tolist() if is_unmarked(book.cell(name, row))]

    book.note(
        seasoned & far("past_average", _FAR_AVERAGE),
        "past_average, the mean of what has fixed, is far from today's price. Check that it is "
        "not a sum, and that the units agree",
    )
    text = "strike is far from today's price. Check that the units agree"
    book.note(~floating & (numbers["strike"] > 0) & far("strike", _FAR_STRIKE), text)
    if not in_percent(book.headings.get("dividend", "")):
        large = (numbers["dividend"] > LARGE_YIELD) & (numbers["dividend"] != numbers["rate"])
        text = f"dividend is above {LARGE_YIELD:.0%} a year. {AS_MONEY}"
        book.note(unmarked("dividend", large), text)
    if in_percent(book.headings.get("vol", "")):
        small = (numbers["vol"] > 0) & (numbers["vol"] < SMALL_VOL)
        book.note(unmarked("vol", small), f"vol is read as below {SMALL_VOL:.0%}, {AS_DECIMAL}")
    small = (numbers["vol"] > 0) & (numbers["vol"] < SMALL_VOL * abs(numbers["spot"]))
    text = (
        f"vol is below {SMALL_VOL:.0%} of the price. A normal model's is in the units of the price"
    )
    book.note(book.normal & small, text)
    text = "strike is not used, as strike_type is floating"
    book.note(floating & (abs(numbers["strike"]) > 0), text)
    text = "multiplier is not used, as strike_type is fixed. For units in a lot, use lot_size"
    book.note(~floating & (abs(numbers["multiplier"] - 1) > 0), text)
    text = "past_average is not used, as no start or fixing is in the past"
    book.note(~seasoned & ~np.isnan(numbers["past_average"]) & ("past_average" in book.cells), text)
    text = "weights is not used, as the row has one spot and is not a basket"
    book.note(weighted & ~book.flags(book.baskets), text)
    text = "dividend is not used, as the price is a future"
    book.note(book.on_future & (abs(numbers["dividend"]) > 0), text)
    rolling = book.future & (numbers["expiry"] == 0) & ~book.flags(book.paid)
    text = "the future rolls today, so it takes the history's price, which is not the market's"
    book.note(rolling & (abs(numbers["past_average"] - numbers["spot"]) > 1e-4 * spot), text)
