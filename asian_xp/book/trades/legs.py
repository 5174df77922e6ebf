"""Rows whose averages differ in their days, their models or their currencies, as `MultiLegAsian`.

What has fixed is taken off the strike, so each leg's own past is zero.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._fields import SAME_TIME
from ...contracts import Continuous, Discrete, Leg, MultiLegAsian
from ...errors import InputError
from ...models import Correlated, Model
from ..market.curves import Market
from ..market.history import History
from ..market.values import ContractVols, levels
from ..notation.cells import Flags, Floats, and_more
from ..notation.clock import MOST_YEARS, Clock, day_text
from ..notation.vocabulary import calendars_in
from .conversion import Asset, assets_and_model
from .partition import Partition
from .seasoning import JUST_PAST, scheduled_days, set_past_average
from .terms import weights_for


class _Average(NamedTuple):
    averaging: Continuous | Discrete
    shares: tuple[float, float]
    """Of the weight that has fixed: with today's fixing if the history has it, and without."""
    sums: tuple[float, float]
    """Those fixings times their weights, in the payoff's currency. NaN if they are not known."""
    missing: str = ""
    """What the history lacks."""


class _Row(NamedTuple):
    book: Partition
    row: int
    clock: Clock
    history: History | None
    model: Model


def build_legs(
    book: Partition, clock: Clock, history: History | None, market: Market | None
) -> None:
    """Set `legs`, and the rows' `spot` to the size of their holdings."""
    for row in np.flatnonzero(book.has_legs & book.good()).tolist():
        with book.blaming([row]):
            assets, model = assets_and_model(book, market, row)
            book.legs[row] = _contract(_Row(book, row, clock, history, model), assets), model


def _contract(given: _Row, assets: list[Asset]) -> MultiLegAsian:
    book, row, clock, _, model = given
    numbers, written, basket = book.numbers, book.written, book.baskets.get(row)
    if book.geometric[row] or book.provisions[row]:
        raise InputError(
            "with fx or strike_start, the average must be arithmetic, and can have no barrier or "
            "early exercise."
        )
    calendars = [name or clock.calendar for name in calendars_in(book.text("calendar", row))]
    places = list(zip(assets, calendars * (len(assets) // len(calendars)), strict=True))
    weights = basket.weights.tolist() if basket else [1.0]
    start = np.nan_to_num(written["start"][row], nan=clock.today or 0.0)

    def at_expiry(asset: Asset) -> _Average:
        return _fixed(given, asset, written["expiry"][row : row + 1], np.ones(1))

    if basket and not basket.averaged:
        main = [at_expiry(asset) for asset in assets]
    else:
        main = [_average(given, *place, start, written["end"][row], True) for place in places]
    sign = -1.0 if book.floating[row] else 1.0
    known = sign * _known(given, main, weights)
    parts = [(sign * weights[k], k, average) for k, average in enumerate(main)]
    if (window := _window(book, row, clock)) is not None:
        parts += [
            (-weights[k], k, _average(given, *place, *window, False))
            for k, place in enumerate(places)
        ]
    elif book.floating[row]:
        parts.append((np.nan_to_num(numbers["multiplier"][row], nan=1.0), 0, at_expiry(assets[0])))
    for weight, _, average in parts[len(main) :]:
        if average.missing:
            raise InputError(f"the strike needs {average.missing}")
        known += weight * average.sums[0]

    legs = [Leg(averaging=a.averaging, weight=w, asset=k, fx=assets[k].fx) for w, k, a in parts]
    numbers["spot"][row] = sum(
        abs(leg.weight * spot_of(model, leg.asset) * spot_of(model, leg.fx)) for leg in legs
    )
    strike = 0.0 if book.floating[row] else np.nan_to_num(numbers["strike"][row])
    expiry = float(numbers["expiry"][row])
    payment = float(np.nan_to_num(numbers["payment"][row], nan=expiry))
    call = float(book.call[row])
    return MultiLegAsian(
        legs=legs, strike=float(strike - known), expiry=expiry, call=call, payment=payment
    )


def spot_of(model: Model, asset: int | None) -> float:
    if asset is None:
        return 1.0
    own = model.models[asset] if isinstance(model, Correlated) else model
    price = next(vars(own)[name] for name in ("spot", "forward", "prices") if name in vars(own))
    return float(np.ravel(levels(price) if hasattr(price, "times") else price)[0])


def _window(book: Partition, row: int, clock: Clock) -> tuple[float, float] | None:
    """The strike's, as it was written."""
    start, end = book.written["strike_start"][row], book.written["strike_end"][row]
    if math.isnan(start) and math.isnan(end):
        return None
    if math.isnan(start + end):
        raise InputError(
            "strike_start and strike_end are both needed, for a strike that is an average."
        )
    first, last = clock.years("strike_start", [start, end]).tolist()
    if first > last + SAME_TIME:
        raise InputError("strike_start is after strike_end.")
    if last > book.numbers["expiry"][row] + SAME_TIME:
        raise InputError("strike_end is after expiry.")
    if book.floating[row]:
        raise InputError(
            "strike_start is given, so the strike is that average. Leave strike_type blank."
        )
    if np.ndim(book.fixings.at(row)):
        raise InputError(
            "fixings is a list, so the strike's window has none. Give a frequency or a count."
        )
    return start, end


def _known(given: _Row, averages: list[_Average], weights: list[float]) -> float:
    """What has fixed of the row's own average, from the history or else from `past_average`."""
    book, row = given[:2]
    shares, stated = np.array([a.shares for a in averages]), book.numbers["past_average"][row]
    alike = np.ptp(shares, axis=0) < 1e-12
    if not (missing := next((a.missing for a in averages if a.missing), "")):
        sums = np.dot(weights, [a.sums for a in averages])
        if means := (sums / np.where(shares[0] == 0, 1, shares[0]))[
            alike & (shares[0] != 0)
        ].tolist():
            set_past_average(book, np.array([row]), means)
        return float(sums[0])
    if math.isnan(stated):
        other = " Or give past_average." * bool(alike[0] and missing == _UNDATED)
        raise InputError(f"trade {book.text('id', row)}".strip() + f" needs {missing}{other}")
    if not alike[0]:
        raise InputError(
            f"the legs have fixed unequal shares, so past_average will not do. They need {missing}"
        )
    return float(shares[0, 0] * stated)


def _average(
    given: _Row, asset: Asset, calendar: str, start: float, end: float, own: bool
) -> _Average:
    """`own` is false for the strike's."""
    book, row, clock = given[:3]
    if isinstance(days := book.fixings.at(row), str):
        days = scheduled_days(days, start, end, calendar, clock)
    elif isinstance(days, int):
        first, last = clock.years("start", [start, end]).tolist()
        if first > last + SAME_TIME:
            raise InputError("start is after the averaging ends. Start it sooner.")
        if not days:
            share = min(-first / max(last - first, SAME_TIME), 1.0) if first < -SAME_TIME else 0.0
            _require_vols(asset, np.array([max(first, 0.0), last]))
            window = Continuous(start=first, end=last, past_average=0.0)
            return _Average(window, (share, share), (0.0, 0.0), _UNDATED if share else "")
        days = np.asarray(Discrete.evenly(days, last, first).times)
    return _fixed(
        given, asset, days, weights_for(book, row, days.size) if own else np.ones(days.size)
    )


_UNDATED = "what has fixed so far. Give dated fixings, and their prices with --history."


def _fixed(given: _Row, asset: Asset, days: Floats, weights: Floats) -> _Average:
    book, row, clock, history, _ = given
    times, weights = clock.years("fixings", days), weights / weights.sum()
    before = (times < -SAME_TIME) & (weights != 0)
    due, values, missing = (times <= 0) & (weights != 0), np.full(days.size, math.nan), ""
    if history is None or (days <= MOST_YEARS).any() or not asset.name:
        missing = _UNDATED if before.any() else ""
    else:
        series = {asset.name: history.prices(asset.name, days[due])}
        if asset.foreign:
            series |= _past_rates(given, history, asset, days[due], before[due])
        values[due] = np.prod(list(series.values()), axis=0)
        for name, prices in reversed(series.items()):
            if (gaps := days[due][np.isnan(prices) & before[due]]).size:
                more = and_more(gaps.size - 1)
                missing = (
                    f"the fixing of {name} on {day_text(gaps.min())}{more}, which the history "
                    f"lacks. {history.advice(name)}"
                )
            for text in history.doubts(name, days[due]):
                book.note([row], text)
    fixed = before if missing else before | ~np.isnan(values)
    _require_vols(asset, times[(times > 0) & (weights != 0)])
    schedule = Discrete(
        times=np.where(fixed, np.minimum(times, JUST_PAST), times),
        weights=weights,
        past_average=0.0,
    )
    shares, sums = ((x[fixed].sum(), x[before].sum()) for x in (weights, weights * values))
    return _Average(schedule, shares, sums, missing)


def _past_rates(
    given: _Row, history: History, asset: Asset, days: Floats, before: Flags
) -> dict[str, Floats]:
    """The price of the asset's currency in the payoff's, under the name that the user gave it."""
    book, row = given[:2]
    currencies, spot = {asset.foreign, book.currency[row]}, spot_of(given.model, asset.fx)
    name = history.pair(currencies)
    name = name or next("".join(pair) for pair in book.pairs.at(row) if {*pair} == currencies)
    if ((rates := history.prices(name, days)) <= 0).any():
        raise InputError(f"the history has a rate of {name} that is not above 0.")
    rates = rates if name.startswith(asset.foreign) else 1 / rates
    for last in rates[~np.isnan(rates)][-1:]:
        if abs(math.log(last / spot)) > max(3 * abs(math.log(last * spot)), 0.05):
            book.note(
                [row], f"the history of {name} is nearer the inverse of its spot than its spot"
            )
    return {name: np.where(np.isnan(rates) & ~before, spot, rates)}


def _require_vols(asset: Asset, times: Floats) -> None:
    if isinstance(asset.vols, ContractVols) and times.size and times.max() > 0:
        asset.vols.require(times.min(), times.max())
