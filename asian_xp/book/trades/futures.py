"""Which contracts a row of the type `future` means, and when each of them rolls."""

import math
from typing import NamedTuple

from ...calendars._expiries import KNOWN
from ...errors import InputError
from ..market.contracts import Contracts
from ..notation.cells import Cell, Locale, as_text, is_gap, month_of, must_be, quote
from ..notation.clock import MOST_YEARS, Clock
from ..notation.periods import ContractCode, is_period, month_text, months_of
from .columns import last_business_day

_MOST_APART = 15
"""The days by which a row's own expiry may miss the roll of its contract."""


class FutureRow(NamedTuple):
    underlying: str
    period: Cell
    expiry: Cell
    own_price: bool
    """Whether the row's `spot` stands in for the market's strip."""
    one_price: bool
    """Whether one price serves every contract, so that a contract's date cannot change it."""


def future_rolls(
    row: FutureRow, contracts: Contracts, locale: Locale, clock: Clock
) -> dict[str, float]:
    """By the name of each contract's month. A contract that is known by its expiry has no name."""
    if is_gap(row.period) and month_of(row.expiry) is not None:
        row = row._replace(period=row.expiry, expiry="")
    if is_period(row.period):
        codes = [ContractCode("", month) for month in months_of(row.period)]
    else:
        codes = [code] if (code := contracts.code(row.period)) else []
    days = {month_text(c.month): _roll(row, c, contracts, clock) for c in codes}
    if days and not any(map(math.isnan, days.values())):
        month, day = list(days.items())[-1]
        own = math.nan if month_of(row.expiry) else locale.time("expiry", row.expiry)
        if own > MOST_YEARS and abs(own - day) > _MOST_APART and not row.one_price:
            raise InputError(
                f"expiry is not that of the future for {month}. Remove one of the two."
            )
        return days

    if len(codes) > 1 or math.isnan(day := locale.time("expiry", row.expiry)):
        if not codes:
            raise must_be("period", row.period, "a contract, such as Jun-27 or CLM7")
        raise InputError(
            f"nothing says when the future of {row.underlying} for {quote(as_text(row.period))} "
            "expires. Name its contract in the market file, or give the row an expiry. The rules "
            f"are known for {KNOWN}."
        )
    rolls = [] if row.own_price else contracts.rolls(row.underlying)
    if rolls and day not in rolls and not MOST_YEARS < day < (clock.today or 0):
        raise InputError(
            f"no future of {row.underlying} rolls at this expiry. Name the contract in period."
        )
    return {"": day}


def _roll(row: FutureRow, code: ContractCode, contracts: Contracts, clock: Clock) -> float:
    """NaN if nothing says when it is."""
    day = contracts.find(
        row.underlying, code, clock.dated_today("a future's period"), row.own_price
    )
    if day is None and row.one_price and not as_text(row.expiry):
        return last_business_day(str(code.month), clock.calendar)
    return math.nan if day is None else day
