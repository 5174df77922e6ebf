"""Launch a program's kernels, in as many parts as the card's memory needs."""

import functools
from typing import Any, Protocol

import cupy
import numpy as np

from ...array_types import Array, Arrays
from ...sampling import LANES, DrawLayout, SampleSums, Sampling
from .drafts import Launches, Repeat
from .listing import Walks
from .programs import Program
from .source import Kernel

_MOST_SCRATCH = 1 << 29
"""Bytes."""
_BLOCKS = 2048
"""Enough to fill a large GPU."""


class Card(Protocol):
    threads: int
    steps_in_a_launch: int

    def free_bytes(self) -> int: ...

    def sum_walks(
        self, packed: Arrays, keys: Array, layout: DrawLayout, sampling: Sampling
    ) -> SampleSums: ...


def launch(
    source: str, name: str, blocks: int, block: tuple[int, ...], given: Arrays, shared: int = 0
) -> None:
    """A raw kernel checks no argument and ignores strides. Whole numbers go as 64 bits."""
    typed = tuple(np.int64(x) if isinstance(x, int | np.generic) else x for x in given)
    _compiled(source, name)((blocks,), block, typed, shared_mem=shared)


@functools.lru_cache(maxsize=1024)
def _compiled(source: str, name: str) -> Any:
    """CuPy keeps the machine code on disk, under a hash of the source."""
    return cupy.RawKernel(source, name)


class Run:
    def __init__(self, card: Card, program: Program, given: dict[str, Any]) -> None:
        """`given` holds the kernels' parameters by name, and gains the ports that they pass."""
        self.card, self.program, self.given = card, program, given
        self.dtype = given["constants"].dtype
        self.room = min(_MOST_SCRATCH, card.free_bytes() // 8) // self.dtype.itemsize
        """The numbers that each kind of working memory may take."""

    def over(self, count: int, most: int) -> None:
        """So many contracts, and no more than `most` at once."""
        kept = self.program.kept
        each = kept + self.program.passed
        size = max(1, min(most, self.room // each) if each else most)
        for start in range(0, count, size):
            rows = min(size, count - start)
            self.given.update(
                start=start, kept=cupy.empty((rows, kept), self.dtype), kept_size=kept
            )
            self._each(self.program.launches, rows)

    def _each(self, launches: Launches, rows: int) -> None:
        given, walks = self.given, [item for item in launches if isinstance(item, Walks)]
        for name, shape in (port for item in walks for port in item.given):
            given[name] = cupy.empty((rows, *shape), self.dtype)
        for item in launches:
            if isinstance(item, Repeat):
                self._repeat(item, rows)
            elif isinstance(item, Walks):
                packed = tuple(given[name] for name, _ in item.given)
                sums = self.card.sum_walks(packed, given["keys"], item.layout, item.sampling)
                given.update(zip(item.sums, sums, strict=True))
            elif (kernel := self.program.kernels[item]).paths is None:
                self._launch(kernel, jobs=rows, slices=1)
            else:
                given[kernel.paths.sums] = self._sum_paths(kernel, rows)

    def _repeat(self, loop: Repeat, rows: int) -> None:
        kept = self.given["kept"]
        for _ in range(loop.times):
            if loop.flag is not None and not kept[:, self.program.offsets[loop.flag]].any():
                break
            self._each(loop.body, rows)

    def _sum_paths(self, kernel: Kernel, rows: int) -> Array:
        assert kernel.paths is not None
        _, name, size, sampling = kernel.paths
        rounds = -(-sampling.samples // LANES)
        slices = max(1, min(rounds, min(self.card.threads // LANES, self.room // size) // rows))
        work = rows * slices * (kernel.shared + kernel.scratch)
        most = slices * max(1, self.card.steps_in_a_launch // work)
        parts, total = cupy.empty((rows, slices, size), self.dtype), 0
        for start in range(0, rounds, most):
            whole, spare = divmod(sampling.samples - start * LANES, LANES)
            span = {"origin": sampling.first + start, "rounds": min(most, rounds - start)}
            own = {"jobs": rows * slices, "slices": slices, name: parts}
            self._launch(kernel, whole=whole, spare=spare, **span, **own)
            total = total + parts.sum(axis=1, dtype=np.float64)
        return cupy.asarray(total, self.dtype)

    def _launch(self, kernel: Kernel, **own: Any) -> None:
        blocks = -(-own["jobs"] // kernel.teams)
        if scratch := kernel.teams * kernel.scratch:  # then each block takes jobs in turn
            blocks = max(1, min(blocks, _BLOCKS, self.room // scratch))
        given = self.given | own | {"scratch": cupy.empty(blocks * scratch, self.dtype)}
        arguments = tuple(given[name] for name in kernel.parameters)
        shared = kernel.teams * kernel.shared * self.dtype.itemsize
        launch(kernel.source, "program", blocks, (kernel.team, kernel.teams), arguments, shared)
