"""Arithmetic averages under `Levy`. `_recursion.py` does the stepping."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Batch, Feature, Kind, Trade
from .._fields import Complex, join, positive, transpose
from .._lowering.affine import LADDER, carrier, cumulant, held, ripples, tails, variance_rate
from .._lowering.one_factor import OneFactorSum, lower, mean_decay
from .._lowering.timeline import steps, still_to_come, timeline
from .._solving import AdaptiveMethod, Calculation, Solution, SolveOptions, method
from ..contracts import Discrete, FloatingStrikeAsian
from ..models import Levy
from ._recursion import Grid, least

_POINTS, _CUTS = 128, 8
_NEARBY = (0.0, -2.3, -1.0, 1.0, 2.3)
"""Moves of the log strike, in steps of the grid. A gap between two grids may vanish at one."""
# A continuous average is cut into 1, 2 and 3 steps a period, for Richardson's extrapolation.
_SIXTH_ORDER = (1 / 24, -16 / 15, 81 / 40)
_FOURTH_ORDER = (0.0, -4 / 5, 9 / 5)
_CROSSING = 9.0
"""How far below zero `log y` reaches, for a sum that may be near zero."""


class _Sum(NamedTuple):
    """The payoff is `(sign * (A - strike))^+`, where `A` sums each amount times the martingale."""

    amounts: Array
    lengths: Array
    strike: Array
    sign: Array


class _Layout(NamedTuple):
    grid: Grid
    certain: Array
    deviation: Array


@method
class Convolution(AdaptiveMethod):
    """Backward convolution by FFT: the default method for arithmetic averages under `Levy`.

    Parameters
    ----------
    tolerance : float, default 1e-6
        The absolute error to aim for, as a fraction of spot. Grids are refined as for `PDE`.

    Examples
    --------
    >>> jumps = ax.KouJumps(intensity=1.5, up_chance=0.3, up_rate=15.0, down_rate=7.0)
    >>> model = ax.Levy(spot=100.0, rate=0.03, jumps=jumps, vol=0.15, dividend=0.01)
    >>> option = ax.FloatingStrikeAsian(expiry=1.0, averaging=ax.Discrete.evenly(12, 1))
    >>> print(ax.price(option, model, ax.Convolution(tolerance=1e-8)).value.round(5))
    5.40174
    """

    _kinds = (Kind.FIXED, Kind.FLOATING)
    _features = (Feature.JUMPS,)
    _smooth = True
    _spot_step = 5e-4
    _greek_refinements, _greek_aim = (4, 32, 256), 5.0
    _sides: ClassVar[int] = 1

    def _refusal(self, trade: Trade) -> str | None:
        if not isinstance(trade.model, Levy):
            return "prices only under Levy"
        return super()._refusal(trade)

    def _refinements(self, double: bool) -> tuple[int, ...]:
        return (1, 2, 8, 32, 128, 512) if double else (1, 4)

    def _width(self, trade: Trade, fineness: int) -> int:
        return 8 * _POINTS * fineness * self._sides + 8 * trade.length()

    def _run(self, batch: Batch, calculation: Calculation) -> Arrays:
        backend, schedule = batch.backend, batch.trade.averaging
        signed = [schedule.weights] if isinstance(schedule, Discrete) else []
        signed += [schedule.past_average] * isinstance(batch.trade.contract, FloatingStrikeAsian)
        flags = [backend.constant(x) < 0 for x in signed if x is not None]
        if self._sides == 1 and any(not backend.is_concrete(f) or backend.any(f) for f in flags):
            return _TwoSided(tolerance=self.tolerance)._run(batch, calculation)
        return super()._run(batch, calculation)

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, floating = backend.xp, isinstance(trade.contract, FloatingStrikeAsian)
        trade, fineness = trade.widened(backend, () if floating else LADDER), options.fineness
        count = _POINTS * fineness // (1 + options.coarse)
        line = timeline(backend, carrier(xp, trade), round(_CUTS * fineness**0.3))
        terms, levels = (
            lower(backend, trade.asian, line),
            (1,) if line.spread is None else (1, 2, 3),
        )
        sums = [_as_sum(backend, terms, level, floating) for level in levels]
        layout = options.layout or self._lay_out(backend, trade, sums[0], fineness)
        grid, certain, _ = layout
        waves = grid.frequencies(backend, count).mT
        u = Complex(xp.full_like(waves, 0.5), waves if floating else -waves)
        found = cumulant(xp, trade.affine, u)
        moves = xp.exp(backend.table(tuple, waves.dtype, _NEARBY) * grid.length / count)

        def time_value(own: _Sum, points: int = count) -> Array:
            """At the strike, and near it."""
            parts = (part[: points // 2 + 1, :] for part in (found.re, found.im))
            exponent = Complex(*(transpose(xp, part) for part in parts))
            strikes, mean = own.strike[:, None] * moves, xp.sum(own.amounts, axis=0)[:, None]
            smaller = least(backend, grid, exponent, own.amounts, own.lengths, strikes, self._sides)
            intrinsic = xp.where(mean > strikes, strikes, mean)
            return xp.where(certain[:, None], 0.0, intrinsic - smaller)

        def combined(values: list[Array], weights: tuple[float, ...] = _SIXTH_ORDER) -> Array:
            pairs = zip(values, weights, strict=False)
            return values[0] if len(values) == 1 else sum(value * weight for value, weight in pairs)

        values = [time_value(own) for own in sums]
        best, (amounts, _, strike, sign) = combined(values), sums[0]
        state, scale = xp.sum(amounts, axis=0) - strike, terms.spot * terms.discount
        extra = best[:, 0] if options.layout else xp.where(best[:, 0] < 0, 0.0, best[:, 0])
        value = scale * (extra + (xp.astype(state > 0, state.dtype) + (sign - 1) / 2) * state)

        gaps = xp.zeros_like(best)
        if options.layout is None and not options.coarse:  # the other solves need no error
            gaps = xp.abs(values[-1] - time_value(sums[-1], count // 2))
            decay = found.re + (parts[1] if (parts := ripples(xp, trade.affine, u)) else 0.0)
            gaps = gaps + _aliasing(backend, sums[-1], decay, values[-1], moves)
        if len(values) > 1:
            gaps = 2 * gaps + xp.abs(best - combined(values, _FOURTH_ORDER))
        size = xp.sum(xp.abs(amounts), axis=0)
        cut_off = xp.where(certain, 0.0, size * self._tail(fineness))
        curable = backend.constant(xp.max(gaps, axis=1) + cut_off)
        rounding = 8 * float(xp.finfo(size.dtype).eps) * (amounts.shape[0] ** 0.5 + 4) * size
        relative = backend.constant((curable + rounding) * terms.discount)
        slope = None
        if options.risk:
            lapse = (2e-5 if size.dtype == xp.float64 else 1e-2) * (line.times[-1, :] + 1e-3)
            longer = [_as_sum(backend, terms, level, floating, lapse) for level in levels]
            slope = scale * (combined([time_value(own) for own in longer]) - best)[:, 0] / lapse
        return Solution(
            value=value,
            error=relative * backend.constant(terms.spot),
            diagnostics=(relative, (relative > self.tolerance) & (curable > rounding)),
            layout=layout,
            time_slope=slope,
            deviation=layout.deviation,
            field_step=1e-5 if size.dtype == xp.float64 else 3e-3,
        )

    def _tail(self, fineness: int) -> float:
        """The time value that may lie beyond the grid."""
        return 0.1 * min(self.tolerance, 1e-5) / math.sqrt(fineness)

    def _lay_out(self, backend: Backend, trade: Trade, terms: _Sum, fineness: int) -> _Layout:
        """An average varies less than the last price does, so that price's tails bound it."""
        xp, floating = backend.xp, isinstance(trade.contract, FloatingStrikeAsian)
        model, (amounts, lengths, strike, _) = held(backend, trade.affine), backend.constant(terms)
        life = xp.max(xp.where(amounts != 0, backend.running_sum(lengths), 0.0), axis=0)
        down, up = tails(backend, model, life, self._tail(fineness), inverse=floating)
        rises, falls = xp.any(amounts > 0, axis=0), xp.any(amounts < 0, axis=0)
        down = xp.where(rises & falls, xp.maximum(down, _CROSSING + 0.1 * fineness**0.5), down)
        variance = life * variance_rate(xp, model, life)
        certain = (variance < 1e-17) | (~falls & (strike <= 0)) | (~rises & (strike >= 0))
        grid = Grid(-down[:, None], positive(xp, 1.02 * (down + up))[:, None])
        return _Layout(grid, certain, xp.sqrt(xp.maximum(variance / 3, 1e-12)))


@method
class _TwoSided(Convolution):
    """For amounts that may have both signs."""

    _sides = 2


def _aliasing(backend: Backend, terms: _Sum, decay: Array, values: Array, moves: Array) -> Array:
    """The error of sampling what is left of the last fixing's kink, at the fixing before.

    It turns on where the kink falls between two nodes, so two grids may agree on it by chance.
    """
    xp, sizes = backend.xp, backend.xp.abs(terms.amounts)
    times, later = backend.running_sum(terms.lengths), still_to_come(backend, sizes) - sizes
    before, last = (
        xp.max(xp.where(own > 0, times, 0.0), axis=0) for own in (xp.minimum(sizes, later), sizes)
    )
    rate = 2 * decay[-1, :] - decay[decay.shape[0] // 2, :]  # at twice the highest frequency
    share = xp.sum(xp.where(times >= before, sizes, 0.0), axis=0)
    share = share / positive(xp, xp.sum(sizes, axis=0))
    left = xp.exp(xp.minimum(rate, 0.0) * (last - before)) * share * share
    strikes, mean = terms.strike[:, None] * moves, xp.sum(terms.amounts, axis=0)[:, None]
    smaller = xp.minimum(strikes, mean) - values
    low, high = (smaller[:, i] - smaller[:, 0] for i in (2, 3))
    return (left * xp.abs(low * moves[:, 3] + high) / 4)[:, None]


def _as_sum(
    backend: Backend, terms: OneFactorSum, level: int, floating: bool, lapse: Array | None = None
) -> _Sum:
    """A flow is cut into `level` steps a period, each fixing half at either end.

    A floating strike is a fixed one for the price's inverse, in reversed time and with the asset
    as the numeraire. Its amounts then have one sign too.
    """
    xp, amounts, lengths = backend.xp, terms.lump, steps(backend, terms.variance)
    if terms.flow is not None and terms.growth is not None:
        # The first period is the wait for the window, in which nothing flows.
        left, size = xp.arange(level, dtype=lengths.dtype)[::-1, None], lengths.shape[1]
        flow, growth = terms.flow[1:, None, :], terms.growth[1:, None, :] / level
        share = mean_decay(xp, growth) / (2 * level * mean_decay(xp, level * growth))
        halves = xp.reshape(flow * share * xp.exp(-left * growth), (-1, size))
        lumps = xp.reshape(xp.where(left == 0, amounts[1:, None, :], 0.0), (-1, size))
        ends = join(backend, amounts[0, :], lumps + halves)
        amounts = ends + join(backend, halves, 0 * halves[0, :])
        inner = xp.reshape(lengths[1:, None, :] / level + 0 * left, (-1, size))
        lengths = join(backend, lengths[0, :], inner)
    if lapse is not None:
        lengths = join(backend, lengths[0, :] + lapse, lengths[1:, :])
    if not floating:
        return _Sum(amounts, lengths, -terms.constant, terms.sign)
    earlier = -join(backend, terms.constant, amounts[:-1, :])
    return _Sum(earlier[::-1, :], lengths[::-1, :], amounts[-1, :], -terms.sign)
