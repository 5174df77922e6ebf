"""Any contract on averages as a list of holdings and a sum of cash, on one timeline.

This is the first step for `Basket`, `MultiLegAsian`, and the models that `timeline` does not read.
Arrays have the batch last, and no field of the tile is shared.
"""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from ..._batches import Trade
from ..._fields import SAME_TIME, as_matrices, join, positive
from ...contracts import Asian, Averaging, Basket, Discrete, FixedStrikeAsian, MultiLegAsian
from ...models import MultiBlackScholes, SeveralAssets
from ..timeline import window_periods
from . import assets
from .assets import Asset

_GAUSS = 0.5 - math.sqrt(1 / 12)


class Holding(NamedTuple):
    averaging: Averaging
    weight: Array
    """`(assets, batch)`."""
    asset: Asset
    fx: Asset | None = None
    fx_averaging: Averaging | None = None


class Legs(NamedTuple):
    """A call pays the holdings, less the strike, plus a basket's past."""

    holdings: list[Holding]
    cash: Array
    own_pasts: bool
    """Whether each holding's past is its own, and is not in `cash`."""
    correlation: Array | None
    """`(batch, assets, assets)`."""
    sign: Array
    scale: Array
    """The sum of the sizes of the holdings, or for an Asian option spot."""
    discount: Array


class Schedule(NamedTuple):
    """An average from today on. A fixing today is one like any other."""

    times: Array
    """`(n, batch)`, ascending: the fixings, or the edges of a continuous average's periods."""
    weight: Array
    """Of the fixing at each time."""
    spread: Array | None
    """The weight that fixes evenly through the period up to each time."""
    past: Array
    """What has fixed, times its weight."""

    def samples(self, backend: Backend) -> Arrays:
        """Times and weights that average a price. A period has Gauss's two, the earlier first."""
        if self.spread is None:
            return self.times, self.weight
        starts, ends = self.times[:-1, :], self.times[1:, :]
        inset, half = _GAUSS * (ends - starts), (self.spread[1:, :] + self.weight[:-1, :]) / 2
        return join(backend, starts + inset, ends - inset), join(backend, half, half)


def legs_of(backend: Backend, trade: Trade) -> Legs:
    xp, trade = backend.xp, trade.widened(backend)
    contract, model, _ = trade
    every = assets.assets_of(backend, trade)
    first, one = every[0], xp.ones_like(contract.expiry[None, :])

    def asset(number: int) -> Asset:
        return first.one(number) if isinstance(model, MultiBlackScholes) else every[number]

    if isinstance(contract, MultiLegAsian):
        cash, holdings = -contract.strike, []
        for leg in contract.legs:
            fx = None if leg.fx is None else asset(leg.fx)
            weight = leg.weight[None, :]
            holdings.append(Holding(leg.averaging, weight, asset(leg.asset), fx, leg.fx_averaging))
    elif isinstance(contract, Basket):
        parts = (contract.weights[own.numbers.start : own.numbers.stop, :] for own in every)
        holdings = [Holding(trade.averaging, *pair) for pair in zip(parts, every, strict=True)]
        cash = schedule_of(backend, trade.averaging, first.expiry).past - contract.strike
    elif isinstance(contract, FixedStrikeAsian):
        cash, holdings = -contract.strike, [Holding(contract.averaging, one, first)]
    else:
        contract = trade.asian
        final = Discrete._trusted(times=first.expiry[None, :], weights=None, past_average=None)
        cash, holdings = 0 * contract.expiry, [Holding(contract.averaging, -one, first)]
        holdings.append(Holding(final, contract.multiplier[None, :], first))  # type: ignore[union-attr]

    sizes = [one * assets.spots(backend, first)]
    if not isinstance(contract, Asian):
        sizes = [h.weight * assets.spots(backend, h.asset) for h in holdings]
        rates = [assets.spots(backend, h.fx) if h.fx else one for h in holdings]
        sizes = [size * rate for size, rate in zip(sizes, rates, strict=True)]
    correlation = None
    if isinstance(model, SeveralAssets):
        correlation = as_matrices(backend, model.correlation, every[-1].numbers.stop)
    return Legs(
        holdings=holdings,
        cash=cash,
        own_pasts=not isinstance(contract, Basket),
        correlation=correlation,
        sign=2 * contract.call - 1,
        scale=positive(xp, backend.constant(xp.sum(xp.abs(xp.concat(sizes)), axis=0))),
        discount=assets.discount(backend, trade, first),
    )


def schedule_of(
    backend: Backend, averaging: Averaging, expiry: Array, knots: Arrays = (), cuts: int = 1
) -> Schedule:
    """A continuous average is cut into `cuts` equal periods, and again at the knots."""
    xp, spread = backend.xp, None
    if isinstance(averaging, Discrete):
        times, weight = averaging.times, averaging.weights
        if weight is None:
            weight = xp.full_like(times, 1 / times.shape[0])
        else:  # padding may lie after expiry
            weight = weight / positive(xp, xp.sum(weight, axis=0))
            times = xp.where(times > expiry, expiry, times)
        past = xp.zeros_like(expiry)
        if averaging.past_average is not None:
            before = times < -SAME_TIME
            past = xp.sum(xp.where(before, weight, 0.0), axis=0)
            weight = xp.where(before, 0.0, weight)
        times = xp.where(times > SAME_TIME, times, 0.0)
    else:
        times, weight, spread, past, _ = window_periods(backend, averaging, knots, expiry, cuts)
    known = averaging.past_average
    return Schedule(times, weight, spread, past if known is None else past * known)


def known_part(backend: Backend, legs: Legs, holding: Holding, schedule: Schedule) -> Array:
    """What a holding adds to the cash: its past, and what is set aside for dividends."""
    known = schedule.past if legs.own_pasts else backend.xp.zeros_like(schedule.past)
    if holding.asset.dividends is not None:
        times, weight = schedule.samples(backend)
        known = known + backend.xp.sum(
            weight * assets.escrow(backend, holding.asset, times), axis=0
        )
    return known * holding.weight[0, :]


def in_order(backend: Backend, parts: list[Array]) -> tuple[Array, Array | None]:
    """Several ascending lists of times as one, and where in their join each entry was."""
    if len(parts) == 1:
        return parts[0], None
    times = join(backend, *parts)
    order = backend.xp.argsort(backend.constant(times), axis=0, stable=True)
    return backend.gather(times, order), order
