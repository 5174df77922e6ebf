"""`Tiles` on NumPy: a pool of threads, around Numba kernels that release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np

from ..array_types import Array, Arrays
from ..portable.backend import PortableBackend
from ..protocol import T
from ..tasks import Task, count_rows
from .kernels import programs

# Below this many elements, starting a thread costs more than it saves.
_WORTH_A_THREAD = 1 << 15
# Instructions, over all rows of a tile: enough to repay a thread, and few enough to stop soon.
_LEAST_WORK, _MOST_WORK = 1 << 22, 1 << 26
_WIDEST_PROGRAM = 1 << 15
"""A wider task would pass the limit on instructions, but only after a long recording."""
_FEW = 256
"""Contracts that take much less time to price than their program takes to record."""
_worker = threading.local()


@dataclass(frozen=True)
class NumpyTiles(PortableBackend):
    threads: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined, unused-ignore]

    tile_elements = 1 << 19

    def solve_rows(self, task: Task, tables: Arrays, shared: Arrays) -> Arrays:
        shapes, varying = tuple([t.shape[1:] for t in tables]), tuple([len(t) > 1 for t in tables])
        suits = task.recorded and task.closed and not shared and task.width <= _WIDEST_PROGRAM
        if not (suits and (program := programs.find(task, shapes, varying, tables[0].dtype))):
            return super().solve_rows(task, tables, shared)

        def solve(parts: Arrays) -> Arrays:
            found = program(parts, (count_rows(parts),))
            return found or PortableBackend.solve_rows(self, task, parts, shared)

        if (count := count_rows(tables)) * program.cost <= _LEAST_WORK:
            return solve(tables)
        tiles = -(-count * program.cost // (_MOST_WORK * self.threads)) * self.threads
        return self.in_tiles(solve, tables, -(-count // (tiles * 32)) * 32)

    def attempt(self, task: Task, values: Sequence[Array]) -> Arrays | None:
        shapes = tuple([getattr(value, "shape", ()) for value in values])
        program = programs.find(task, shapes, (False,) * len(values), np.float64)
        return program(values, ()) if program else None

    def pads(self, rows: int, recorded: bool) -> bool:
        return recorded and rows <= _FEW

    def when(self, needed: Array, function: Callable[..., Arrays], *arrays: Array) -> Arrays:
        return function(*arrays) if self.any(needed) else arrays

    def bound(self, counts: Array, limit: int) -> int:
        most = np.maximum.reduce(counts)
        return max(1, int(most)) if most < limit else limit

    def tile_rows(self, count: int, width: int) -> int:
        share = max(-(-count // self.threads), _WORTH_A_THREAD // width, 1)
        rows = min(super().tile_rows(count, width), share)
        # Whole vectors, and an odd number: rows a power of two apart collide in the cache.
        return rows if rows < 32 else ((rows + 31) // 32 | 1) * 32

    def map(self, function: Callable[[int], T], items: Sequence[int]) -> list[T]:
        stop = getattr(_worker, "stop", None)
        if stop is not None or len(items) == 1:  # the pool is at work already, or of no use
            results = []
            for item in items:
                if stop is not None and stop.is_set():
                    raise CancelledError
                results.append(function(item))
            return results
        stop = threading.Event()

        def job(item: int) -> T:
            _worker.stop = stop
            with self.context():  # NumPy's error state is per thread
                return function(item)

        # Freeing one large block makes glibc keep memory from tile to tile. Otherwise each tile
        # returns its temporaries to the system and faults them in again.
        np.empty(31 << 20, np.uint8)
        # A pool per call, so that nothing outlives it or is inherited by a fork.
        pool = ThreadPoolExecutor(self.threads)
        try:
            return list(pool.map(job, items))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
