"""Geometric averages, which are lognormal and so have a formula."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from asian_xp_backends import Array, Arrays, Backend, register_pytree

from .._batch import Batch, Trade, map_trades
from .._geometric import geometric_law
from .._method import Job, Method, Quote, SpotRisk
from .._timeline import timeline
from ..contracts import FloatingStrikeAsian


@dataclass(frozen=True)
class ClosedForm(Method):
    """Exact prices for geometric averages, with fixed or floating strikes. `.error` is 0."""

    def _objection(self, trade: Trade) -> str | None:
        return None if trade.contract.averaging.geometric else "prices geometric averages only"

    def _run(self, batch: Batch, job: Job) -> Arrays:
        return batch.backend.run(_run_all, (batch.shape, job), batch.trade)


register_pytree(ClosedForm, (), ())


def _run_all(backend: Backend, settings: tuple[tuple[int, ...], Job], trade: Trade) -> Arrays:
    shape, job = settings

    def tile(part: Trade) -> Arrays:
        return job(backend, part, _quote)[0]

    return map_trades(Batch(backend, trade, shape), tile, 16 * (trade.length() + 3), job.scalar)


def _quote(backend: Backend, trade: Trade, layout: Any = None, risk: bool = False) -> Quote:
    xp = backend.xp
    contract = trade.contract
    line = timeline(backend, trade)
    law = geometric_law(backend, line)
    sign, floating = 2 * contract.call - 1, isinstance(contract, FloatingStrikeAsian)
    if isinstance(contract, FloatingStrikeAsian):
        final = contract.multiplier * xp.exp(line.log_forward[-1, :])
        get, give, bend = exchange(backend, final, law.mean, law.relative_variance, sign)
    else:
        strike = contract.strike / line.spot
        get, give, bend = exchange(backend, law.mean, strike, law.variance, sign)
    value = line.spot * line.discount * xp.where(get <= give, 0.0, get - give)
    quote = Quote(value, xp.zeros_like(value))
    if not risk:
        return quote

    def spot_slopes(power: Array) -> Arrays:
        """Delta and gamma, if the average is proportional to this power of spot."""
        a, b = (1.0, power) if floating else (power, 0.0)
        gamma = a * (a - 1) * get - b * (b - 1) * give + (a - b) * (a - b) * bend
        return line.discount * (a * get - b * give), line.discount * gamma / line.spot

    moving = spot_slopes(1 - line.past_weight)
    held = spot_slopes(1 - line.past_weight - line.today_weight)
    return quote._replace(risk=SpotRisk._make((*moving, quote.error, *held)))


def exchange(backend: Backend, get: Array, give: Array, variance: Array, sign: Array) -> Arrays:
    """The two legs of `E[(sign * (X - Y))^+]`, for lognormals with these means (Margrabe).

    The value is the first less the second. The third result is `get^2` times its second
    derivative in `get`. `variance` is that of `log(X / Y)`. One mean may be zero or negative.
    """
    xp = backend.xp
    uncertain = (variance > 1e-30) & (get > 0) & (give > 0)
    deviation = xp.sqrt(xp.where(uncertain, variance, 1.0))
    moneyness = xp.log(xp.where(uncertain, get, 1.0) / xp.where(uncertain, give, 1.0)) / deviation
    upper, lower = moneyness + deviation / 2, moneyness - deviation / 2
    exercised = xp.astype(sign * (get - give) > 0, deviation.dtype)
    legs = (
        sign * mean * xp.where(uncertain, backend.normal_cdf(sign * d), exercised)
        for mean, d in ((get, upper), (give, lower))
    )
    density = xp.exp(-upper * upper / 2) / math.sqrt(2 * math.pi)
    return *legs, xp.where(uncertain, get * density / deviation, 0.0)
