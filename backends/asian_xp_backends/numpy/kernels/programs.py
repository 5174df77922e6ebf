"""Record a task once, keep its program, and run that in one call of the interpreter."""

import contextlib
import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Hashable

import numpy as np

from ...array_types import Arrays
from ...portable.backend import record
from ...recording.instructions import Instructions, Op
from ...recording.recorder import UnrecordableError
from ...tasks import Task, count_rows
from . import diffuse, interpreter, registers

MOST_INPUTS = 4096
"""The numbers in a row. A longer schedule gives each array operation enough work of its own."""
MOST_PROGRAMS, MOST_BYTES = 1024, 64 << 20


class Program:
    """Instructions, made ready for tables of which the same ones have a single row."""

    def __init__(self, listed: Instructions, tables: Arrays) -> None:
        table, constants, self.sizes, results = listed
        self.dtype = tables[0].dtype
        with np.errstate(over="ignore"):
            self.constants = constants.astype(self.dtype)

        places, shared, own = [], 0, 0
        for part in tables:
            width, varies = math.prod(part.shape[1:]), len(part) > 1
            places += [(shared + i, own, width * varies) for i in range(width)]
            shared, own = shared + width * (not varies), own + width * varies
        self.places = np.array(places, np.intp)

        code, flags = np.empty((len(table), 6), np.int32), np.zeros(len(table), bool)
        first, count, used = registers.allocate(table, flags, self.places[:, 2] > 0, code)
        self.code = code[:count].copy()
        ops, numbers = self.code[:, 0], self.code[:, 4]
        spare, steps = 0, 0
        for at in np.flatnonzero(ops >= Op.DIFFUSE):
            n, stages, *_, substeps = self.sizes[numbers[at]]
            backward = ops[at] == Op.DIFFUSE_PULLBACK
            spare = max(spare, diffuse.spare_rows(n, stages, substeps, backward))
            steps += (at >= first) * n * stages * substeps * (1 + 2 * backward)
        arguments = numbers[ops == Op.PUT].max(initial=0) + 1
        self.counts = np.array([first, used, arguments, self.sizes[:, 4].max(initial=0), spare])
        self.cost = int(count - first + 3 * steps)
        """For each row, in instructions."""

        ends = itertools.accumulate((math.prod(shape) for shape, _ in results), initial=0)
        self.results = [
            (*span, *r) for span, r in zip(itertools.pairwise(ends), results, strict=True)
        ]

    def __call__(self, tables: Arrays) -> Arrays:
        rows = count_rows(tables)
        out = np.empty((self.results[-1][1], rows), self.dtype)
        given = np.concatenate(tables, axis=None, dtype=self.dtype)
        interpreter.run(self.code, self.constants, self.sizes, self.counts, self.places, given, out)
        return tuple(
            [
                (out[start:end].T.reshape(rows, *shape) if shape else out[start]).astype(dtype)
                for start, end, shape, dtype in self.results
            ]
        )


_kept: OrderedDict[Hashable, Program | None] = OrderedDict()
_lock = threading.Lock()


def find(task: Task, tables: Arrays) -> Program | None:
    """None if the task cannot be recorded. The programs that were used longest ago make room."""
    shapes = [table.shape for table in tables]
    key = task, tables[0].dtype, *[(shape[0] > 1, shape[1:]) for shape in shapes]
    with _lock:
        if (program := _kept.pop(key, _lock)) is not _lock:
            _kept[key] = program  # type: ignore[assignment]
            return program  # type: ignore[return-value]
    program, rows = None, [shape[1:] for shape in shapes]
    if sum(map(math.prod, rows)) <= MOST_INPUTS:
        with contextlib.suppress(UnrecordableError):
            program = Program(record(task, rows, tables[0].dtype), tables)
    with _lock:
        _kept[key] = program
        size = sum(kept.code.nbytes for kept in _kept.values() if kept)
        while size > MOST_BYTES or len(_kept) > MOST_PROGRAMS:
            size -= dropped.code.nbytes if (dropped := _kept.popitem(last=False)[1]) else 0
    return program
