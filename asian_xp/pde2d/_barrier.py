"""Fit the price grid to a barrier: when it stands still, where it ends, and where it gathers."""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Backend, Namespace

from .._batches import Trade
from .._fields import join, positive
from .._lowering import market
from .._lowering.events import Events
from .._lowering.payoffs import is_continuous, is_hit
from .._lowering.timeline import steps
from ..contracts import Continuous, Discrete
from ..models import Black
from ._axes import Axis

# Widths of the barrier's focus, in standard deviations. They were tuned on random contracts.
_AT_FIXINGS, _AT_WALL = 1.0, 0.4
_ON_AVERAGE = {Discrete: 0.4, Continuous: 0.08}
_STILL = 1.0
"""The most standard deviations that the forward may cross on a grid that need not stand still."""


class MovingFrame(NamedTuple):
    """The grid moves with the forward, but stands still while the forward's log is between `low`
    and `high`. Drift across a grid costs accuracy, so it stands only as long as a barrier needs."""

    low: Array
    high: Array
    wall: Array
    """1 where the grid ends above on a continuous barrier, -1 below, and otherwise 0."""

    def slip(self, xp: Namespace, growth: Array) -> Array:
        """How far the forward has moved across the grid."""
        return self._within(xp, growth) - self._within(xp, xp.zeros_like(self.low))

    def stands(self, growth: Array) -> Array:
        return (growth >= self.low) & (growth <= self.high)

    def place(self, xp: Namespace, level: Array) -> Array:
        """Where the log of a price is on the grid, while that stands still."""
        return level - self._within(xp, xp.zeros_like(self.low))

    def _within(self, xp: Namespace, growth: Array) -> Array:
        above = xp.where(growth < self.high, growth, self.high)
        return xp.where(growth > self.low, above, self.low)


def fit_barrier(
    backend: Backend, trade: Trade, line: Events, prices: Axis, deviation: Array, profile: Array
) -> tuple[MovingFrame, Axis, Array]:
    """The frame, the axis in it, and where the option is surely knocked out."""
    xp, barrier, (down, up) = backend.xp, trade.barrier, prices[:2]
    level = xp.log(positive(xp, barrier.level) / market.spot(backend, trade.asset_model))
    gaps, side, hit = level - line.growth, 2 * barrier.up - 1, is_hit(backend, trade, line)
    least, most = xp.min(gaps, axis=0), xp.max(gaps, axis=0)
    if is_continuous(trade) and trade.contract.exercise is None:  # the forward goes far through it
        hit = hit | xp.where(side > 0, least < 1.5 * down, most > 1.5 * up)
    near = ~hit & (least < up) & (most > down)
    if is_continuous(trade):
        side = xp.where(near, side, 0.0)
        frame, centre, narrow = _wall(backend, line, prices, deviation, level, side)
    elif barrier.on == "spot":
        # A futures strip moves only by its jumps, which no grid could stand still through.
        still = near & (most - least < _STILL * deviation) & (not isinstance(trade.model, Black))
        far = xp.where(still, math.inf, xp.zeros_like(level))
        frame = MovingFrame(-far, far, xp.zeros_like(level))
        places = gaps + frame.slip(xp, line.growth)
        centre, narrow = _watched(backend, line, gaps, places, deviation, profile)
    else:
        frame = MovingFrame._make([xp.zeros_like(level)] * 3)
        centre = level - xp.sum(line.growth * steps(backend, line.weight), axis=0)
        narrow = _ON_AVERAGE[type(trade.contract.averaging)] * deviation
        if isinstance(trade.contract.averaging, Discrete):  # the first average is the price itself
            first = line.fixing & (line.weight == steps(backend, line.weight))
            early = _watched(backend, line._replace(fixing=first), gaps, gaps, deviation, profile)
            sharp = early[1] < narrow / 4
            centre, narrow = xp.where(sharp, early[0], centre), xp.where(sharp, early[1], narrow)

    slip = frame.slip(xp, line.growth)
    least, most = xp.min(slip, axis=0), xp.max(slip, axis=0)
    fitted = prices._replace(
        low=xp.where(frame.wall < 0, centre, down + least),
        high=xp.where(frame.wall > 0, centre, up + most),
        width=prices.width + xp.minimum(most - least, up - down) / 2,
        other_focus=xp.where(near, centre, prices.other_focus),
        other_width=xp.where(near, narrow, prices.other_width),
    )
    return frame, fitted, hit


def _wall(
    backend: Backend, line: Events, prices: Axis, deviation: Array, level: Array, side: Array
) -> tuple[MovingFrame, Array, Array]:
    """The grid stands for every step that starts or ends within reach of a continuous barrier."""
    xp, towards = backend.xp, side * line.growth
    close = side * level - towards < xp.where(side > 0, prices.high, -prices.low)
    close = close | join(backend, close[1:, :], close[-1, :])
    close = close | join(backend, close[0, :], close[:-1, :])
    # The margin keeps nodes off the edge, where a move in rates would meet a kink.
    edge = xp.min(xp.where(close, towards, 1e9), axis=0) - 0.05 * deviation
    low = xp.where(side < 0, -math.inf, side * edge)
    high = xp.where(side > 0, math.inf, side * edge)
    frame = MovingFrame(low, high, side)
    # A forward that leaves the barrier behind makes a thin layer along it.
    away = -xp.min(towards, axis=0) / deviation
    return frame, frame.place(xp, level), _AT_WALL * deviation / xp.maximum(away, 1.0)


def _watched(
    backend: Backend, line: Events, gaps: Array, places: Array, deviation: Array, profile: Array
) -> tuple[Array, Array]:
    """Where paths are likely to meet a barrier on the fixings, and how sharply."""
    xp = backend.xp
    seen = line.fixing & (line.times > line.times[:1, :])
    spreads = deviation * xp.maximum(profile, 1e-3)
    squares = xp.where(seen, (gaps / spreads) ** 2, 1e12)
    odds = xp.exp((xp.min(squares, axis=0) - squares) / 2)
    odds = odds / xp.sum(odds, axis=0)
    centre = xp.sum(odds * places, axis=0)
    scatter = xp.sqrt(xp.sum(odds * (places - centre) ** 2, axis=0))
    watches = xp.sum(xp.astype(line.fixing, gaps.dtype), axis=0)
    narrow = _AT_FIXINGS * deviation / xp.sqrt(xp.clip(watches, 2.0, 400.0))
    # Little time smooths the step that an early fixing leaves.
    early = xp.min(xp.where(seen, spreads * (1 + squares / 16), math.inf), axis=0)
    return centre, xp.minimum(narrow, early) + scatter
