"""The table of a book's risk in each future and spot, once it has been valued."""

import math

import numpy as np

from ...calendars._expiries import product_named
from ...curves import VolSurface
from ..files.tables import Column
from ..market.curves import Market
from ..market.values import ContractVols
from ..notation.cells import Floats, name_key
from ..notation.clock import Clock, time_text
from ..trades.market_data import fields_for
from ..valuation import risk
from ..valuation.totals import Sums, merge
from ..valuation.whole_book import BookValuation

_TEXTS = ("underlying", "contract", "date")
_NONE = np.zeros(risk.LOT_SQUARES + 1)


def risk_table(valuation: BookValuation) -> dict[str, Column]:
    """The market file's prices in its order, and then those that only the book has."""
    market, clock = valuation.context.market, valuation.context.clock
    sums: Sums = {}
    merge(sums, (((name_key(name), place), line) for (name, place), line in valuation.sums.items()))
    lines, shown = [], set()
    for (key, _), listed in market.contracts.listed.items() if market else ():
        assert market is not None
        place = _place(listed.day, market.contracts.rolls(key), clock)
        date = "" if listed.day is None else time_text(listed.day)
        lines.append((listed.name, market.contracts.label(listed), date, listed.price, place))
        shown.add((key, place))
    for name, place in valuation.sums:
        if place is not None and (name_key(name), place) not in shown:
            lines.append((name, "", "", math.nan, place))
            shown.add((name_key(name), place))

    names = [line[0] for line in lines]
    found = np.reshape([sums.get((name_key(n), p), _NONE) for n, *_, p in lines], (-1, _NONE.size))
    counts = np.reshape([sums.get((name_key(n), None), _NONE) for n in names], (-1, _NONE.size))
    sizes = np.array([_lot_size(market, *pair) for pair in zip(names, counts, strict=True)])
    lots = found[:, risk.DELTA] / sizes
    return {name: [line[i] for line in lines] for i, name in enumerate(_TEXTS)} | {
        "future": np.array([line[3] for line in lines]),
        "delta": found[:, risk.DELTA],
        "lots": lots,
        "hedge_lots": 0.0 - lots,
        "lot_size": sizes,
        "gamma": found[:, risk.GAMMA],
        "vega": found[:, risk.VEGA],
        "smile": [_held(market, name) for name in names],
        "unpriced": counts[:, risk.UNPRICED].astype(int),
    }


def _place(day: float | None, rolls: list[float], clock: Clock) -> int:
    """A future that has rolled has one that no trade's risk has."""
    if day is None:
        return risk.NO_FUTURE
    times, own = clock.years("date", rolls), clock.years("date", day)
    return (
        risk.NO_FUTURE - 1 if own < 0 else int(np.unique(times[(times >= 0) & (times < own)]).size)
    )


def _lot_size(market: Market | None, name: str, counts: Floats) -> float:
    """The market file's, or the exchange's, or the one that the book gives all its trades."""
    product = market.contracts.product(name) if market else product_named(name)
    if size := (market and market.lot_size(name)) or (product and product.lot_size):
        return size
    total, trades, squares = counts[risk.LOT_SIZES :]
    return (
        float(total / trades) if trades and math.isclose(total**2, trades * squares) else math.nan
    )


def _held(market: Market | None, name: str) -> str:
    vol = None if market and market.model(name) else fields_for(market, name).get("vol")
    if isinstance(vol, VolSurface):
        return "by strike" if vol.deltas is None else "by delta"
    return f"by {vol.kind}" if isinstance(vol, ContractVols) and vol.kind else ""
