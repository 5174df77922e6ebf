"""The equation in the price and its running sum. See docs/two-state.md."""

from __future__ import annotations

from asian_xp_backends import Backend

from .._batches import Feature, Kind, Trade, ValuationTime
from .._fields import above_zero
from .._lowering.events import count_marks
from .._lowering.payoffs import is_continuous, without_barrier
from .._solving import AdaptiveMethod, Solution, SolveOptions, SpotRisk, method
from ..curves import ForwardCurve
from ..models import Black
from . import _solver as solver


@method
class PDE2D(AdaptiveMethod):
    """A finite-difference solver in two states: the price and its running sum.

    It is the default method with local vol, a barrier or early exercise, and it also prices plain
    Asian options, arithmetic or geometric. It cannot price a knock-in with early exercise, or
    watch the spot continuously under a `ForwardCurve`.

    Parameters
    ----------
    tolerance : float, optional
        The absolute error to aim for, as a fraction of spot. The default is 2e-5, or 1e-4 with a
        barrier or early exercise. Grids are refined as for `PDE`.

    Examples
    --------
    >>> barrier = ax.Barrier(level=80.0, up=False)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, barrier=barrier)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> print(ax.price(option, model, ax.PDE2D(tolerance=2e-5)).value.round(2))
    7.78
    """

    tolerance: float | None = None  # type: ignore[assignment]

    _kinds = (Kind.FIXED, Kind.FLOATING, Kind.GEOMETRIC)
    _features = (Feature.LOCAL_VOL, Feature.BARRIER, Feature.EXERCISE)
    _greek_refinements = (7, 12)
    _ignores_padding = True

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            above_zero(self, "tolerance")

    def _refusal(self, trade: Trade) -> str | None:
        if beyond := super()._refusal(trade):
            return beyond
        barrier = trade.contract.barrier
        if barrier is not None and barrier.knock_in and trade.contract.exercise is not None:
            return "does not price a knock-in with early exercise"
        rolls = isinstance(trade.model, Black) and isinstance(trade.model.forward, ForwardCurve)
        if rolls and is_continuous(trade):
            return "cannot watch the spot continuously across the rolls of a ForwardCurve"
        return None

    def _tolerance(self, trade: Trade) -> float:
        return self.tolerance or (1e-4 if solver.is_rough(trade) else 2e-5)

    def _refinements(self, double: bool) -> tuple[int, ...]:
        start = 2 * ((self.tolerance or 1) < 5e-6)
        return (4, 6, 9, 14, 20)[start:] if double else (4, 6)

    def _width(self, trade: Trade, fineness: int) -> int:
        size = solver.sizes(trade, fineness)[1]
        nodes = (count_marks(trade) + 2 * size.cuts) * size.multiple
        return (size.sums + 1) * (4 * size.prices + 2 * nodes) + size.samples(trade) * nodes // 2

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        xp, trade = backend.xp, trade.widened(backend)
        if isinstance(trade.target, ValuationTime):
            edge, error = solver.find_boundary(backend, trade, options.fineness)
            none = xp.zeros_like(error)
            return Solution(none, error, (none, none > 0), policy=edge)
        barrier = trade.contract.barrier
        trades = [trade, *([without_barrier(trade)] if barrier and barrier.knock_in else [])]
        found = [
            solver.price(backend, own, options._replace(layout=kept))
            for own, kept in zip(trades, options.layout or [None] * len(trades), strict=True)
        ]
        value, curable, slopes, blur, (layout, _), theta = found[0]
        if len(found) > 1:
            value = found[1].value - value
            curable = xp.maximum(curable + found[1].error, -backend.constant(value))
            slopes = None if slopes is None else found[1].slopes - slopes
        eps = float(xp.finfo(value.dtype).eps)
        rounding = backend.constant(50 * options.fineness * eps * (1 + xp.abs(found[-1].value)))
        relative, unit, risk = curable + rounding, layout.unit, None
        if slopes is not None:
            delta, gamma, held_delta, held_gamma = (slopes[:, i] for i in range(4))
            risk = SpotRisk(delta, gamma / unit, blur / unit, held_delta, held_gamma / unit)
        return Solution(
            value=unit * (value if options.layout else xp.where(value < 0, 0.0, value)),
            error=unit * relative,
            diagnostics=(relative, (relative > self._tolerance(trade)) & (curable > rounding)),
            layout=[part.frozen for part in found],
            risk=risk,
            theta=theta,
            deviation=layout.deviation,
            # An average that is all but complete bends within a ten-thousandth of its strike.
            field_step=1e-6 if eps < 1e-9 else 1e-3,
        )
