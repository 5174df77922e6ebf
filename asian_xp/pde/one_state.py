"""Vecer's one-state equation, `u_v + (z - q)^2 u_zz / 2 = 0`, on a `OneFactorSum`.

Crank-Nicolson on three grids with Richardson extrapolation: sixth order while `vol^2 T` is up to
about 2, and lower beyond, which the error estimate allows for. See docs/methods.md.
"""

from __future__ import annotations

from asian_xp_backends import Backend

from .._batches import Kind, Trade
from .._solving import AdaptiveMethod, Solution, SolveOptions, method
from . import _solver as solver
from ._risk import spot_risk


@method
class PDE(AdaptiveMethod):
    """A finite-difference solver in one state: the default method for arithmetic averages.

    It solves Vecer's equation, for fixed and floating strikes on any schedule, with flat inputs
    or curves. For local vol, a barrier or early exercise, use `PDE2D`.

    Parameters
    ----------
    tolerance : float, default 1e-6
        The absolute error to aim for, as a fraction of spot. Contracts that miss it are solved
        again on finer grids, and an `AccuracyWarning` says if any still miss it. Under `jax.jit`
        or `jax.vmap` there is no warning, so read `.error`.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3)
    >>> result = ax.price(option, model, ax.PDE(tolerance=1e-8))
    >>> print(result.value.round(5), result.error < 1e-6)
    10.20983 True
    """

    _kinds = (Kind.FIXED, Kind.FLOATING, Kind.LEGS)
    _recorded = _ignores_padding = True
    _spot_step = None

    def _refinements(self, double: bool) -> tuple[int, ...]:
        if not double:  # rounding outgrows what finer grids gain
            return solver.FINENESSES[:3]
        start = 0 if self.tolerance >= 2e-7 else 1 if self.tolerance >= 1e-8 else 2
        return solver.FINENESSES[start:]

    def _width(self, trade: Trade, fineness: int) -> int:
        return 160 * fineness + trade.length()

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        problem = solver.lower(backend, trade, options.fineness)
        layout = options.layout or solver.lay_out(backend, problem, options.fineness)
        readout = solver.read(backend, problem, layout, solver.march(backend, problem, layout))
        curable, rounding = solver.errors(backend, problem, layout, readout)
        relative = curable + rounding
        return Solution(
            value=solver.value(backend, problem, layout, readout),
            error=relative * backend.constant(problem.terms.spot),
            diagnostics=(relative, (relative > self.tolerance) & (curable > rounding)),
            layout=layout,
            risk=spot_risk(backend, problem, layout, readout) if options.risk else None,
        )
