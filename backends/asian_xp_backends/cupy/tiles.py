"""`Tiles` on a GPU: launch a task's generated kernels, or else run it as array code."""

import math
from typing import Any

import cupy
import numpy as np

from ..array_types import Array, Arrays
from ..sampling import LANES
from ..tasks import Task, count_rows
from .kernels import programs
from .kernels.drafts import Launches, Repeat
from .kernels.listing import Walks
from .kernels.programs import Program
from .kernels.source import Kernel
from .paths import CudaPaths, compiled

_ELEMENTS_IN_A_LAUNCH = 1 << 28
"""Rows times a task's width: few enough for a driver's watchdog, and for an interrupt."""
_FEW = 1 << 16
"""Contracts that take much less time to price than their kernels take to compile."""
_MOST_SCRATCH = 1 << 29
"""Bytes."""
_BLOCKS = 2048
"""Enough to fill a large GPU."""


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
        self, task: Task, tables: Arrays, shared: Arrays, rows: Array, previous: Arrays
    ) -> Arrays:
        found = self.in_kernels(task, tables, shared, rows, previous)
        return found or super().solve_again(task, tables, shared, rows, previous)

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
        results = tuple(old.copy() for old in previous) or tuple(
            cupy.empty((count, *shape), kind) for shape, kind in program.results
        )
        given: dict[str, Any] = {f"result{k}": result for k, result in enumerate(results)}
        for k, table in enumerate(tables):
            given[f"table{k}"] = cupy.ascontiguousarray(table, dtype)  # kernels ignore strides
            given[f"stride{k}"] = math.prod(shapes[k]) * (len(table) > 1)
        given["constants"] = self.table(np.frombuffer, dtype, program.constants, dtype)
        given["chosen"] = 0 if chosen is None else chosen
        if shared:
            names = "keys", "sobol_table", "series", "terms"
            given |= zip(names, (*shared, *self.generator_tables(dtype)), strict=True)
        self._in_parts(program, given, count, _ELEMENTS_IN_A_LAUNCH // task.width)
        return results

    def _in_parts(self, program: Program, given: dict[str, Any], count: int, most: int) -> None:
        """`given` holds the kernels' parameters by name, and gains the ports that they pass."""
        dtype = given["constants"].dtype
        room = min(_MOST_SCRATCH, self.free_bytes() // 8) // dtype.itemsize
        size = max(1, min(count, most, room // (program.kept + program.passed + 1)))
        given |= {"kept": cupy.empty(size * program.kept, dtype), "kept_size": program.kept}

        def run(launches: Launches, rows: int) -> None:
            walks = [item for item in launches if isinstance(item, Walks)]
            for name, shape in (port for item in walks for port in item.given):
                given[name] = cupy.empty((rows, *shape), dtype)
            for item in launches:
                if isinstance(item, Repeat):
                    for _ in range(item.times):
                        run(item.body, rows)
                elif isinstance(item, Walks):
                    packed = tuple(given[name] for name, _ in item.given)
                    sums = self.sum_walks(packed, given["keys"], item.layout, item.sampling)
                    given.update(zip(item.sums, sums, strict=True))
                elif (kernel := program.kernels[item]).paths is None:
                    _launch(kernel, given | {"jobs": rows, "slices": 1}, room)
                else:
                    given[kernel.paths.sums] = self._sum_paths(kernel, given, rows, room)

        for start in range(0, count, size):
            given["start"] = start
            run(program.launches, min(size, count - start))
        given.clear()  # `run` refers to itself, and would keep the arrays until a collection

    def _sum_paths(self, kernel: Kernel, given: dict[str, Any], rows: int, room: int) -> Array:
        assert kernel.paths is not None
        _, name, size, sampling = kernel.paths
        rounds, dtype = -(-sampling.samples // LANES), given["kept"].dtype
        slices = max(1, min(rounds, min(self.threads // LANES, room // size) // rows))
        work = rows * slices * (kernel.shared + kernel.scratch)
        most = slices * max(1, self.steps_in_a_launch // work)
        parts, total = cupy.empty((rows, slices, size), dtype), 0
        for start in range(0, rounds, most):
            whole, spare = divmod(sampling.samples - start * LANES, LANES)
            span = {"origin": sampling.first + start, "rounds": min(most, rounds - start)}
            own = {name: parts, "jobs": rows * slices, "slices": slices}
            _launch(kernel, given | span | own | {"whole": whole, "spare": spare}, room)
            total = total + parts.sum(axis=1, dtype=np.float64)
        return cupy.asarray(total, dtype)


def _launch(kernel: Kernel, given: dict[str, Any], room: int) -> None:
    dtype, blocks = given["kept"].dtype, -(-given["jobs"] // kernel.teams)
    if scratch := kernel.teams * kernel.scratch:  # then each block takes jobs in turn
        blocks = max(1, min(blocks, _BLOCKS, room // scratch))
    given["scratch"] = cupy.empty(blocks * scratch, dtype)
    arguments = (given[name] for name in kernel.parameters)
    compiled(kernel.source, "program")(
        (blocks,),
        (kernel.team, kernel.teams),
        tuple(np.int64(a) if isinstance(a, int) else a for a in arguments),
        shared_mem=kernel.teams * kernel.shared * dtype.itemsize,
    )
