"""Ju's (2002) Taylor expansion about the lognormal that matches two moments.

The formula sums over pairs and triples of amounts. Two amounts' covariance depends on the earlier
one's clock alone, so these are running sums, and their cost is linear in the number of fixings.
Arrays along time are `(periods, nodes, assets, batch)`, and a period's last node is its lump.
"""

from collections.abc import Iterator

import numpy as np

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Batch, Check, Kind, Trade
from .._fields import positive
from .._lowering import integral
from .._lowering.geometric import exchange
from .._solving import DeterministicMethod, Solution, SolveOptions, method

LARGEST = 10_000_000
"""The most numbers in one contract's largest array. A plain basket of 2,000 assets fits."""


@method
class Ju(DeterministicMethod):
    """Ju's (2002) approximation for an arithmetic average with a fixed strike, or for a basket.

    It corrects the price of `MomentMatching` by a Taylor expansion to the sixth power of vol, and
    is meant for `vol^2 * expiry` up to about 1 and strikes within two standard deviations. No
    weight may be negative, so it does not price spreads. It takes no arguments. It has no error
    estimate, so its `.error` is NaN.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3)
    >>> print(ax.price(option, model, ax.Ju()).value.round(3))  # the price is 10.210
    10.209
    """

    _kinds = (Kind.FIXED, Kind.BASKET)

    def _refusal(self, trade: Trade) -> str | None:
        reason = super()._refusal(trade)
        if reason is None and (size := integral.count_terms(trade) * trade.assets()) > LARGEST:
            return f"is limited to {LARGEST:,} for dates * assets^2, and this comes to {size:,}"
        return reason

    def _checks(self, batch: Batch) -> Iterator[Check]:
        other = "Quadrature" if batch.trade.kind() is Kind.BASKET else "PDE"
        text = f"has {{:g}}, but Ju's expansion cannot take a negative weight. Use {other}."
        for name, weights, axes in batch.trade.fields():
            if name in ("weights", "averaging.weights"):
                yield Check(name, weights < 0, weights, text, axes)

    def _width(self, trade: Trade, fineness: int) -> int:
        return 8 * integral.count_terms(trade) * trade.assets()  # several such arrays at once

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, terms = backend.xp, integral.lognormal_integral(backend, trade)
        amounts, clock = _on_nodes(backend, terms)
        mean, strike = xp.sum(amounts, axis=(0, 1, 2)), -terms.constant
        variance, z1, z3 = _expand(backend, amounts / positive(xp, mean), clock, terms.covariance)
        get, give, density = exchange(backend, mean, strike, variance, terms.sign)

        # Ju adds strike * (z1 p + z2 p' + z3 p''), where p is the normal density at log(strike).
        # The second moment is already matched, which makes z2 = z1 / 2 + 2 z3.
        # `exchange` takes a variance that has overflowed to NaN for zero, so keep that NaN here.
        variance = xp.where(density > 0, variance, variance + 1)
        slope = xp.log(positive(xp, mean) / positive(xp, strike)) / variance - 0.5
        factor = z1 + (z1 / 2 + 2 * z3) * slope + z3 * (slope * slope - 1 / variance)
        value = get - give + density * factor

        # The corrected density can be negative, so hold the price within its no-arbitrage limits.
        # At a tie, `where` keeps the formula's own gradient.
        least = xp.maximum(terms.sign * (mean - strike), 0.0)
        most = xp.maximum(xp.where(terms.sign > 0, xp.maximum(mean, mean - strike), strike), 0.0)
        value = terms.scale * xp.where(value < least, least, xp.where(value > most, most, value))
        return Solution(value, error=xp.full_like(value, float("nan")))


def _on_nodes(backend: Backend, terms: integral.LognormalIntegral) -> Arrays:
    """The amounts and their clock, with each flow put on Gauss nodes."""
    xp, lump, end = backend.xp, terms.lump[:, None, ...], terms.clock[:, None, ...]
    if terms.flow is None:
        return lump, end
    nodes, weights = integral.nodes_in_periods(backend, lump.dtype)
    nodes, start = nodes[None, ...], integral.at_start(xp, end)
    density = weights[None, ...] * xp.exp(terms.growth[:, None, ...] * nodes)
    flow = terms.flow[:, None, ...] * density / xp.sum(density, axis=1)[:, None, ...]
    flow, lump = xp.broadcast_arrays(flow, lump)
    clock = xp.concat([start + (end - start) * nodes, end], axis=1)
    return xp.concat([flow, lump[:, :1, ...]], axis=1), clock


def _precedence(count: int) -> np.ndarray:
    """Entry `i, j` is the share of a period's node `j` that counts as coming before node `i`.

    The last node is the lump, which is half before itself.
    """
    within = integral.shares_before(count).T
    return np.block([[within, np.zeros((count, 1))], [np.ones(count), 0.5]])


def _before(backend: Backend, amounts: Array) -> Array:
    """The total of the same asset's earlier amounts."""
    xp, (periods, nodes) = backend.xp, amounts.shape[:2]
    flat = xp.reshape(amounts, (periods, nodes, -1))
    earlier = integral.at_start(xp, backend.running_sum(xp.sum(flat, axis=1)))[:, None, :]
    within = flat / 2 if nodes == 1 else backend.table(_precedence, flat.dtype, nodes - 1) @ flat
    return xp.reshape(earlier + within, amounts.shape)


def _expand(backend: Backend, shares: Array, clock: Array, covariance: Array) -> Arrays:
    """The matched variance of the log, and Ju's `z1` and `z3`, for amounts that sum to 1."""
    xp, covariance = backend.xp, covariance[None, None, ...]

    def total(array: Array) -> Array:
        return xp.sum(array, axis=tuple(range(array.ndim - 1)))

    def after(amounts: Array) -> Array:
        return xp.sum(amounts, axis=(0, 1))[None, None, ...] - _before(backend, amounts)

    def times(amounts: Array, clock: Array, covariance: Array) -> Array:
        """The covariance matrix of all the amounts' logs, times a vector."""
        sums = _before(backend, clock * amounts) + clock * after(amounts)
        return xp.sum(covariance * sums[:, :, None, ...], axis=3)

    row, column, later = shares[:, :, None, ...], shares[:, :, :, None, :], after(shares)
    grown = xp.expm1(covariance * clock[:, :, None, ...])
    variance = xp.log1p(2 * total(column * grown * later[:, :, None, ...]))

    # Each amount's covariance with the sum, to first order, is `level + excess`.
    loading = times(shares, clock, covariance)
    level = total(shares * loading)
    excess = loading - level[None, None, None, :]
    tilt = shares * excess
    z3 = total(tilt * (excess * excess / 6 + times(tilt, clock, covariance) / 2))
    squares = total(tilt * times(shares, clock * clock, covariance * covariance))

    # The trace of (shares * covariance)^3, by the middle date of each triple. Six orders of three
    # halves count a triple on one lump 1.5 times.
    earlier = _before(backend, shares * clock * clock)[:, :, :, None, :]
    left, right = (xp.moveaxis(part, -1, 0) for part in (covariance * row, covariance))
    loops = covariance * xp.moveaxis(left @ right, 0, -1) * clock[:, :, None, ...]
    same = (loops * row * column * clock[:, :, None, ...] ** 2)[:, -1, ...]
    trace = 6 * total(earlier * loops * later[:, :, None, ...]) - total(same) / 2

    z1 = 6 * z3 + (3 * level - 1) * total(tilt * excess) - squares - (trace - level**3) / 3
    return variance, z1, z3
