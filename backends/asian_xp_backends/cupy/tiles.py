"""`Tiles` on a GPU: launch a task's generated kernels, or else run it as array code."""

import math
from typing import Any

import cupy
import numpy as np

from ..array_types import Array, Arrays
from ..tasks import Task, count_rows
from .kernels import programs
from .kernels.launcher import Run
from .paths import CudaPaths

_ELEMENTS_IN_A_LAUNCH = 1 << 28
"""Rows times a task's width: few enough for a driver's watchdog, and for an interrupt."""
_FEW = 1 << 16
"""Contracts that take much less time to price than their kernels take to compile."""


class CudaTiles(CudaPaths):
    """Array code keeps the portable `when` and `bound`, which never wait for the device."""

    tile_elements = 1 << 24

    def tile_rows(self, count: int, width: int) -> int:
        # Array code holds some dozens of its largest temporary, and a reverse pass hundreds.
        return max(1, min(self.tile_elements, self.free_bytes() >> 11) // width)

    def pads(self, rows: int, recorded: bool) -> bool:
        return rows <= _FEW

    def solve_rows(self, task: Task, tables: Arrays, shared: Arrays) -> Arrays:
        return self.in_kernels(task, tables, shared) or super().solve_rows(task, tables, shared)

    def solve_again(
        self, task: Task, tables: Arrays, shared: Arrays, rows: Array, update: tuple[Array, Arrays]
    ) -> Arrays:
        found = self.in_kernels(task, tables, shared, rows, update[1])
        return found or super().solve_again(task, tables, shared, rows, update)

    def in_kernels(
        self,
        task: Task,
        tables: Arrays,
        shared: Arrays = (),
        chosen: Array | None = None,
        previous: Arrays = (),
    ) -> Arrays | None:
        """The results, or the `previous` with the `chosen` rows replaced. None with no program."""
        if not (task.closed and tables):
            return None
        shapes, dtype = tuple(table.shape[1:] for table in tables), tables[0].dtype
        if not (program := programs.find(task, shapes, dtype, len(shared))):
            return None
        count = count_rows(tables) if chosen is None else chosen.size
        rows = len(previous[0]) if previous else count
        results = tuple(cupy.empty((rows, *shape), kind) for shape, kind in program.results)
        for result, old in zip(results, previous, strict=False):
            result[...] = old
        given: dict[str, Any] = {f"result{k}": result for k, result in enumerate(results)}
        for k, table in enumerate(tables):
            given[f"table{k}"] = cupy.ascontiguousarray(table, dtype)  # kernels ignore strides
            given[f"stride{k}"] = math.prod(shapes[k]) * (len(table) > 1)
        given["constants"] = self.table(np.frombuffer, dtype, program.constants, dtype)
        given["chosen"] = 0 if chosen is None else chosen
        if shared:
            names = "keys", "sobol_table", "series", "terms"
            given |= zip(names, (*shared, *self.generator_tables(dtype)), strict=True)
        Run(self, program, given).over(count, _ELEMENTS_IN_A_LAUNCH // task.width)
        return results
