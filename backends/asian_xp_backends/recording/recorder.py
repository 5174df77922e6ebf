"""A back end that writes down what a solver asks of it.

Each array that it gives out is a `Step`: an operation, the earlier steps that it read, and the
value that another back end found for it. The steps that lead to some results are a program.
"""

from __future__ import annotations

import functools
import itertools
import operator
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

from ..array_types import Array, Arrays, DType
from ..protocol import Backend
from ..sampling import DrawLayout, PathProblem, PathSums, Sampling

KNOWN = "known"
"""The operation of a step whose value is all that matters of it."""
_clock = itertools.count()


class UnrecordableError(TypeError):
    """A solver did something that a program cannot hold, or a pass has no rule for."""


class Step:
    __slots__ = ("born", "live", "op", "operands", "options", "value", "xp")
    __array_ufunc__ = None

    def __init__(
        self, xp: Recording, value: Any, op: str = KNOWN, *operands: Any, **options: Any
    ) -> None:
        self.xp, self.value, self.born = xp, value, next(_clock)
        self.op, self.operands, self.options = op, operands, options
        self.live = False
        """Whether a derivative reaches it."""

    shape = property(lambda self: self.value.shape)
    ndim = property(lambda self: self.value.ndim)
    dtype = property(lambda self: self.value.dtype)
    mT = property(lambda self: self.xp.permute_dims(self, (*range(self.ndim - 2), -1, -2)))

    def __bool__(self) -> NoReturn:
        raise UnrecordableError("a branch on values cannot be recorded")


def _define(name: str) -> None:
    apply = getattr(operator, f"__{name}__")
    setattr(Step, f"__{name}__", lambda x, *other: x.xp.record(name, apply, x, *other))
    setattr(Step, f"__r{name}__", lambda x, other: x.xp.record(name, apply, other, x))


for (
    _name
) in "add sub mul truediv pow matmul neg abs lt le gt ge eq ne and or invert getitem".split():  # noqa: SIM905
    _define(_name)


def steps_to(results: Iterable[Any], live: bool = False, since: int = 0) -> list[Step]:
    """The steps that lead to the results, or only the live ones, in the order they were taken.
    The search goes no further back than the first steps that were born before `since`."""
    found: dict[int, Step] = {}
    waiting = list(results)
    while waiting:
        step = waiting.pop()
        if type(step) is Step and step.born not in found and (step.live or not live):
            found[step.born] = step
            waiting += step.operands if step.born >= since else ()
    return [found[born] for born in sorted(found)]


def each(function: Callable[[Any], Any], tree: Any) -> Any:
    """Apply `function` to the items of nested tuples and lists."""
    if not isinstance(tree, tuple | list):
        return function(tree)
    return getattr(type(tree), "_make", type(tree))([each(function, item) for item in tree])


def value_of(item: Any) -> Any:
    return item.value if type(item) is Step else item


class Recording:
    """The array API, on steps.

    A `reusable` recording must hold for any input of these shapes, so its values are only examples.
    Otherwise they are the real ones, and only the steps that a derivative reaches are kept.
    """

    def __init__(self, inner: Pullbacks, reusable: bool) -> None:
        self.inner, self.reusable = inner, reusable
        self.guards: list[Step] = []
        """Flags that the recording took to be clear. It does not hold where one is set."""
        self._floats = inner.xp.float32, inner.xp.float64

    def record(self, op: str, function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
        value = function(*map(value_of, operands), **options)
        steps = [operand for operand in operands if type(operand) is Step]
        live = any(step.live for step in steps) and getattr(value, "dtype", bool) in self._floats
        if not (live or (self.reusable and any(step.op != KNOWN for step in steps))):
            return Step(self, value)
        step = Step(self, value, op, *operands, **options)
        step.live = live
        return step

    def known(self, tree: Any) -> Any:
        return each(lambda x: Step(self, value_of(x)) if hasattr(x, "dtype") else x, tree)

    def copy(self, array: Any, live: bool) -> Step:
        """A step with the same value, from which derivatives start or at which they stop."""
        kept = self.reusable and type(array) is Step
        step = Step(self, array.value, "copy", array) if kept else Step(self, value_of(array))
        step.live = live
        return step

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.inner.xp, name)
        if isinstance(found, type) or not callable(found) or name == "finfo":
            return found
        if name.endswith("_like"):
            return lambda x, *more, **options: Step(self, found(value_of(x), *more, **options))
        return functools.partial(self.record, name, found)

    def concat(self, parts: Any, axis: int = 0) -> Any:
        join = self.inner.xp.concat
        return self.record("concat", lambda *parts, axis: join(parts, axis=axis), *parts, axis=axis)

    def permute_dims(self, x: Step, axes: tuple[int, ...]) -> Any:
        order = tuple(axis % x.ndim for axis in axes)
        return self.record("permute_dims", self.inner.xp.permute_dims, x, order)

    # These are written with other operations, and so need no rules of their own.

    def stack(self, parts: Any, axis: int = 0) -> Any:
        return self.concat([self.expand_dims(part, axis=axis) for part in parts], axis)

    def prod(self, x: Step, axis: int) -> Any:
        rows = (x[(*[slice(None)] * axis, i, ...)] for i in range(x.shape[axis]))  # type: ignore[index]
        return functools.reduce(operator.mul, rows)

    def sort(self, table: Step, axis: int) -> Any:
        assert (table.ndim, axis) == (2, 0)
        order = self.argsort(table, axis=0, stable=True)
        return self.record("gather", self.inner.gather, table, order)

    linalg = property(lambda self: self)

    def eigvalsh(self, matrices: Step) -> Any:
        return self.record("eigvalsh", self.inner.xp.linalg.eigvalsh, matrices)

    def cholesky(self, matrices: Step) -> Any:
        return self.record("cholesky", self.inner.xp.linalg.cholesky, matrices)


class Pullbacks(Backend):
    """What a reverse pass asks of a back end, besides what solvers do."""

    @abstractmethod
    def scatter_add(self, values: Array, rows: Array, length: int) -> Array:
        """The transpose of `gather`: a `(length, batch)` table of sums of `values`."""

    @abstractmethod
    def embed(self, values: Array, key: Any, shape: tuple[int, ...]) -> Array:
        """The transpose of slicing by `key`: zeros of this shape, with `values` in that slice."""

    @abstractmethod
    def diffuse_pullback(
        self, weights: Array, nodes: Array, values: Array, stages: Arrays, substeps: int
    ) -> Arrays:
        """The gradient of `sum(weights * diffuse(...))` in each array of `stages`."""


def _primitive(name: str) -> Callable[..., Any]:
    return lambda self, *operands: self.xp.record(name, getattr(self.xp.inner, name), *operands)


@dataclass(frozen=True)
class Recorder(Backend):
    """Each operation here is one step. The others are recorded through their definitions."""

    xp: Recording

    running_sum = _primitive("running_sum")
    gather = _primitive("gather")
    count_below = _primitive("count_below")
    normal_cdf = _primitive("normal_cdf")
    scatter_add = _primitive("scatter_add")
    embed = _primitive("embed")

    def table(self, build: Callable[..., Any], dtype: DType, *settings: Hashable) -> Array:
        return Step(self.xp, self.xp.inner.table(build, dtype, *settings))

    def constant(self, arrays: Any) -> Any:
        return each(lambda x: self.xp.copy(x, live=False) if hasattr(x, "dtype") else x, arrays)

    def any(self, flags: Array) -> bool:
        if not self.xp.reusable:
            return self.xp.inner.any(flags.value)
        self.xp.guards.append(self.xp.reshape(flags, (-1,)))
        return False

    def when(self, needed: Array, function: Callable[..., Arrays], *arrays: Array) -> Arrays:
        if self.xp.reusable:
            return function(*arrays)
        return self.xp.inner.when(needed.value, function, *arrays)

    def bound(self, counts: Array, limit: int) -> int:
        return limit if self.xp.reusable else self.xp.inner.bound(counts.value, limit)

    def diffuse(self, nodes: Array, values: Array, stages: Arrays, substeps: int) -> Array:
        def march(nodes: Array, values: Array, *stages: Array, substeps: int) -> Array:
            return self.xp.inner.diffuse(nodes, values, stages, substeps)

        return self.xp.record("diffuse", march, nodes, values, *stages, substeps=substeps)

    def diffuse_pullback(
        self, weights: Array, nodes: Array, values: Array, stages: Arrays, substeps: int
    ) -> Arrays:
        def march(nodes: Array, values: Array, *rest: Array, substeps: int) -> Arrays:
            return self.xp.inner.diffuse_pullback(rest[3], nodes, values, rest[:3], substeps)

        operands = nodes, values, *stages, weights
        found = self.xp.record("diffuse_pullback", march, *operands, substeps=substeps)
        return found[0], found[1], found[2]

    def draws(
        self, keys: Array, first: Array, rounds: int, layout: DrawLayout, dtype: DType
    ) -> Array:
        found = self.xp.inner.draws(value_of(keys), value_of(first), rounds, layout, dtype)
        return Step(self.xp, found)

    def simulate(self, problem: PathProblem, sampling: Sampling) -> PathSums:
        """The paths are not kept. Their derivatives are summed on the way, which probes ask for."""
        xp, (batch, _, assets) = self.xp, problem.walk.deviation.shape
        given = each(value_of, problem)
        if problem.probes is None:
            zero = xp.inner.xp.zeros_like(given.walk.constant[0])
            given = given._replace(probes=xp.inner.xp.broadcast_to(zero, (batch, 0, assets + 1)))
        totals, slopes = xp.inner.simulate(given, sampling)
        assert slopes is not None
        total = xp.record("simulate", lambda *_, slopes: totals.total, *problem.walk, slopes=slopes)
        totals, slopes = xp.known((totals, None if problem.probes is None else slopes))
        return totals._replace(total=total), slopes
