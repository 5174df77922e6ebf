"""The two-moment lognormal approximation: Levy (1992), and Turnbull and Wakeman (1991)."""

from __future__ import annotations

import math

from asian_xp_backends import Array, Arrays, Backend, accumulate

from .._batches import Trade
from .._fields import positive
from .._lowering import integral
from .._lowering.geometric import exchange
from .._lowering.integral import LognormalIntegral, count_terms, lognormal_integral, merged
from .._lowering.one_factor import mean_decay
from .._lowering.sums.dense import DenseSum
from .._solving import method
from ..contracts import Discrete, FixedStrikeAsian
from ._approximation import Approximation

_NODES = 9
"""Enough for 1e-12 of spot while `vol^2 * period` is below about 5."""


@method
class MomentMatching(Approximation):
    """An approximation that takes an arithmetic average or a basket to be lognormal.

    The lognormal variable is given the same mean and variance. This is Levy's formula for a
    continuous average, and Turnbull and Wakeman's for a discrete one. For a spread or a floating
    strike, what is received and what is paid are two lognormal variables, and their covariance is
    matched too. It takes no arguments. It has no error estimate, so its `.error` is NaN.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3)
    >>> print(ax.price(option, model, ax.MomentMatching()).value.round(3))  # the price is 10.210
    10.278
    """

    def _integral_width(self, trade: Trade) -> int:
        return count_terms(trade) + trade.assets() ** 2

    def _of_integral(self, backend: Backend, trade: Trade) -> Array:
        xp, terms, contract = backend.xp, lognormal_integral(backend, trade), trade.contract
        today = terms.constant - terms.cash
        weighted = isinstance(trade.averaging, Discrete) and trade.averaging.weights is not None
        if isinstance(contract, FixedStrikeAsian) and not weighted:
            (get,), (own,) = _moments(backend, [terms])
            get = get + today
            variance = xp.log1p(own / positive(xp, get * get))
            return terms.scale * _value(backend, get, -terms.cash, variance, terms.sign)
        sides = [_side(backend, terms, sign) for sign in (1.0, -1.0)]
        (get, give), covariances = _moments(backend, sides)
        get, give = get + xp.maximum(today, 0.0), give + xp.where(today < 0, -today, 0.0)
        return terms.scale * _two_sides(backend, get, give, covariances, terms.cash, terms.sign)

    def _of_dense(self, backend: Backend, terms: DenseSum) -> Array:
        xp = backend.xp
        sides = xp.stack(
            [xp.where(sign * terms.amounts > 0, sign * terms.amounts, 0.0) for sign in (1, -1)],
            axis=1,
        )
        means, table = xp.sum(sides, axis=2), sides @ xp.expm1(terms.covariance) @ sides.mT
        covariances = table[:, 0, 0], table[:, 0, 1], table[:, 1, 1]
        return _two_sides(
            backend,
            means[:, 0],
            means[:, 1],
            covariances,
            terms.constant,
            xp.ones_like(terms.scale),
        )


def _two_sides(
    backend: Backend, get: Array, give: Array, covariances: Arrays, cash: Array, sign: Array
) -> Array:
    xp, (own, shared, other) = backend.xp, covariances
    # Cash is the strike of a side that stands alone, and otherwise joins its own.
    received = xp.where(give == 0, give != 0, (get == 0) | (cash > 0))
    get, give = get + xp.where(received, cash, 0.0), give - xp.where(received, 0.0, cash)
    parts = own, get * get, other, give * give, shared, get * give
    logs = [xp.log1p(parts[i] / positive(xp, parts[i + 1])) for i in (0, 2, 4)]
    return _value(backend, get, give, logs[0] + logs[1] - 2 * logs[2], sign)


def _value(backend: Backend, get: Array, give: Array, variance: Array, sign: Array) -> Array:
    xp, (first, second, _) = backend.xp, exchange(backend, get, give, variance, sign)
    return xp.where(xp.isfinite(variance), xp.where(first <= second, 0.0, first - second), math.nan)


def _side(backend: Backend, terms: LognormalIntegral, sign: float) -> LognormalIntegral:
    def part(amounts: Array) -> Array:
        return amounts if amounts is None else backend.xp.maximum(sign * amounts, 0.0)

    return terms._replace(lump=part(terms.lump), flow=part(terms.flow))


def _moments(backend: Backend, sides: list[LognormalIntegral]) -> tuple[Arrays, Arrays]:
    """The sides' means, and their covariances in the order of an upper triangle.

    A covariance is the integral of `q1 q2 d exp(variance)`, with `q` what is still to fix. That
    has no difference of large numbers, and no division by the carry.
    """
    xp, terms = backend.xp, sides[0]
    alone = terms.covariance.shape[0] == 1
    clock = terms.clock * terms.covariance if alone else terms.clock
    start = integral.at_start(xp, clock)
    length = clock - start
    tails = [accumulate(backend, side.amounts, 0, backward=True) for side in sides]
    means = tuple(xp.sum(tail[0, ...], axis=0) for tail in tails)
    if terms.flow is None:
        return means, _integrate(backend, terms, tails, start, length, stepped=True)

    first = [tail[:1, ...] for tail in tails], start[:1, ...], length[:1, ...]
    nodes, weights = integral.nodes_in_periods(backend, length.dtype, _NODES)
    start, length, growth = (a[1:, None, ...] for a in (start, length, terms.growth))
    rest = 1 - nodes
    # Below this, the quotient's derivative loses more digits than the series.
    small = xp.abs(growth) < (1e-6 if length.dtype == xp.float64 else 1e-2)
    safe = xp.where(small, -1.0, -growth)

    def series(quotient: Array) -> Arrays:
        share = rest * mean_decay(xp, growth * rest) / mean_decay(xp, growth)
        return (xp.where(small, share, quotient),)

    (to_come,) = backend.when(small, series, xp.expm1(safe * rest) * (1 / xp.expm1(safe)))
    inside = [
        merged(xp, (tail - side.flow)[1:, None, ...] + side.flow[1:, None, ...] * to_come)
        for tail, side in zip(tails, sides, strict=True)
    ]
    later = inside, merged(xp, start + length * nodes), merged(xp, length * weights)
    parts = _integrate(backend, terms, *first, True), _integrate(backend, terms, *later, False)
    return means, tuple(a + b for a, b in zip(*parts, strict=True))


def _integrate(
    backend: Backend,
    terms: LognormalIntegral,
    tails: list[Array],
    clock: Array,
    length: Array,
    stepped: bool,
) -> Arrays:
    """Each row is a whole step from `clock` on, or else a node of a quadrature at `clock`."""
    xp, rate = backend.xp, terms.covariance
    pairs = [(i, j) for i in range(len(tails)) for j in range(i, len(tails))]
    if rate.shape[0] == 1:  # then it is in the clock
        kernel = xp.exp(clock) * (xp.expm1(length) if stepped else length)
        return tuple(xp.sum(tails[i] * tails[j] * kernel, axis=0)[0, :] for i, j in pairs)

    def add(sums: Arrays, clock: Array, length: Array, *rows: Array) -> Arrays:
        kernel = xp.exp(rate * clock) * (xp.expm1(rate * length) if stepped else rate * length)
        parts = (xp.sum(xp.sum(kernel * rows[i], axis=1) * rows[j], axis=0) for i, j in pairs)
        return tuple(total + part for total, part in zip(sums, parts, strict=True))

    zeros = (xp.zeros_like(tails[0][0, 0, :]),) * len(pairs)
    return backend.scan(add, zeros, clock, length, *tails)
