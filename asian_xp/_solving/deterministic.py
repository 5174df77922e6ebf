"""Methods that price a tile at a time: in one pass, or on finer grids until they are accurate."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

from asian_xp_backends import Array, Arrays, Backend, Task

from .._batches import BY_LEGS, Batch, Trade, map_trades
from .._fields import above_zero
from .._lowering.sums.sizes import ample_cuts
from ..errors import warn, warning_about
from .base import Calculation, KeptLayout, Method, Pricer, Solution
from .differences import BumpAndReprice, differentiate, smooth_fields


class SolveOptions(NamedTuple):
    fineness: int
    """How fine a grid to use: one of an adaptive method's `_refinements`. For another method it is
    the cuts of a `DenseSum`, or 1 if the trade is not lowered by its legs."""
    layout: KeptLayout
    risk: bool
    close: bool = False
    """Whether to gather nodes around today's spot and time, for the Greeks' sake."""
    coarse: bool = False
    """Whether to solve on the coarse grid alone, as a check."""


class DeterministicMethod(Method):
    _spot_step: ClassVar[float | None] = 1e-3
    """The relative move in spot for Greeks by differences. None asks for a reverse pass instead,
    and then `_solve` must return `Solution.risk` when `options.risk` is set."""
    _greek_refinements: ClassVar[tuple[int, ...]] = ()
    """The finenesses to try for Greeks that have not settled. With none, they are not checked."""
    _greek_aim: ClassVar[float] = 0.2
    """The share of a Greek that it may be out by, over the root of the tolerance."""
    _smooth: ClassVar[bool] = False
    """Whether differences on one layout are as good as exact, in the model's fields and the
    strike. `jax.grad` then takes those, and need not compile the solver."""

    @abstractmethod
    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution: ...

    def _width(self, trade: Trade, fineness: int) -> int:
        """About how many numbers a solve holds at once for each contract. It sizes the tiles."""
        return 16 * (trade.length() + 3)

    def _run(self, batch: Batch, calculation: Calculation) -> Arrays:
        by_legs = batch.trade.kind() in BY_LEGS
        return self._pass(batch, calculation, (ample_cuts(batch.trade) if by_legs else 1,))

    def _pass(
        self,
        batch: Batch,
        calculation: Calculation,
        finenesses: tuple[int, ...],
        update: tuple[Array, Arrays] | None = None,
        close: bool = False,
    ) -> Arrays:
        (fineness, width), *finer = [(f, self._width(batch.trade, f)) for f in finenesses]
        recorded = self._recorded and not calculation.searches
        smooth = self._smooth and not recorded and calculation == Calculation()
        task = Task(
            _solve_tile,
            (self, close, calculation),
            width,
            scalar=calculation.scalar,
            reversible=recorded,
            smooth=smooth_fields(batch.trade) if smooth else (),
            recorded=recorded,
            fineness=fineness,
            finer=tuple(finer),
        )
        return map_trades(batch, task, update)


def _solve_tile(backend: Backend, task: Task, trade: Trade) -> Arrays:
    """The results, any Greeks' error, and the diagnostics."""
    settings: tuple[DeterministicMethod, bool, Calculation] = task.settings
    (method, close, calculation), fineness = settings, task.fineness

    def pricer(
        backend: Backend,
        trade: Trade,
        layout: KeptLayout = None,
        risk: bool = False,
        coarse: bool = False,
    ) -> Solution:
        return method._solve(backend, trade, SolveOptions(fineness, layout, risk, close, coarse))

    def recorded(
        backend: Backend, trade: Trade, layout: KeptLayout = None, risk: bool = False
    ) -> Solution:
        rows = trade.replace_fields(backend.xp.moveaxis(f.value, -1, 0) for f in trade.fields())
        found = method._pass(Batch(backend, rows, (trade.size(),)), Calculation(), (fineness,))
        return Solution(found[0], found[1], found[2:])

    step = method._spot_step
    check = partial(pricer, coarse=True) if method._greek_refinements else None
    own: Pricer = pricer if step is None else BumpAndReprice(pricer, step, check)
    if calculation.searches and method._recorded and backend.name == "numpy":
        own = recorded  # a search is no program, but each of its prices can be
    if task.moved:
        names = tuple(trade.fields()[i].name for i in task.moved)
        solution, slopes = differentiate(backend, trade, own, tuple(set(names) - {"spot"}))
        assert solution.risk is not None
        found = (solution.risk.delta if name == "spot" else slopes[name] for name in names)
        return *found, solution.value, solution.error, *solution.diagnostics
    results, solution = calculation(backend, trade, own)
    doubt = () if solution.greek_error is None else (solution.greek_error,)
    return *results, *doubt, *solution.diagnostics


@dataclass(frozen=True, kw_only=True)
class AdaptiveMethod(DeterministicMethod):
    """Its solutions' diagnostics are the error over spot, and whether to try a finer grid."""

    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        above_zero(self, "tolerance")

    @abstractmethod
    def _refinements(self, double: bool) -> tuple[int, ...]:
        """The finenesses to try, in float64 or in float32."""

    def _run(self, batch: Batch, calculation: Calculation) -> Arrays:
        backend = batch.backend
        *found, relative, again = self._refine(batch, calculation)
        # Nobody asks float32 for the default; there it means "down to rounding".
        strict = relative.dtype == backend.xp.float64 or self.tolerance != type(self).tolerance
        tolerance = self._tolerance(batch.trade) or 0.0
        _warn(backend, relative > tolerance if strict else again, relative, tolerance)
        if calculation.gives_greeks and self._greek_refinements:
            return self._settle_greeks(batch, calculation, tuple(found), tolerance)
        return tuple(found)

    def _settle_greeks(
        self, batch: Batch, calculation: Calculation, found: Arrays, tolerance: float
    ) -> Arrays:
        """`found` ends with the Greeks' error. The price and its own stay as `price` gives them."""
        backend, xp = batch.backend, batch.backend.xp
        if not backend.is_concrete(found[-1]):  # each further grid would have to be compiled
            return found[:-1]
        aim, refinements = self._greek_aim * math.sqrt(tolerance), self._greek_refinements
        if found[0].dtype != xp.float64:  # rounding outgrows what finer grids gain
            aim, refinements = max(aim, 1e-2), refinements[:1]
        for fineness in refinements:
            if not backend.any(unsure := found[-1] > aim):
                break
            update = unsure, (*found, found[-1], unsure)
            closer = self._pass(batch, calculation, (fineness,), update, close=True)
            found = *found[:2], *closer[2:-2]
        _warn_of_greeks(backend, found[-1], max(5 * aim, 1e-2))
        return found[:-1]

    def _refine(self, batch: Batch, calculation: Calculation) -> Arrays:
        double = batch.trade.contract.expiry.dtype == batch.backend.xp.float64
        return self._pass(batch, calculation, self._refinements(double))


def _warn_of_greeks(backend: Backend, greek_error: Array, limit: float) -> None:
    if not backend.any(greek_error > limit):
        return
    errors = backend.to_numpy(greek_error)
    text = (
        f"The Greeks of {(errors > limit).sum():,} of {errors.size:,} contracts have not settled "
        f"on the finest grid: one may be out by {errors.max():.0%} of its size. This happens "
        "beside an exercise boundary or a barrier, under high carry, and over a few days of "
        "pure jumps. See .gamma_error."
    )
    warn(warning_about(errors > limit, text))


def _warn(backend: Backend, missed: Array, relative: Array, tolerance: float) -> None:
    if not backend.any(missed):
        return
    errors = backend.to_numpy(relative)[backend.to_numpy(missed)]
    if relative.dtype == backend.xp.float64:
        cause = (
            "The tolerance is beyond the finest grid or last stage, or vol^2 * expiry is very large"
        )
    else:
        cause = "Float32 limits the accuracy; pass float64 inputs"
    text = (
        f"{errors.size:,} of {missed.shape[0]:,} prices miss the tolerance of {tolerance:g}: the "
        f"largest error estimate is {errors.max():.1e} of spot. {cause}. See .error for each."
    )
    warn(warning_about(backend.to_numpy(missed), text, missed=True))
