"""Vecer's one-state equation, `u_v + (z - q)^2 u_zz / 2 = 0`, on the canonical form.

Crank-Nicolson on three grids with Richardson extrapolation: sixth order while `vol^2 T` is up to
about 2, and lower beyond, which the error estimate allows for. See docs/methods.md.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

from asian_xp_backends import Array, Arrays, Backend, register_pytree

from .._batch import Batch, Trade, map_trades
from .._method import Job, Method, Quote
from .._settings import above_zero
from ..contracts import Basket
from ..errors import AccuracyWarning
from . import _solver as solver
from ._risk import spot_risk

_DEFAULT_TOLERANCE = 1e-6


@dataclass(frozen=True, kw_only=True)
class PDE(Method):
    """The default method for arithmetic averages.

    `tolerance` is the absolute error to aim for, as a fraction of spot. Contracts that miss it
    are solved again on finer grids, and an `AccuracyWarning` says if any still do. Under a JAX
    trace there is one such refinement and no warning, so read `.error`.
    """

    tolerance: float = _DEFAULT_TOLERANCE

    def __post_init__(self) -> None:
        above_zero(self, "tolerance")

    def _objection(self, trade: Trade) -> str | None:
        if isinstance(trade.contract, Basket):
            return "prices one asset only"
        return "prices arithmetic averages only" if trade.contract.averaging.geometric else None

    def _run(self, batch: Batch, job: Job) -> Arrays:
        backend = batch.backend
        double = batch.trade.contract.expiry.dtype == backend.xp.float64
        tolerance = self.tolerance
        # In float32, rounding outgrows what finer grids gain.
        ladder = solver.FINENESSES if double else solver.FINENESSES[:3]
        start = 0 if tolerance >= 2e-7 or not double else 1 if tolerance >= 1e-8 else 2
        # Nobody asks float32 for the default; there it means "down to rounding".
        strict = double or tolerance != _DEFAULT_TOLERANCE
        results = None
        for attempt, fineness in enumerate(ladder[start:]):
            settings = _Settings(batch.shape, fineness, tolerance, job)
            results = backend.run(_solve_all, settings, batch.trade, results)
            again = results[-1]
            if not (backend.any(again) if backend.is_concrete(again) else attempt == 0):
                break
        assert results is not None
        *found, relative, again = results
        _warn(backend, relative > tolerance if strict else again, relative, tolerance)
        return tuple(found)


register_pytree(PDE, (), ("tolerance",))


class _Settings(NamedTuple):
    shape: tuple[int, ...]
    fineness: int
    tolerance: float
    job: Job


def _solve_all(backend: Backend, settings: _Settings, trade: Trade, last: Arrays | None) -> Arrays:
    """The job's results, error over spot, and whether to refine. `last` marks what to redo."""
    shape, fineness, tolerance, job = settings

    def quoter(backend: Backend, trade: Trade, layout: Any = None, risk: bool = False) -> Quote:
        problem = solver.lower(backend, trade, fineness)
        layout = layout or solver.lay_out(backend, problem, fineness)
        reading = solver.read(backend, problem, layout, solver.march(backend, problem, layout))
        curable, rounding = solver.errors(backend, problem, layout, reading)
        relative = curable + rounding
        return Quote(
            value=solver.value(backend, problem, layout, reading),
            error=relative * backend.constant(problem.form.spot),
            verdict=(relative, (relative > tolerance) & (curable > rounding)),
            layout=layout,
            risk=spot_risk(backend, problem, layout, reading) if risk else None,
        )

    def tile(part: Trade) -> Arrays:
        results, quote = job(backend, part, quoter)
        return *results, *quote.verdict

    batch, width = Batch(backend, trade, shape), 160 * fineness + trade.length()
    return map_trades(batch, tile, width, job.scalar, last and (last[-1], last))


def _warn(backend: Backend, missed: Array, relative: Array, tolerance: float) -> None:
    if not (backend.is_concrete(missed) and backend.any(missed)):
        return
    errors = backend.to_numpy(relative)[backend.to_numpy(missed)]
    if relative.dtype == backend.xp.float64:
        cause = "The tolerance is near rounding, or vol^2 * expiry is very large"
    else:
        cause = "Float32 limits the accuracy; pass float64 inputs"
    warnings.warn(
        f"{errors.size:,} of {missed.shape[0]:,} prices miss the tolerance of {tolerance:g}: the "
        f"largest error estimate is {errors.max():.1e} of spot. {cause}. See .error for each.",
        AccuracyWarning,
        stacklevel=5,
    )
