"""Quadrature on a `DenseSum`, by stages of rising cost. See docs/quadrature.md."""

from __future__ import annotations

from typing import NamedTuple

from asian_xp_backends import Arrays, Backend

from .._batches import Batch, Kind, Trade
from .._fields import positive
from .._lowering.sums.dense import dense_sum
from .._lowering.sums.losses import merging_error
from .._lowering.sums.sizes import LEAST_CUTS, MOST_TERMS, count_terms, cuts_within, too_many_terms
from .._solving import AdaptiveMethod, Calculation, Solution, SolveOptions, method
from . import _nodes, _series
from ._direction import Split, split
from ._factors import leading_factors


class _Stage(NamedTuple):
    cuts: int
    """Of each average."""
    terms: int
    """The most that those cuts may make."""
    factors: int = 0
    grid: int = 0
    """The most points in a sparse grid over those factors."""
    lattice: int = 0
    """Or the points in each trial of a lattice."""


_STAGES = (
    _Stage(LEAST_CUTS, 128),
    _Stage(6, 192, 3, grid=120),
    _Stage(12, 256, 5, grid=600),
    _Stage(12, 256, 9, grid=4000),
    _Stage(24, 512, 32, lattice=2039),
    _Stage(48, MOST_TERMS, 64, lattice=16381),
)
_FEW_FACTORS = {
    (1, 1): (13, 0),
    (1, 2): (0, 61),
    (1, 3): (0, 509),
    (2, 1): (60, 0),
    (2, 3): (0, 509),
}
"""By the number of factors in all and of the stage: the grid and the lattice that suit so few."""
_MOST_NUMBERS = 1 << 21
"""Points times terms."""


@method
class Quadrature(AdaptiveMethod):
    """Integration over correlated lognormal prices: the default with more than one factor.

    It prices baskets, spreads, strips of futures and averages that are converted at exchange rates.
    One factor is integrated exactly. The others are expanded in a series, and integrated on grids
    where that is not enough. It uses no random numbers.

    Parameters
    ----------
    tolerance : float, default 1e-6
        The absolute error to aim for, as a fraction of the sum of the sizes of the holdings. The
        size of a holding is its weight times today's price, in the payoff's currency. Contracts
        that miss it go on to larger grids, and an `AccuracyWarning` says if any still miss it.
        Under `jax.jit` or `jax.vmap` there is no warning, so read `.error`.

    Examples
    --------
    >>> model = ax.MultiBlackScholes(spot=[100, 96], rate=0.1, vol=[0.2, 0.1], correlation=0.5)
    >>> spread = ax.Basket(weights=[1, -1], strike=2.0, expiry=1.0)
    >>> result = ax.price(spread, model, ax.Quadrature(tolerance=1e-8))
    >>> print(result.value.round(5), result.error < 1e-5)
    7.9 True
    """

    _kinds = (Kind.FIXED, Kind.FLOATING, Kind.BASKET, Kind.LEGS, Kind.FACTORS)
    _recorded = _reads_shifts = True
    _spot_step = None

    def _refusal(self, trade: Trade) -> str | None:
        return super()._refusal(trade) or too_many_terms(trade)

    def _refinements(self, double: bool) -> tuple[int, ...]:
        return tuple(range(len(_STAGES)))

    def _refine(self, batch: Batch, calculation: Calculation) -> Arrays:
        """A fineness is a stage's number, and its cuts for this trade."""
        more = max((1e-6 / self.tolerance) ** 0.25, 1.0)
        finenesses = tuple(
            number
            + len(_STAGES) * cuts_within(batch.trade, round(min(more, 8) * stage.cuts), stage.terms)
            for number, stage in enumerate(_STAGES)
        )
        return self._pass(batch, calculation, finenesses)

    def _width(self, trade: Trade, fineness: int) -> int:
        cuts, number = divmod(fineness, len(_STAGES))
        terms = count_terms(trade, cuts) + 1
        stage = _stage(number, terms)
        points = (stage.grid + stage.lattice) * (terms + (56 if stage.lattice else 12))
        return terms * (terms + 3 * trade.length() + 24) + points

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, (cuts, number) = backend.xp, divmod(options.fineness, len(_STAGES))
        terms = dense_sum(backend, trade, cuts)
        given = split(backend, terms)
        value, error = _integrate(backend, given, _stage(number, given.amounts.shape[1]))

        fixed, discount = backend.constant((given, terms.discount))
        slope = xp.abs(_series.slope_at_root(xp, fixed))
        nearness = xp.where(fixed.found, xp.exp(-fixed.root * fixed.root / 4), 1.0)
        error = error + nearness * merging_error(backend, terms.losses, slope)
        one_sign = ~xp.any(fixed.amounts > 0, axis=1) | ~xp.any(fixed.amounts < 0, axis=1)
        forward = xp.sum(given.amounts, axis=1)
        floor = xp.where(forward > 0, forward, 0.0)
        value = xp.where(one_sign | (value < floor), floor, value)
        error = xp.where(one_sign, 0.0, error)
        rounding = 16 * float(xp.finfo(error.dtype).eps) * xp.sum(xp.abs(fixed.amounts), axis=1)
        relative = (error + rounding) * discount
        time_value = slope * _series.density(xp, fixed.root)
        return Solution(
            value=terms.scale * terms.discount * value,
            error=terms.scale * relative,
            diagnostics=(relative, ~(relative <= self.tolerance) & ~(error <= rounding)),
            vol_step=5e-3,
            greek_error=30 * error / positive(xp, time_value) + 100 * rounding
            if options.risk
            else None,
        )


def _stage(number: int, terms: int) -> _Stage:
    """With the constant among the terms. It and `Z` take two dimensions."""
    stage, factors = _STAGES[number], max(terms - 2, 1)
    stage = stage._replace(factors=min(stage.factors, factors))
    if sizes := _FEW_FACTORS.get((factors, number)):
        return stage._replace(grid=sizes[0], lattice=sizes[1])
    if stage.lattice:
        fits = (p for p in (stage.lattice, 2039) if p * terms <= _MOST_NUMBERS)
        return stage._replace(lattice=next(fits, 509))
    return stage


def _integrate(backend: Backend, given: Split, stage: _Stage) -> Arrays:
    """The price over scale, undiscounted, and its error."""
    xp, excess = backend.xp, backend.xp.expm1(given.rest)
    whole, fixed = _series.expand(backend, given, excess), backend.constant((given, excess))
    value = _series.bound(backend, given) + whole.value
    far = _series.far_risk(backend, *fixed)
    error = whole.error(xp) + far
    if not stage.factors:
        return value, error
    loadings = leading_factors(backend, given, stage.factors)
    if stage.lattice:
        other, doubt = _nodes.on_lattice(backend, given, loadings, stage.lattice)
    else:
        other, doubt = _nodes.on_sparse_grid(backend, given, loadings, stage.grid, whole.ratio)
        leading = xp.expm1(loadings @ loadings.mT)
        part = _series.expand(backend, given, leading)
        other = other + whole.value - part.value
        far = xp.abs(far - _series.far_risk(backend, fixed[0], backend.constant(leading)))
        doubt = doubt + far + 0.15 * whole._replace(parts=whole.parts - part.parts).error(xp)
    better = ~(error < doubt)
    return xp.where(better, other, value), xp.where(better, doubt, error)
