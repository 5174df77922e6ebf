"""Legs that all follow one price: as a `OneFactorSum`, or if that price is normal, as its law."""

from typing import NamedTuple

from asian_xp_backends import Array, Backend

from ..._batches import Trade
from ..._fields import SAME_TIME, join, positive
from .. import market
from ..one_factor import OneFactorSum, mean_decay
from ..timeline import steps, still_to_come
from . import assets
from .legs import Holding, Legs, Schedule, in_order, known_part, legs_of, schedule_of


class NormalSum(NamedTuple):
    """`price = discount * E[(mean + sqrt(variance) * Z)^+]`, with a put's sign in the mean."""

    mean: Array
    variance: Array
    loads: Array
    """`(periods, batch)`: the variance that each period's shock adds."""
    discount: Array


class _Path(NamedTuple):
    times: Array
    """`(periods, batch)`: every leg's times, and the knots of the curves."""
    variance: Array
    """Of each period alone."""
    lump: Array
    """The units that fix at its end."""
    spread: Array | None
    """The units that fix evenly through it."""
    cash: Array
    schedules: list[Schedule]


def legs_sum(backend: Backend, trade: Trade) -> OneFactorSum:
    """Its `spot` is the sum of the sizes of the holdings, and all that moves is in proportion."""
    xp, legs = backend.xp, legs_of(backend, trade)
    path, holding = _path(backend, legs), legs.holdings[0]

    def forward(times: Array) -> Array:
        found = assets.forwards(backend, holding.asset, times)[0, ...] / legs.scale
        return found * assets.forwards(backend, holding.fx, times)[0, ...] if holding.fx else found

    lump, flow, growth = path.lump * forward(path.times), None, None
    if path.spread is not None:
        # Read inside the period, since a strip's price jumps at its ends.
        lengths = steps(backend, path.times)
        early, late = (forward(path.times - share * lengths) for share in (0.75, 0.25))
        growth = 2 * xp.log(positive(xp, late) / positive(xp, early))
        flow = path.spread * late * xp.exp(growth / 4) * mean_decay(xp, growth)
    today, cash = path.times <= SAME_TIME, path.cash / legs.scale
    variance = backend.running_sum(path.variance)
    if (shifts := holding.asset.shifts) is not None:
        soon = xp.full_like(path.times[:1, :], SAME_TIME)
        variance = variance - shifts.lapse * _variances(backend, legs, soon) / SAME_TIME
    return OneFactorSum(
        variance=variance,
        lump=xp.where(today, 0.0, lump),
        flow=flow,
        growth=growth,
        constant=cash + xp.sum(xp.where(today, lump, 0.0), axis=0),
        cash=cash,
        sign=legs.sign,
        spot=legs.scale,
        discount=legs.discount,
    )


def normal_sum(backend: Backend, trade: Trade) -> NormalSum:
    xp, legs = backend.xp, legs_of(backend, trade)
    path, asset = _path(backend, legs), legs.holdings[0].asset
    mean = path.cash
    for holding, schedule in zip(legs.holdings, path.schedules, strict=True):
        times, weight = schedule.samples(backend)
        prices = assets.forwards(backend, asset, times)[0, ...]
        mean = mean + holding.weight[0, :] * xp.sum(weight * prices, axis=0)
    spread = 0.0 if path.spread is None else path.spread
    units = still_to_come(backend, path.lump + spread)
    loads = ((units - spread / 2) ** 2 + spread * spread / 12) * path.variance
    variance = xp.sum(loads, axis=0)
    if asset.shifts is not None:
        # The lapse is taken here, at the very start, and not through the first period.
        later = units[0, :] - xp.sum(xp.where(path.times > SAME_TIME, 0.0, path.lump), axis=0)
        soon = xp.full_like(path.times[:1, :], SAME_TIME)
        lost = (later * assets.vols(backend, asset, soon)[0, 0, :]) ** 2 * asset.shifts.lapse
        variance = variance - lost + units[0, :] ** 2 * asset.shifts.spot_covariance[0, 0, :]
    return NormalSum(legs.sign * mean, variance, loads, legs.discount)


def _path(backend: Backend, legs: Legs) -> _Path:
    xp, first = backend.xp, legs.holdings[0]
    knots = [*first.asset.knots(), *(first.fx.knots() if first.fx else ())]
    shared = {id(h.averaging): h.averaging for h in legs.holdings}
    by_id = {
        k: schedule_of(backend, a, first.asset.expiry, tuple(knots)) for k, a in shared.items()
    }
    pairs = [(holding, by_id[id(holding.averaging)]) for holding in legs.holdings]
    # Without a flow, only the vols' knots matter, and only to the product of two vols.
    extra = [xp.maximum(k, 0.0) for k in knots] if first.fx else []
    times, order = in_order(backend, [schedule.times for _, schedule in pairs] + extra)
    lumps = [holding.weight * schedule.weight for holding, schedule in pairs]
    lump = join(backend, *lumps, *map(xp.zeros_like, extra))
    spreads = [_spread(backend, *pair, times) for pair in pairs if pair[1].spread is not None]
    return _Path(
        times=times,
        variance=_variances(backend, legs, times),
        lump=lump if order is None else backend.gather(lump, order),
        spread=sum(spreads[1:], spreads[0]) if spreads else None,
        cash=sum((known_part(backend, legs, *pair) for pair in pairs), legs.cash),
        schedules=[schedule for _, schedule in pairs],
    )


def _spread(backend: Backend, holding: Holding, schedule: Schedule, times: Array) -> Array:
    xp, start, end = backend.xp, schedule.times[:1, :], schedule.times[-1:, :]
    density = xp.sum(schedule.spread, axis=0) / positive(xp, end - start)
    inside = xp.where(times <= start, start, xp.where(times >= end, end, times))
    return holding.weight * density * steps(backend, inside - start)


def _variances(backend: Backend, legs: Legs, times: Array) -> Array:
    asset, fx = legs.holdings[0].asset, legs.holdings[0].fx
    if fx is None:
        return steps(backend, market.variance(backend, asset.model.vol, times))
    assert legs.correlation is not None
    own, other = (assets.vols(backend, a, times)[0, ...] for a in (asset, fx))
    correlation = legs.correlation[:, asset.numbers.start, fx.numbers.start]
    return (own * own + other * other + 2 * correlation * own * other) * steps(backend, times)
