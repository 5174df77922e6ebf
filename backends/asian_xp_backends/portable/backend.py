"""The back end for any library that follows the array API standard, and the base of the others."""

import functools
from collections.abc import Callable, Hashable, Sequence
from types import ModuleType

import numpy as np

from ..array_types import Array, Arrays, DType
from ..protocol import T
from ..recording import instructions, recorder, reverse
from ..sampling import LANES, DrawLayout
from ..tasks import Task
from .arrays import PortableArrays
from .derivatives import PortableDerivatives
from .marches import PortableMarches
from .paths import PortablePaths
from .tiles import PortableTiles


class PortableBackend(
    PortableArrays, PortableTiles, PortableDerivatives, PortableMarches, PortablePaths
):
    def gradients(
        self, function: Callable[..., T], inputs: Arrays, fixed: object
    ) -> tuple[T, Arrays]:
        if not isinstance(self, recorder.Recorder):
            self = _Recorder(recorder.Recording(self, reusable=False))
        return reverse.gradients(self, function, inputs, fixed)


class _Recorder(recorder.Recorder, PortableBackend):
    pass


class Sketch(PortableBackend):
    """Gives results of the right shape and type but of no meaning, since it skips every loop."""

    def scan(self, step: Callable[..., T], state: T, *sequences: Array) -> T:
        return state

    def repeat(self, step: Callable[[T], T], state: T, *_: object, **__: object) -> T:
        return state

    def gather(self, table: Array, rows: Array) -> Array:
        return table[rows.clip(0, len(table) - 1), np.arange(table.shape[1])]

    def draws(
        self, keys: Array, first: Array, rounds: int, layout: DrawLayout, dtype: DType
    ) -> Array:
        return np.broadcast_to(np.zeros((), dtype), (layout.rows, rounds * LANES))

    def scatter_add(self, values: Array, rows: Array, length: int) -> Array:
        return np.zeros((length, rows.shape[-1]), values.dtype)

    def diffuse_pullback(
        self, weights: Array, nodes: Array, values: Array, stages: Arrays, substeps: int
    ) -> Arrays:
        return stages


def sketch(task: Task, tables: Arrays, shared: Arrays) -> Arrays:
    """Stand-ins for one row of a task's results. Of the arrays, only shapes and types are read."""
    examples = tuple(np.ones((1, *table.shape[1:]), table.dtype) for table in tables)
    with np.errstate(all="ignore"):
        return task.run(Sketch(np), examples, tuple(np.ones(a.shape, a.dtype) for a in shared))


def record(
    task: Task, shapes: Sequence[tuple[int, ...]], dtype: DType
) -> instructions.Instructions:
    """A task's instructions, for any tables whose rows have these shapes.

    They end with one more result: whether `any` would have found a flag set.
    """
    recording = recorder.Recording(Sketch(np), reusable=True)
    inputs = tuple(recorder.Step(recording, np.ones((1, *s), dtype), "input") for s in shapes)
    with np.errstate(all="ignore"):
        results = task.run(_Recorder(recording), inputs, ())
        flags = recording.concat([recording.asarray([False]), *recording.guards])
        return instructions.lower(inputs, (*results, recording.any(flags[None, :], axis=1)))


@functools.cache
def create(library: ModuleType, device: Hashable = None) -> PortableBackend:
    """Solvers make every other array from one that they have, so only `arange` needs the device."""
    xp = ModuleType(library.__name__)
    vars(xp).update(vars(library), arange=functools.partial(library.arange, device=device))
    return PortableBackend(xp, device)
