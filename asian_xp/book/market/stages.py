"""The market and the history part of the way from one day to another."""

import copy
import pickle
from collections.abc import Collection, Iterator

import numpy as np

from ...curves import ForwardCurve
from ..notation.cells import Floats, name_key
from ..notation.clock import Clock
from ..notation.units import currency_pair
from .curves import Market
from .history import History
from .rows import NORMAL, VOLS
from .values import ContractVols, Fault, MarketValue, Smile, contract_vols, levels

MOVES = ("prices", "vols", "rates", "fx")
"""In the order in which they are made."""
_PRICES = ("spot", "future")
_FIELDS = {
    "vols": (*VOLS, NORMAL, "decay", "model"),
    "rates": ("rate", "dividend", "cash_dividend"),
}


def _groups(name: str) -> dict[str, tuple[str, ...]]:
    return {"fx" if currency_pair(name) else "prices": _PRICES} | _FIELDS


def moved_markets(old: Market, new: Market) -> Iterator[Market | None]:
    """The old market, and then what each of the `MOVES` makes of it, or None if it changes nothing.

    Both must be read on the same day.
    """
    last = None
    for count in range(len(MOVES) + 1):
        market = _mixed(old, new, MOVES[:count])
        state = [
            {(n, f): pickle.dumps(v) for n, own in market.values.items() for f, v in own.items()},
            market.correlations,
        ]
        yield None if state == last else market
        last = state


def _mixed(old: Market, new: Market, moved: Collection[str]) -> Market:
    """What the old market lacks, or has with a fault, is taken from the new from the start."""
    market = copy.copy(new)
    market.values, market.names = {}, old.names | new.names
    for name in new.values | old.values:
        before, fields = old.values.get(name, {}), dict(new.values.get(name, {}))
        if _is_turned(name, old, new):  # its vols and correlations then go with it
            if (name in new.values) == ("fx" in moved):
                market.values[name] = fields or before
            continue
        for move, group in _groups(name).items():
            own = {field: before[field] for field in group if field in before}
            faulty = any(isinstance(own[field], Fault) for field in own.keys() - {NORMAL})
            # A rate that is absent may be so because another serves in its place.
            known = own or (move == "rates" and (before or name == name.upper()))
            if move not in moved and known and not (faulty and fields.keys() & own.keys()):
                fields = {f: value for f, value in fields.items() if f not in group} | own
        if isinstance(vols := fields.get("contract_vol"), ContractVols):
            fields["contract_vol"] = _realigned(
                vols, fields.get("future"), new.values.get(name, {})
            )
        market.values[name] = fields
    if "vols" not in moved:
        market.correlations = new.correlations | old.correlations
    elif "fx" not in moved:
        turned = {
            k: v for k, v in old.correlations.items() if any(_is_turned(n, old, new) for n in k)
        }
        market.correlations = new.correlations | turned
    market.contracts = new.contracts.with_earlier(old.contracts)
    return market


def _is_turned(name: str, old: Market, new: Market) -> bool:
    """Whether it is an exchange rate that the two markets quote opposite ways round."""
    pair = currency_pair(name)
    quoted = [market.pair(*pair) for market in (old, new)] if pair else [None]
    return None not in quoted and (name in old.values) != (name in new.values)


def _realigned(vols: ContractVols, futures: object, new: dict[str, MarketValue]) -> MarketValue:
    """For another strip. A future that is new has its new vol."""
    if not isinstance(futures, ForwardCurve) or np.array_equal(futures.times, vols.times):
        return vols
    rolls, smiles = np.asarray(futures.times).tolist(), dict[float | None, Smile]()
    dates = dict.fromkeys(rolls, "a new date")
    for own in (new.get("contract_vol"), vols):
        if isinstance(own, ContractVols) and own.kind == vols.kind:
            times = own.times.tolist()
            smiles |= {t: s for t, s in zip(times, own.smiles, strict=True) if s and t in rolls}
            dates |= dict(zip(times, own.dates, strict=True))
    return contract_vols(vols.name, vols.kind, smiles, futures, dates)


class ExpectedHistory(History):
    """A history in which what has fixed since some day is at the prices of that day's market."""

    def __init__(self, history: History, market: Market, clock: Clock) -> None:
        vars(self).update(vars(history))
        self._market, self._clock = market, clock

    def prices(self, underlying: str, days: Floats) -> Floats:
        found, name, power = super().prices(underlying, days), underlying, 1.0
        if (pair := currency_pair(underlying)) and (quoted := self._market.pair(*pair)):
            name, power = quoted, 1.0 if currency_pair(quoted) == pair else -1.0
        fields = self._market.values.get(name_key(name), {})
        price = fields.get("future", fields.get("spot"))
        later = (days > (self._clock.today or 0.0)) & ~np.isnan(found)
        if isinstance(price, ForwardCurve):
            live = np.searchsorted(price.times[:-1], self._clock.years("date", days[later]) - 1e-12)
            found[later] = levels(price)[live] ** power
        elif isinstance(price, float):
            found[later] = price**power
        return found
