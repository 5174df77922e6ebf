"""Quadrature on a `DenseSum`, by stages of rising cost. See docs/quadrature.md."""

from __future__ import annotations

from typing import NamedTuple

from asian_xp_backends import Arrays, Backend

from .._batches import Batch, Kind, Trade
from .._fields import density, positive
from .._lowering.sums.dense import dense_sum
from .._lowering.sums.losses import merging_error
from .._lowering.sums.sizes import LEAST_CUTS, MOST_TERMS, count_terms, cuts_within, too_many_terms
from .._solving import AdaptiveMethod, Calculation, Solution, SolveOptions, method
from . import _guards, _nodes, _series
from ._direction import Split, split
from ._factors import leading_factors
from ._nodes import Grid, Lattice


class _Stage(NamedTuple):
    cuts: int
    """Of each average."""
    terms: int
    """The most that those cuts may make, unless the trade has many to begin with."""
    factors: int = 0
    rule: Grid | Lattice | None = None
    """For the mean over those factors. With none, the series is all."""


_STAGES = (
    _Stage(LEAST_CUTS, 128),
    _Stage(6, 192, 3, Grid(120, cells=6)),
    _Stage(12, 256, 5, Grid(600, cells=12)),
    _Stage(12, 256, 9, Grid(4000, cells=12)),
    _Stage(24, 512, 32, Lattice(2039, cells=56, roots=3)),
    _Stage(48, MOST_TERMS, 64, Lattice(16381, cells=56, roots=2)),
)
_FEW_FACTORS: dict[tuple[int, int], Grid | Lattice] = {
    (1, 1): Grid(13, cells=6),
    (1, 2): Lattice(31, cells=28, roots=2),
    (1, 3): Lattice(251, cells=192, roots=2),
    (2, 1): Grid(60, cells=6),
    (2, 3): Lattice(509, cells=192, roots=3),
}
"""The rules that suit so few factors in all, by their number and the stage's."""
_FINE_CELLS = 100
"""With more, roots that are too close to be told apart are worth nothing."""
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
    7.9768 True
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
        least, finenesses = count_terms(batch.trade, LEAST_CUTS), []
        for number, stage in enumerate(_STAGES):
            most = min(max(stage.terms, least * min(number + 1, 3)), MOST_TERMS)
            cuts = cuts_within(batch.trade, round(min(more, 8) * stage.cuts), most)
            finenesses.append(number + len(_STAGES) * cuts)
        return self._pass(batch, calculation, tuple(finenesses))

    def _width(self, trade: Trade, fineness: int) -> int:
        cuts, number = divmod(fineness, len(_STAGES))
        terms = count_terms(trade, cuts) + 1
        rule = _stage(number, terms).rule
        points = min(rule.points, 4000) * (terms + rule.cells) if rule else 0
        return terms * (terms + 3 * trade.length() + 24) + points

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, (cuts, number) = backend.xp, divmod(options.fineness, len(_STAGES))
        terms = dense_sum(backend, trade, cuts)
        given = split(backend, terms)
        # The last stage has the last word, and among very many terms a grid may have done better.
        numbers = [1, number] if number == len(_STAGES) - 1 else [number]
        value, error = _integrate(
            backend, given, [_stage(n, given.amounts.shape[1]) for n in numbers]
        )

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
        time_value = slope * density(xp, fixed.root)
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
    rule = _FEW_FACTORS.get((factors, number), stage.rule)
    if isinstance(rule, Lattice) and rule.points * terms > _MOST_NUMBERS:
        rule = rule._replace(points=2039 if 2039 * terms <= _MOST_NUMBERS else 509)
    return stage._replace(factors=min(stage.factors, factors), rule=rule)


def _integrate(backend: Backend, given: Split, stages: list[_Stage]) -> Arrays:
    """The undiscounted price over scale, and its error: the best of the series and the stages."""
    xp, excess = backend.xp, backend.xp.expm1(given.rest)
    whole, fixed = _series.expand(backend, given, excess), backend.constant(given)
    risks = _guards.risks(backend, fixed, backend.constant(excess))
    unseen = risks.roots + risks.touch
    value, error = (
        _series.bound(backend, given) + whole.value,
        whole.error(xp) + risks.spread + unseen,
    )
    for _, _, factors, rule in stages:
        if rule is None:
            continue
        loadings = leading_factors(backend, given, factors)
        if isinstance(rule, Lattice):
            other, doubt = _nodes.on_lattice(backend, given, loadings, rule)
            doubt = doubt + risks.touch * (rule.cells < _FINE_CELLS)
        else:
            other, doubt = _nodes.on_sparse_grid(backend, given, loadings, rule, whole.ratio)
            # The other factors add what they add to the series, whose errors largely cancel.
            leading = xp.expm1(loadings @ loadings.mT)
            part = _series.expand(backend, given, leading)
            other = other + whole.value - part.value
            doubt = doubt + 0.15 * whole._replace(parts=whole.parts - part.parts).error(xp)
            seen = _guards.risks(backend, fixed, backend.constant(leading)).spread
            seen = xp.where(_guards.crosses_once(backend, fixed), seen, 0.0)
            doubt = doubt + unseen + xp.abs(risks.spread - seen)
        better = ~(error < doubt)
        value, error = xp.where(better, other, value), xp.where(better, doubt, error)
    return value, error
