"""The average so far, and what exercise and barriers make of it, for methods that step in time.

Prices are over a `unit`. The batch is the last axis or, with `plane`, the last but one.
"""

from __future__ import annotations

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._batches import Trade
from .._fields import positive
from ..contracts import FloatingStrikeAsian
from . import market
from .events import Events


class Payoff(NamedTuple):
    """Exercise pays `on_average * average + on_price * price + cash`, if that is positive."""

    on_average: Array
    on_price: Array | None
    cash: Array | None
    geometric: bool

    def on_plane(self) -> Payoff:
        return Payoff._make((*(p if p is None else p[:, None] for p in self[:3]), self.geometric))

    def state(self, xp: Namespace, x: Array) -> Array:
        return xp.log(x) if self.geometric else x

    def average(self, xp: Namespace, total: Array, weight: Array, price: Array) -> Array:
        """From the running sum. With no weight yet, it is the price."""
        begun = weight > 1e-9
        mean = total * (1 / xp.where(begun, weight, 1.0))
        return xp.where(begun, xp.exp(mean) if self.geometric else mean, price)

    def gain(self, average: Array, price: Array) -> Array:
        other = self.cash if self.on_price is None else self.on_price * price
        return self.on_average * average + other


def payoff(trade: Trade, unit: Array) -> Payoff:
    contract = trade.asian
    sign, geometric = 2 * contract.call - 1, contract.averaging.geometric
    if isinstance(contract, FloatingStrikeAsian):
        return Payoff(-sign, sign * contract.multiplier, None, geometric)
    return Payoff(sign, None, -sign * contract.strike / unit, geometric)


def opening(backend: Backend, trade: Trade, line: Events, unit: Array) -> Arrays:
    """Today's price, the running sum with any fixing today, and the same without it."""
    xp, terms = backend.xp, payoff(trade, unit)
    price, known = market.spot(backend, trade.asset_model) / unit, trade.averaging.past_average
    past = xp.zeros_like(price)
    if known is not None:
        known = positive(xp, known / unit) if terms.geometric else known / unit
        past = line.past_weight * terms.state(xp, known)
    return price, past + line.before[0, :] * terms.state(xp, price), past


def watched(backend: Backend, trade: Trade, line: Events) -> Array:
    """The nodes at which the barrier is looked at."""
    barrier = trade.barrier
    if barrier.on == "average":
        return line.fixing | (line.averaged & (line.weight <= 1e-9))
    return line.fixing if barrier.watch == "fixings" else backend.xp.ones_like(line.fixing)


def is_hit(backend: Backend, trade: Trade, line: Events) -> Array:
    """Whether the barrier has been reached by today."""
    xp, barrier = backend.xp, trade.barrier
    spot, side = market.spot(backend, trade.asset_model), 2 * barrier.up - 1
    hit, now = barrier.hit != 0, watched(backend, trade, line)[0, :]
    if barrier.on == "spot":
        return hit | (now & (side * (spot - barrier.level) >= 0))
    price, total, _ = opening(backend, trade, line, spot)
    average = spot * payoff(trade, spot).average(xp, total, line.weight[0, :], price)
    hit = hit | (now & (side * (average - barrier.level) >= 0))
    if (known := trade.averaging.past_average) is not None:
        hit = hit | ((line.past_weight > 0) & (side * (known - barrier.level) >= 0))
    return hit


def is_continuous(trade: Trade) -> bool:
    """Whether a barrier on the spot is watched between nodes too."""
    barrier = trade.contract.barrier
    return barrier is not None and (barrier.on, barrier.watch) == ("spot", "continuous")


def without_barrier(trade: Trade) -> Trade:
    return trade._replace(contract=trade.contract._replace(barrier=None))
