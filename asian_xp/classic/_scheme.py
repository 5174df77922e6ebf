"""What the published schemes share: settings, refusals, the march and the error."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar, NamedTuple

from asian_xp_backends import Array, Arrays, Backend, Task

from .._batches import Batch, Check, Trade, map_trades
from .._fields import fraction, interval, whole_number, widen
from .._solving import Calculation, DeterministicMethod, Solution, SolveOptions
from ..contracts import Discrete
from ..pde._theta import Rates, step
from ..pde.one_state import PDE
from ._flat import FlatProblem, flatten

_SETTINGS: dict[str, Callable[[object, str], None]] = {
    "steps": partial(whole_number, least=1, most=10_000_000),
    "intervals": partial(whole_number, least=4, most=100_000),
    "theta": fraction,
    "domain": interval,
}


class Scheme(DeterministicMethod):
    """`.error` is the distance from the price by `PDE()`, plus that price's own error."""

    steps: int
    intervals: int
    _discrete: ClassVar[bool] = False
    _spot_step = 1e-2

    def __post_init__(self) -> None:
        for name, check in _SETTINGS.items():
            if name in vars(self):
                check(self, name)

    @abstractmethod
    def _value(self, backend: Backend, flat: FlatProblem) -> Array: ...

    @abstractmethod
    def _limits(self, backend: Backend, flat: FlatProblem) -> Limits: ...

    def _refusal(self, trade: Trade) -> str | None:
        if refusal := super()._refusal(trade):
            return refusal
        if isinstance(trade.contract.averaging, Discrete) and not self._discrete:
            return "prices continuous averages only"
        return "takes flat rates and vols only, and no curves" if trade.has_curves() else None

    def _width(self, trade: Trade, fineness: int) -> int:
        return 4 * self.intervals + self.steps + trade.length()

    def _solve(self, backend: Backend, trade: Trade, options: SolveOptions) -> Solution:
        flat = flatten(backend, trade, self.steps)
        flat = flat if options.layout is None else flat._replace(anchor=options.layout)
        value = self._value(backend, flat)
        return Solution(value, backend.xp.full_like(value, math.nan), layout=flat.anchor)

    def _checks(self, batch: Batch) -> Iterator[Check]:
        backend, name = batch.backend, type(self).__name__
        task = Task(_find_limits, self, self._width(batch.trade, 1))
        found = map_trades(batch._replace(trade=backend.constant(batch.trade)), task)
        needed, outside, state = (backend.xp.reshape(part, batch.shape) for part in found)
        fix = "Widen domain, or use" if "domain" in vars(self) else "Use"
        text = f"is off {name}'s grid: its state is {{:g}}. {fix} PDE()."
        yield Check("contract", outside, state, text, 0)
        text = (
            f"is past the stability limit of {name} with {self.steps} steps: it needs at least "
            "{:.0f} steps on this grid."
        )
        yield Check("contract", needed > self.steps, needed, text, 0)

    def _run(self, batch: Batch, calculation: Calculation) -> Arrays:
        backend, results = batch.backend, super()._run(batch, calculation)
        if not calculation.gives_price:
            return results
        exact, error, *_ = PDE()._refine(
            batch._replace(trade=backend.constant(batch.trade)), Calculation()
        )
        return (
            results[0],
            backend.xp.abs(backend.constant(results[0]) - exact) + error,
            *results[2:],
        )


class Limits(NamedTuple):
    steps: Array
    """The fewest that are stable."""
    outside: Array
    state: Array


def _find_limits(backend: Backend, task: Task, trade: Trade) -> Arrays:
    scheme: Scheme = task.settings
    needed, *rest = scheme._limits(backend, flatten(backend, trade, scheme.steps))
    return backend.xp.ceil(needed * (1 - 1e-12)), *rest


def stable_steps(backend: Backend, rates: Rates, theta: float, steps: int) -> Array:
    """The fewest steps for which no wave grows, from the rates of one step in `steps`.

    With no diffusion a central difference lets long waves grow at any step, so there the whole
    march may multiply them by `e^2`.
    """
    xp, explicit = backend.xp, max(1 - 2 * theta, 0.0)
    diffusion, drift = steps * (rates.above + rates.below), steps * (rates.above - rates.below)
    waves = drift * drift / (explicit * xp.abs(diffusion) + 4)
    return explicit * xp.max(xp.maximum(diffusion, waves), axis=0)


def march(
    backend: Backend, values: Array, theta: float, terms: Callable[..., Arrays], *tables: Array
) -> Array:
    """Step back from the last time. `terms(values, *rows)` gives a step's rates and ends, from its
    row of each table."""
    rates, *ends = terms(values, *(table[-1, ...] for table in tables))
    parts = values, rates.below, rates.above, *ends
    size = max(part.shape[-1] for part in parts if not isinstance(part, float))

    def advance(values: Array, *rows: Array) -> Array:
        rates, *ends = terms(values, *rows)
        return step(backend, values, rates, theta, *ends)

    backwards = (table[::-1, ...] for table in tables)
    return backend.scan(backend.recomputed(advance), widen(backend, values, size), *backwards)


def line(backend: Backend, flat: FlatProblem, domain: tuple[float, float], intervals: int) -> Array:
    """Equally spaced nodes, as a column."""
    low, high = domain
    numbers = backend.xp.arange(intervals + 1, dtype=flat.times.dtype)[:, None]
    return (low * (intervals - numbers) + high * numbers) / intervals
