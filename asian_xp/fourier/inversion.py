"""Lewis's formula: `E[min(G, Y)]` is an integral of `E[G^w Y^(1 - w)]` along `w = 1/2 + i x`."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Batch, Check, Feature, Kind, Trade
from .._fields import Complex, join, positive, root, widen
from .._lowering.affine import held, variance_rate
from .._solving import AdaptiveMethod, Calculation, Solution, SolveOptions, SpotRisk, method
from ..contracts import Discrete
from ..models import Affine
from ._transform import Exchange, exchange_of, log_ripple, log_transform, time_slope

_NODES, _CUTS = 96, 12
_PHASE = 64.0
"""The radians through which the integrand must turn before a smooth cut-off loses nothing."""
_PROBES = tuple(3.0 * 2.6**k for k in range(16))
_EVEN = 6.0
"""Nodes spread out geometrically up to the cut-off over this, and are evenly spaced beyond."""


class _Layout(NamedTuple):
    places: Array
    """`(nodes, batch)`, as the weights are."""
    weights: Array
    window: Array
    uncertain: Array
    unseen: Array
    """A bound on any revivals of the integrand beyond the cut-off."""


@method
class Fourier(AdaptiveMethod):
    """Fourier inversion: the default for geometric averages under `Heston` and `Levy`.

    It is also their default for a plain European option, which is an average of one fixing.

    Parameters
    ----------
    tolerance : float, default 1e-6
        The absolute error to aim for, as a fraction of spot. Contracts that miss it are priced
        again with more nodes, and an `AccuracyWarning` says if any still miss it.

    Examples
    --------
    >>> model = ax.Heston(spot=100.0, rate=0.04, variance=0.05, reversion=1.5,
    ...                   long_variance=0.04, vol_of_vol=0.6, correlation=-0.7)
    >>> monthly = ax.Discrete.evenly(12, 1.0, geometric=True)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=monthly)
    >>> print(ax.price(option, model, ax.Fourier(tolerance=1e-9)).value.round(5))
    5.85423
    """

    _kinds = (Kind.FIXED, Kind.FLOATING, Kind.GEOMETRIC)
    _features = (Feature.STOCHASTIC_VOL, Feature.JUMPS)
    _smooth = True

    def _refusal(self, trade: Trade) -> str | None:
        if not isinstance(trade.model, Affine):
            return "prices only under Heston and Levy"
        if beyond := super()._refusal(trade):
            return beyond
        if trade.averaging.geometric or _has_one_fixing(trade):
            return None
        return "prices only geometric averages and single fixings"

    def _checks(self, batch: Batch) -> Iterator[Check]:
        schedule = batch.trade.averaging
        if isinstance(schedule, Discrete) and schedule.weights is not None:
            text = (
                "has {:g}, but with a negative weight a geometric average may have no finite mean "
                "under this model. Use an arithmetic average, or MonteCarlo()."
            )
            yield Check("averaging.weights", schedule.weights < 0, schedule.weights, text, 1)

    def _refinements(self, double: bool) -> tuple[int, ...]:
        return (1, 2, 6, 24, 120) if double else (1, 2)

    def _width(self, trade: Trade, fineness: int) -> int:
        return _NODES * fineness * (128 if self._recorded else 16) + trade.length()

    def _run(self, batch: Batch, calculation: Calculation) -> Arrays:
        if _has_one_fixing(batch.trade) and not self._recorded:
            return _OneFixing(tolerance=self.tolerance)._run(batch, calculation)
        return super()._run(batch, calculation)

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, fineness, size = backend.xp, options.fineness, trade.size()
        pair = exchange_of(backend, trade, cuts := _CUTS * min(fineness, 24))
        layout = options.layout or _lay_out(
            backend, _held(backend, pair), size, fineness, self.tolerance
        )
        w, terms, slope = _terms(backend, pair, layout)
        least = _least(backend, layout, terms)
        # A call gets the average, and any other option gets `Y`, less the smaller of the two.
        gets_average = (trade.asian.call != 0) == (pair.floating == 0)
        signs = xp.stack([xp.astype(f, least.dtype) for f in (gets_average, ~gets_average)])
        shares = join(backend, signs, xp.zeros_like(layout.places)) - least
        scale = pair.line.spot * pair.line.discount

        def total(factor: Complex) -> Array:
            return scale * xp.sum(shares * (terms * factor).re, axis=0)

        value, fixed = xp.sum(shares * terms.re, axis=0), backend.constant(terms.re)
        curable = _error(backend, layout, fixed[2:, :]) + layout.unseen
        if pair.line.spread is not None and options.layout is None:
            coarse = _held(backend, exchange_of(backend, trade, cuts // 2))
            change = xp.sum(shares * (fixed - _terms(backend, coarse, layout)[1].re), axis=0)
            curable = curable + 0.5 * xp.abs(change)
        sizes = xp.sum(xp.abs(shares * fixed), axis=0)
        rounding = 16 * float(xp.finfo(value.dtype).eps) * sizes
        relative = backend.constant((curable + rounding) * pair.line.discount)
        found = Solution(
            value=scale * (value if options.layout else xp.where(value < 0, 0.0, value)),
            error=relative * backend.constant(pair.line.spot),
            diagnostics=(relative, (relative > self.tolerance) & (curable > rounding)),
            layout=layout,
            field_step=1e-5 if value.dtype == xp.float64 else 1e-3,
        )
        if not options.risk:
            return found

        # Each term is a power of spot.
        spot, share = pair.line.spot, 1 - pair.line.past_weight
        moving, settled = pair.power(w, share), pair.power(w, share - pair.line.today_weight)
        slopes = [
            (total(p) / spot, total(p * (p - 1.0)) / (spot * spot)) for p in (moving, settled)
        ]
        bent = backend.constant((terms * moving * (moving - 1.0)).re[2:, :])
        doubt = _error(backend, layout, bent) * backend.constant(pair.line.discount / spot)
        return found._replace(
            risk=SpotRisk(*slopes[0], doubt, *slopes[1]),
            time_slope=total(time_slope(xp, pair.model, settled, slope)),
        )


@method
class _OneFixing(Fourier):
    """With no loop over fixings, a solve is a short program, which has a reverse pass."""

    _recorded = True
    _spot_step = None


def _held(backend: Backend, pair: Exchange) -> Exchange:
    """With no derivative."""
    return Exchange(held(backend, pair.model), *backend.constant(pair[1:4]), pair.floating)


def _has_one_fixing(trade: Trade) -> bool:
    return isinstance(trade.averaging, Discrete) and trade.averaging.times.shape[-1] == 1


def _lay_out(backend: Backend, pair: Exchange, size: int, fineness: int, aim: float) -> _Layout:
    """Cut the integral off once its tail is small, or turns so fast that it cancels."""
    xp, dtype = backend.xp, pair.average.dtype
    probes = widen(backend, backend.table(tuple, dtype, _PROBES)[:, None], size)
    w = Complex(xp.full_like(probes, 0.5), probes)
    moves = log_transform(backend, pair, w)[0]
    average, other = (xp.log(positive(xp, x)) for x in (pair.average, pair.other))
    level, phase = moves.re + 0.5 * (average + other), moves.im + probes * (average - other)
    near, far = probes[:-1, :], probes[1:, :]
    turning = xp.abs(phase[1:, :] - phase[:-1, :]) / (far - near)
    enough = _PHASE * fineness**0.6 / xp.maximum(turning, 1e-12)
    floor = xp.log(near) + math.log(min(aim, 1e-6) * 1e-3 / fineness)
    ends = xp.where(level[:-1, :] > floor, xp.minimum(3 * far, enough), 0.0)
    end, unseen = xp.maximum(xp.max(ends, axis=0), 12.0), xp.zeros_like(near[0, :])
    if (ripple := log_ripple(backend, pair, w, level)) is not None:
        # Ripples turn at every rate in the price's range, so go as far as the nodes resolve those.
        life = pair.line.times[-1, :]
        rate = turning[0, :] + 3 * root(xp, life * variance_rate(xp, pair.model, life)) + 1e-6
        wanted = xp.max(xp.where(ripple[:-1, :] > floor, 2 * far, 0.0), axis=0)
        end = xp.maximum(end, xp.minimum(wanted, _NODES * fineness / rate))
        w = Complex(w.re[:1, :], 0.6 * end[None, :])
        level = log_transform(backend, pair, w)[0].re + 0.5 * (average + other)
        unseen = (xp.exp(log_ripple(backend, pair, w, level)) / (math.pi * w.im))[0, :]
    even = end / _EVEN

    count = _NODES * fineness
    step = xp.asinh(2 * math.sinh(_EVEN) * even) / count
    rise = xp.sinh(xp.arange(count, dtype=dtype)[:, None] * step)
    ratio = rise / (2 * even)
    places = even * xp.asinh(ratio)
    pace = xp.sqrt((1 + rise * rise) / (1 + ratio * ratio))
    halved = backend.table(_trapezoid, dtype, count)
    weights = halved * pace * step / (2 * math.pi * (places * places + 0.25))
    window = xp.exp(-16 * (places / (_EVEN * even)) ** 8)
    uncertain = xp.min(moves.re, axis=0) < -1e-12
    uncertain = uncertain & (pair.average > 0) & (pair.other > 0)
    return _Layout(places, weights * window, window, uncertain, xp.where(uncertain, unseen, 0.0))


def _trapezoid(count: int) -> list[list[float]]:
    return [[0.5]] + [[1.0]] * (count - 1)


def _terms(
    backend: Backend, pair: Exchange, layout: _Layout
) -> tuple[Complex, Complex, Complex | None]:
    """`w`, and `E[G^w Y^(1 - w)]`. The first two rows are the means of `G` and of `Y`."""
    xp, zero = backend.xp, backend.xp.zeros_like(layout.places)
    w = Complex(
        xp.concat([zero[:1, :] + 1, zero[:1, :], zero + 0.5]),
        xp.concat([zero[:2, :], layout.places]),
    )
    moves, slope = log_transform(backend, pair, w)
    average, other = (xp.log(positive(xp, x)) for x in (pair.average, pair.other))
    sizes = join(backend, pair.average, pair.other, zero + xp.exp(0.5 * (average + other)))
    return w, Complex(moves.re, moves.im + w.im * (average - other)).exp(xp) * sizes, slope


def _least(backend: Backend, layout: _Layout, terms: Complex) -> Array:
    """The weights of the terms in `E[min(G, Y)]`. With no doubt, it is the smaller mean."""
    xp = backend.xp
    smaller = xp.astype(terms.re[0, :] <= terms.re[1, :], terms.re.dtype)
    means = xp.where(layout.uncertain, 0.0, xp.stack([smaller, 1 - smaller]))
    return xp.concat([means, xp.where(layout.uncertain, layout.weights, 0.0)])


def _error(backend: Backend, layout: _Layout, values: Array) -> Array:
    """From the sums on every second node, and with a narrower window."""
    xp, terms = backend.xp, layout.weights * values
    step = xp.sum(terms[::2, :] - terms[1::2, :], axis=0)
    tail = xp.sum(terms * (1 - (layout.window**4) ** 4), axis=0)
    return xp.where(layout.uncertain, xp.abs(step) + 3 * xp.abs(tail), 0.0)
