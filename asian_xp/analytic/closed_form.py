"""Geometric averages, which are lognormal and so have a formula."""

from __future__ import annotations

from dataclasses import dataclass

from asian_xp_backends import Array, Arrays, Backend

from .._batch import Batch, Trade, map_trades
from .._market import positive
from .._method import Method
from .._timeline import steps, still_to_come, timeline
from ..contracts import FloatingStrikeAsian


@dataclass(frozen=True)
class ClosedForm(Method):
    """Exact prices for geometric averages, with fixed or floating strikes. `.error` is 0."""

    def _refusal(self, trade: Trade) -> str | None:
        if trade.contract.averaging.geometric:
            return None
        return "ClosedForm prices geometric averages only. For an arithmetic one, use PDE()."

    def _price(self, batch: Batch) -> Arrays:
        return batch.backend.run(_price_all, batch.shape, batch.trade)


def _price_all(backend: Backend, shape: tuple[int, ...], trade: Trade) -> Arrays:
    def tile(part: Trade) -> Arrays:
        value = geometric_price(backend, part)
        return value, backend.xp.zeros_like(value)

    return map_trades(Batch(backend, trade, shape), tile, 4 * (trade.length() + 3))


def geometric_price(backend: Backend, trade: Trade) -> Array:
    xp = backend.xp
    contract = trade.contract
    line = timeline(backend, trade)
    variance = steps(backend, line.variance)
    spread = 0.0 if line.spread is None else line.spread
    weight = line.weight + spread
    # The average's mean exposure to each period's shock, and the variance about that mean.
    exposure = still_to_come(backend, weight) - spread / 2
    within = spread * spread / 12

    drift = weight * line.log_forward - exposure * variance / 2
    if line.growth is not None:
        drift = drift - spread * line.growth / 2
    own_variance = xp.sum((exposure * exposure + within) * variance, axis=0)
    known = line.past_weight * xp.log(positive(xp, line.past_average))
    average = xp.exp(known + xp.sum(drift, axis=0) + own_variance / 2)

    sign = 2 * contract.call - 1
    if isinstance(contract, FloatingStrikeAsian):
        final = contract.multiplier * xp.exp(line.log_forward[-1, :])
        relative = xp.sum(((1 - exposure) * (1 - exposure) + within) * variance, axis=0)
        value = exchange(backend, final, average, relative, sign)
    else:
        value = exchange(backend, average, contract.strike / line.spot, own_variance, sign)
    return line.spot * line.discount * value


def exchange(backend: Backend, get: Array, give: Array, variance: Array, sign: Array) -> Array:
    """`E[(sign * (X - Y))^+]` for lognormals with means `get` and `give` (Margrabe).

    `variance` is that of `log(X / Y)`. One mean may be zero or negative.
    """
    xp = backend.xp
    uncertain = (variance > 1e-30) & (get > 0) & (give > 0)
    deviation = xp.sqrt(xp.where(uncertain, variance, 1.0))
    moneyness = xp.log(xp.where(uncertain, get, 1.0) / xp.where(uncertain, give, 1.0)) / deviation
    received = get * backend.normal_cdf(sign * (moneyness + deviation / 2))
    given = give * backend.normal_cdf(sign * (moneyness - deviation / 2))
    value = sign * xp.where(uncertain, received - given, get - give)
    return xp.where(value <= 0, 0.0, value)
