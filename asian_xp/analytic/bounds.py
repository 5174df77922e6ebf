"""Bounds on the price from conditioning on one normal variable, after Rogers and Shi (1995).

For one asset the variable is the log of the geometric average, or of its ratio to the final price.
For a basket it is the payoff's gradient where every price is at its median.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from asian_xp_backends import Array, Backend, accumulate

from .._batches import BY_LEGS, Trade
from .._fields import positive, root, widen
from .._lowering import conditioning, integral
from .._lowering.conditioning import REACH, ExerciseRegion, flat
from .._lowering.integral import NODES, LognormalIntegral, count_terms, lognormal_integral, merged
from .._lowering.one_factor import mean_decay
from .._lowering.sums.dense import DenseSum
from .._solving import method
from ._approximation import Approximation

MAX_TERMS = 4_000
_POINTS = 32


@method
class LowerBound(Approximation):
    """A lower bound on the price of an option on an arithmetic average or a basket.

    Following Rogers and Shi (1995), it is what the option would be worth if the holder had to
    decide on exercise from one normal variable alone. It takes no arguments, and its `.error` is
    NaN.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3)
    >>> print(ax.price(option, model, ax.LowerBound()).value.round(3))  # the price is 10.210
    10.209
    """

    def _integral_width(self, trade: Trade) -> int:
        return 40 * count_terms(trade) + trade.assets() ** 2

    def _of_integral(self, backend: Backend, trade: Trade) -> Array:
        terms = lognormal_integral(backend, trade, weighted=True)
        return terms.scale * _lower(backend, _condition(backend, terms))[0]

    def _of_dense(self, backend: Backend, terms: DenseSum) -> Array:
        value = _lower(backend, _condition_dense(backend, terms))[0] - terms.merging_error(backend)
        return backend.xp.where(value < 0, 0.0, value)


@method
class UpperBound(Approximation):
    """An upper bound on the price of an option on an arithmetic average or a basket.

    It adds to `LowerBound` the most that the variance left by conditioning can be worth. That is
    Scarf's bound at each value of the normal variable, so the result is never above Rogers and
    Shi's upper bound. It takes no arguments, and its `.error` is NaN.

    Its cost is quadratic in the number of fixings times the number of assets, so that product is
    limited to 4,000.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3)
    >>> print(ax.price(option, model, ax.UpperBound()).value.round(3))  # the price is 10.210
    10.217
    """

    def _refusal(self, trade: Trade) -> str | None:
        refusal = super()._refusal(trade)
        if refusal or trade.kind() in BY_LEGS or count_terms(trade) <= MAX_TERMS:
            return refusal
        return (
            f"takes up to {MAX_TERMS:,} fixings times assets, and this has {count_terms(trade):,}"
        )

    def _integral_width(self, trade: Trade) -> int:
        return max(count_terms(trade), 3 * _POINTS) * count_terms(trade)

    def _of_integral(self, backend: Backend, trade: Trade) -> Array:
        terms = lognormal_integral(backend, trade, weighted=True)
        given = _condition(backend, terms)
        return terms.scale * _upper(backend, given, _kernel(backend, terms, given))

    def _of_dense(self, backend: Backend, terms: DenseSum) -> Array:
        given = _condition_dense(backend, terms)
        kernel = backend.xp.expm1(terms.covariance - given.slopes.mT * given.slopes)
        return _upper(backend, given, kernel) + terms.merging_error(backend)


class _Conditioned(NamedTuple):
    """Arrays are `(batch, dates, assets)`. The periods' ends come first, then their nodes."""

    amounts: Array
    constant: Array
    slopes: Array
    clock: Array


def _condition_dense(backend: Backend, terms: DenseSum) -> _Conditioned:
    xp, amounts = backend.xp, terms.amounts[:, None, :]
    variances = terms.variances(backend)[:, None, :]
    weights = amounts * xp.exp(-variances / 2)
    slopes = weights @ terms.covariance
    variance, noise = (
        xp.sum(part, axis=2)[:, :, None]
        for part in (weights * slopes, weights * weights * variances)
    )
    usable = variance > 8 * float(xp.finfo(amounts.dtype).eps) * noise
    slopes = xp.where(usable, slopes / positive(xp, root(xp, variance)), 0.0)
    return _Conditioned(amounts, terms.constant, slopes, None)


def _condition(backend: Backend, terms: LognormalIntegral) -> _Conditioned:
    xp, start = backend.xp, integral.at_start(backend.xp, terms.clock)
    length, assets = terms.clock - start, terms.covariance.shape[0]
    covariance = xp.permute_dims(terms.covariance, (2, 0, 1))
    weights = terms.weights
    if not weights:
        own = xp.linalg.diagonal(covariance).mT
        weights = (terms.lump * xp.exp(-own * terms.clock / 2),)
        if terms.flow is not None:
            weights += (terms.flow * xp.exp(-own * (start + length / 2) / 2),)
    lumps, flows = weights if len(weights) == 2 else (weights[0], 0 * weights[0])
    # The variable's exposure to a period's shocks falls steadily through it, by the flow.
    opening = accumulate(backend, lumps + flows, 0, backward=True)
    mean = opening - flows / 2
    exposure = accumulate(backend, mean * length, 0)
    amounts, clock = terms.lump, terms.clock
    if terms.flow is not None:
        nodes, shares = integral.nodes_in_periods(backend, length.dtype)
        exposed = integral.at_start(xp, exposure)
        parts = start, length, opening, flows, exposed, terms.flow, terms.growth
        begins, lasts, opens, falls, before, flow, growth = (p[1:, None, ...] for p in parts)
        density = xp.exp(growth * (nodes - 1)) / mean_decay(xp, growth)
        inner = (
            flow * shares * density,
            begins + lasts * nodes,
            before + lasts * nodes * (opens - falls * nodes / 2),
        )
        pairs = zip((amounts, clock, exposure), inner, strict=True)
        amounts, clock, exposure = (_stack(backend, ends, merged(xp, more)) for ends, more in pairs)

    parts = terms.sign * amounts, terms.constant, clock, exposure, mean, flows, length
    size = max(part.shape[-1] for part in parts)
    amounts, clock, exposure, mean, flows, length = (
        xp.permute_dims(widen(backend, part, size), (2, 0, 1)) for part in parts if part.ndim == 3
    )
    variance = (mean @ covariance) * mean + (flows @ covariance) * flows / 12
    variance, spread = (conditioning.total(xp, v * length) for v in (variance, xp.abs(mean)))
    # Where the variable cancels out, what is left of it is rounding.
    noise = (
        4 * assets * float(xp.finfo(variance.dtype).eps) * xp.max(flat(xp, xp.abs(mean)), axis=1)
    )
    usable = variance > noise * spread * xp.max(flat(xp, covariance), axis=1)
    scale = xp.where(usable, 1 / positive(xp, root(xp, variance)), 0.0)[:, None, None]
    constant = widen(backend, terms.sign * terms.constant, size)
    return _Conditioned(amounts, constant, (exposure @ covariance) * scale, clock)


def _stack(backend: Backend, first: Array, second: Array) -> Array:
    size = max(first.shape[-1], second.shape[-1])
    return backend.xp.concat([widen(backend, first, size), widen(backend, second, size)])


def _lower(backend: Backend, given: _Conditioned) -> tuple[Array, ExerciseRegion]:
    xp, fixed = backend.xp, backend.constant(given)
    region = conditioning.exercise_region(backend, fixed, fixed.slopes)
    # The edges are optimal, so only second derivatives see them move: by one step of Newton's.
    edges = conditioning.newton(xp, given, given.slopes, region.edges)
    settled = (region.jumps != 0) & (xp.abs(edges - region.edges) < 0.1)
    region = region._replace(edges=xp.where(settled, edges, region.edges))
    chances = conditioning.chances(backend, given.slopes, region)
    value = conditioning.exercise_value(xp, given, *chances)
    return xp.where(value < 0, 0.0, value), region


def _upper(backend: Backend, given: _Conditioned, kernel: Array) -> Array:
    """Given the variable, the sum's variance is the `kernel`'s quadratic form in its terms."""
    xp, (lower, region) = backend.xp, _lower(backend, given)
    amounts = xp.concat([flat(xp, given.amounts), given.constant[:, None]], axis=1)
    certain = xp.all(amounts >= 0, axis=1) | xp.all(amounts <= 0, axis=1)
    value = lower + xp.where(certain, 0.0, _gap(backend, kernel, given, backend.constant(region)))
    most = xp.sum(xp.maximum(amounts, 0.0), axis=1)
    return xp.where(certain | (value < most), value, most)


def _kernel(backend: Backend, terms: LognormalIntegral, given: _Conditioned) -> Array:
    xp, (size, dates, assets), dtype = backend.xp, given.amounts.shape, given.amounts.dtype
    order = backend.table(_earlier, dtype, terms.clock.shape[0], dates)[:, None, :, None]
    rates = xp.permute_dims(terms.covariance, (2, 0, 1))[:, None, :, None, :]
    products = given.slopes[:, :, :, None, None] * given.slopes[:, None, None, :, :]
    exponents = xp.where(order == 0, 0.0, rates * given.clock[:, :, :, None, None] - products)
    return xp.reshape(2 * order * xp.expm1(exponents), (size, dates * assets, -1))


def _gap(backend: Backend, kernel: Array, given: _Conditioned, region: ExerciseRegion) -> Array:
    """The integral of `(sqrt(variance + mean^2) - |mean|) / 2`, which peaks at the edges."""
    xp, dtype, slopes = backend.xp, given.amounts.dtype, flat(backend.xp, given.slopes)
    edges = xp.where(region.jumps == 0, region.edges[:, :1], region.edges)
    low = xp.minimum(xp.min(backend.constant(slopes), axis=1), 0.0)[:, None] - REACH
    high = xp.maximum(xp.max(backend.constant(slopes), axis=1), 0.0)[:, None] + REACH
    cuts = xp.sort(xp.concat([low, edges, high], axis=1).mT, axis=0).mT[:, :, None]
    table, spans = backend.table(integral.gauss, dtype, _POINTS), cuts[:, 1:, :] - cuts[:, :-1, :]
    s = table[0, :]
    z = flat(xp, cuts[:, :-1, :] + spans * s * s * (3 - 2 * s))
    weights = flat(xp, spans * 6 * s * (1 - s) * table[1, :]) * xp.exp(-z * z / 2)

    grown = flat(xp, given.amounts)[:, None, :] * conditioning.growth(
        xp, slopes[:, None, :], z[:, :, None]
    )
    distance = xp.abs(xp.sum(grown, axis=2) + given.constant[:, None])
    variance = xp.maximum(xp.sum((grown @ kernel) * grown, axis=2), 0.0)
    excess = variance / positive(xp, root(xp, variance + distance * distance) + distance)
    return xp.sum(weights * excess, axis=1) / math.sqrt(8 * math.pi)


def _earlier(periods: int, dates: int) -> np.ndarray:
    """1 where the row's date is before the column's, and a half for the same date.

    Between a period's nodes it is Gauss's integration matrix, which takes a covariance's kink
    on the diagonal into account exactly.
    """
    ranks = np.r_[2 * np.arange(periods) + 1, 2 * (np.arange(dates - periods) // NODES + 1)]
    order: np.ndarray = (1 + np.sign(ranks - ranks[:, None])) / 2
    within = integral.shares_before(NODES)
    for first in range(periods, dates, NODES):
        order[first : first + NODES, first : first + NODES] = within
    return order
