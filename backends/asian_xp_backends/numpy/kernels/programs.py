"""Record a task once, keep its program, and run that in one call of the interpreter."""

import contextlib
import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Hashable, Sequence

import numpy as np

from ...array_types import Array, Arrays, DType
from ...portable.backend import record
from ...recording.instructions import Instructions, Op, Size
from ...recording.recorder import UnrecordableError
from ...tasks import Task
from . import diffuse, interpreter, registers

MOST_INPUTS = 4096
"""The numbers in a row. A longer schedule gives each array operation enough work of its own."""
MOST_PROGRAMS, MOST_BYTES = 1024, 64 << 20

Shapes = tuple[tuple[int, ...], ...]


class Program:
    """Instructions, made ready for tables with these rows, of which the `varying` have several."""

    def __init__(
        self, listed: Instructions, shapes: Shapes, varying: tuple[bool, ...], dtype: DType
    ) -> None:
        table, constants, self.sizes, results = listed
        with np.errstate(over="ignore"):
            self.constants = constants.astype(dtype)

        places, shared, own = [], 0, 0
        for width, varies in zip(map(math.prod, shapes), varying, strict=True):
            places += [(shared + i, own, width * varies) for i in range(width)]
            shared, own = shared + width * (not varies), own + width * varies
        self.places = np.array(places, np.intp)

        code, flags = np.empty((len(table), 6), np.uint32), np.zeros(len(table), bool)
        first, count, used = registers.allocate(table, flags, self.places[:, 2] > 0, code)
        ops, numbers = code[:count, 0], code[:count, 4]
        changes = np.union1d(np.flatnonzero(np.diff(ops)) + 1, [first, count])
        ends_of_runs = changes[changes.searchsorted(np.arange(count), "right")]
        self.code = np.array([*code[:count].T, ends_of_runs], np.uint32)
        spare, steps = 0, 0
        for at in np.flatnonzero(ops >= Op.DIFFUSE):
            n, stages, *_, substeps = self.sizes[numbers[at]]
            backward = ops[at] == Op.DIFFUSE_PULLBACK
            spare = max(spare, diffuse.spare_rows(n, stages, substeps, backward))
            steps += (at >= first) * n * stages * substeps * (1 + 2 * backward)
        arguments = int(numbers[ops == Op.PUT].max(initial=0)) + 1
        found = self.sizes[:, Size.RESULTS].max(initial=0)
        self.counts = np.array([first, used, arguments, found, spare])
        self.cost = int(count - first + 3 * steps)
        """For each row, in instructions."""

        ends = itertools.accumulate((math.prod(shape) for shape, _ in results), initial=0)
        spans = zip(itertools.pairwise(ends), results, strict=True)
        *self.results, (self.guard, *_) = [(*span, *result) for span, result in spans]

    def __call__(self, tables: Sequence[Array], rows: tuple[int, ...]) -> Arrays | None:
        """The results, whose first axes are `rows`. None if the recording does not hold."""
        out = np.empty((self.guard + 1, math.prod(rows)), self.constants.dtype)
        given = np.concatenate(tables, axis=None, dtype=out.dtype)
        interpreter.run(self.code, self.constants, self.sizes, self.counts, self.places, given, out)
        if np.count_nonzero(out[-1]):
            return None
        return tuple(
            [out[a:b].T.reshape(rows + shape).astype(t) for a, b, shape, t in self.results]
        )


_kept: OrderedDict[Hashable, tuple[Program | None, int]] = OrderedDict()
_lock = threading.Lock()


def find(task: Task, shapes: Shapes, varying: tuple[bool, ...], dtype: DType) -> Program | None:
    """None if the task cannot be recorded. The programs that were used longest ago make room."""
    key = task, shapes, varying, dtype
    with _lock:
        if kept := _kept.pop(key, None):
            return _kept.setdefault(key, kept)[0]
    if sum(map(math.prod, shapes)) > MOST_INPUTS:
        return None
    program = None
    with contextlib.suppress(UnrecordableError):
        program = Program(record(task, shapes, dtype), shapes, varying, dtype)
    with _lock:
        _kept[key] = program, program.code.nbytes if program else 0
        total = sum(size for _, size in _kept.values())
        while total > MOST_BYTES or len(_kept) > MOST_PROGRAMS:
            total -= _kept.popitem(last=False)[1][1]
    return program
