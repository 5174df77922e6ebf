"""Record a task for one row, with its loops and branches kept whole rather than unrolled."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...array_types import Array, Arrays, DType
from ...portable.backend import PortableBackend, Sketch
from ...portable.marches import spline_filter
from ...protocol import T
from ...recording.recorder import (
    KNOWN,
    Recorder,
    Recording,
    Step,
    UnrecordableError,
    each,
    steps_to,
)
from ...sampling import LANES, DrawLayout, PathProblem, PathSums, SampleSums, Sampling
from ...sums import add_compensated
from ...tasks import Task

MOST_ROWS = 2048
"""Of a system that a team holds in its registers."""
MANY_LINES = 8
"""Systems enough to give each a thread of its own."""
MOST_ELEMENTS = 1 << 22
"""In one array of one contract. A team of threads is too little for more."""


class Body(NamedTuple):
    """What a loop repeats. It reads its `state`, and any steps born before it began."""

    began: int
    state: tuple[Step, ...]
    results: tuple[Step, ...]


class _Recording(Recording):
    depth = 0
    """How many loops are open."""

    def record(self, op: str, function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
        step = super().record(op, function, *operands, **options)
        check_size(getattr(step.value, "size", 0))
        return step

    def fresh(self, op: str, like: Any, *operands: Any, **options: Any) -> Step:
        """A step whose value is only an example."""
        return Step(self, each(lambda x: np.ones(x.shape, x.dtype), like), op, *operands, **options)

    def clip(self, x: Step, low: Any, high: Any) -> Any:
        return self.minimum(self.maximum(x, low), high)

    def broadcast_arrays(self, *arrays: Step) -> list[Step]:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        return [self.broadcast_to(array, shape) for array in arrays]

    def unstack(self, x: Any) -> Arrays:
        return tuple(x[i, ...] for i in range(x.shape[0]))

    def sort(self, table: Step, axis: int) -> Any:
        return self.take_along_axis(table, self.argsort(table, axis=axis), axis=axis)

    def diagonal(self, matrices: Step) -> Any:
        return self.record("diagonal", np.linalg.diagonal, matrices)

    def inv(self, matrices: Step) -> Step:
        return self.fresh("inv", matrices, matrices)

    def cholesky(self, matrices: Step) -> Any:
        factor = self.fresh("cholesky", matrices, matrices)
        factor.live = matrices.live
        return factor

    def eigvalsh(self, matrices: Step) -> Any:
        return self.fresh("eigvalsh", matrices.value[..., 0], matrices)


def check_size(elements: int) -> None:
    if elements > MOST_ELEMENTS:
        raise UnrecordableError("an array is too large for one team of threads")


@dataclass(frozen=True)
class _Recorder(Recorder, PortableBackend):
    xp: _Recording

    def any(self, flags: Array) -> bool:
        raise UnrecordableError("a kernel cannot ask the host")

    def asarray(self, value: Array, dtype: DType = None) -> Array:
        return value if type(value) is Step else Step(self.xp, np.asarray(value, dtype))

    def scan(self, step: Callable[..., T], state: T, *sequences: Array) -> T:
        def advance(number: Array, state: T) -> tuple[Array, T]:
            return number + 1, step(state, *(self.xp.take(s, number, axis=0) for s in sequences))

        count = sequences[0].shape[0]
        found = count > 1 and self._loop(advance, (self.asarray(0), state), count=count)
        return found[1] if found else super().scan(step, state, *sequences)

    def repeat(
        self, step: Callable[[T], T], state: T, going: Callable[[T], Array], limit: int
    ) -> T:
        def flagged(state: T) -> tuple[Array, T]:
            return self.xp.any(going(state)), state

        start = flagged(state)
        if found := self._loop(lambda _, s: flagged(step(s)), start, count=limit, tested=True):
            return found[1]  # type: ignore[no-any-return]
        raise UnrecordableError("a search has no reverse pass")

    def when(self, needed: Array, function: Callable[..., Arrays], *arrays: Array) -> Arrays:
        def apply(flag: Array, arrays: Arrays) -> tuple[Array, Arrays]:
            return flag, tuple(function(*arrays))

        start = self.xp.any(needed), arrays
        # Outside a loop, skipping saves less than it costs in fusion.
        found = self.xp.depth and self._loop(apply, start, count=1, tested=True)
        return found[1] if found else function(*arrays)

    def _loop(self, step: Callable[..., Any], state: Any, op: str = "loop", **options: Any) -> Any:
        """The last state. None if a derivative reaches it, since only an unrolled loop has one.

        A `tested` loop stops when the state's first item is false.
        """
        xp, start = self.xp, _leaves(state)
        began = Step(xp, None).born
        inner = each(lambda x: xp.fresh("state", x), state)
        xp.depth += 1
        results = _leaves(step(*inner))
        xp.depth -= 1
        if any(item.live for item in (*start, *results)):
            return None
        outer = [s for s in steps_to(results, since=began) if s.born < began and s.op != KNOWN]
        body = Body(began, _leaves(inner), results)
        loop: Any = xp.fresh(op, start, *start, *outer, body=body, **options)
        numbers = iter(range(len(start)))
        return each(lambda _: loop[next(numbers)], state)

    def solve_tridiagonal(self, lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
        many = rhs.ndim == 2 and rhs.shape[1] >= MANY_LINES
        if not many and (rhs.shape[1] > 1 or (rhs.ndim == 2 and rhs.shape[0] > MOST_ROWS)):
            return super().solve_tridiagonal(lower, diagonal, upper, rhs)
        return self.xp.fresh("solve_tridiagonal", rhs, lower, diagonal, upper, rhs)

    def relax(self, mass: Array, matrix: Array, values: Array, weights: Array) -> Array:
        return self.xp.fresh("relax", values, mass, matrix, values, weights)

    def resample(self, nodes: Array, values: Array, places: Array, shifts: Array) -> Array:
        targets = places + shifts[:, :, None]
        return self.xp.fresh("resample", targets, nodes, values, targets)

    def convolve(self, values: Array, exponent: Arrays, times: Array) -> Array:
        xp, (logs, phases) = self.xp, (part * times[:, None] for part in exponent)
        size = xp.exp(logs) * self.table(spline_filter, values.dtype, values.shape[1])
        return xp.fresh("convolve", values, values, size * xp.cos(phases), size * xp.sin(phases))

    def spline(self, table: Array, places: Array) -> Array:
        return self.xp.fresh("spline", places, table, places)

    def draws(
        self, keys: Array, first: Array, rounds: int, layout: DrawLayout, dtype: DType
    ) -> Array:
        raise UnrecordableError("whole paths are too many for one team of threads")

    def sum_over_paths(
        self,
        terms: Callable[[Array, Array], Arrays],
        zeros: Arrays,
        keys: Array,
        layout: DrawLayout,
        sampling: Sampling,
        most: int,
    ) -> Arrays:
        check_size(layout.rows * LANES)

        def add(totals: Arrays, lost: Arrays) -> tuple[Arrays, Arrays]:
            like = np.empty((layout.rows, LANES), zeros[0].dtype)
            draws = self.xp.fresh("draws", like, layout=layout)
            used = self.xp.fresh("used", np.empty(LANES, bool))
            return add_compensated(totals, lost, terms(draws, used))

        if not (found := self._loop(add, (zeros, zeros), "paths", sampling=sampling)):
            raise UnrecordableError("stepped paths have no reverse pass")
        return found[0]  # type: ignore[no-any-return]

    def simulate(self, problem: PathProblem, sampling: Sampling) -> PathSums:
        xp, (batch, _, assets) = self.xp, problem.walk.deviation.shape
        if problem.probes is None and not any(part.live for part in problem.walk):
            like = [np.empty((batch, LANES), problem.walk.constant.dtype)] * 3
            layout = problem.layout(sampling)
            sums: Any = xp.fresh(
                "walks", like, *problem.packed(xp), layout=layout, sampling=sampling
            )
            return SampleSums(sums[0], sums[1], sums[2]), None
        given = self.constant(problem)
        if problem.probes is None:
            zero = xp.zeros_like(given.walk.constant[0])
            given = given._replace(probes=xp.broadcast_to(zero, (batch, 0, assets + 1)))
        totals, slopes = PortableBackend.simulate(self, given, sampling)
        operands = *problem.walk, totals.total
        total = xp.record("simulate", lambda *given, slopes: given[-1], *operands, slopes=slopes)
        return totals._replace(total=total), None if problem.probes is None else slopes


def _leaves(tree: Any) -> tuple[Step, ...]:
    found: list[Step] = []
    each(found.append, tree)
    return tuple(found)


def record(task: Task, shapes: Sequence[tuple[int, ...]], dtype: DType, shared: int) -> Any:
    """The steps of a task's inputs and of its results. A shared array can only be Philox's keys."""
    check_size(max(map(math.prod, shapes)))
    recording = _Recording(Sketch(np), reusable=True)
    inputs = tuple(recording.fresh("input", np.empty((1, *shape), dtype)) for shape in shapes)
    with np.errstate(all="ignore"):
        return inputs, task.run(_Recorder(recording), inputs, (None,) * shared)
