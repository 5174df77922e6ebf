"""`Tiles`, as plain Python loops."""

from collections.abc import Callable, Hashable, Sequence
from typing import ClassVar

from ..array_types import Array, Arrays
from ..protocol import Backend, T, Update
from ..tasks import Task, count_rows, per_row

_MOST_COPIED = 1 << 15
"""Rows of the input, at once, to be solved again."""


class PortableTiles(Backend):
    tile_elements: ClassVar[int] = 1 << 20
    """The size that a solver's largest temporary should have."""

    def map_tiles(
        self, task: Task, tables: Arrays, shared: Arrays = (), update: Update = None
    ) -> Arrays:
        wanted, results = update or (None, self.solve_rows(task, tables, shared))
        while wanted is not None or task.finer:
            if wanted is None:
                task, wanted = task.refined(), results[-1]
            (rows,) = self.xp.nonzero(wanted)  # on a GPU, the one wait of this level
            if rows.shape[0] == 0:
                break
            results = self.solve_again(task, tables, shared, rows, (wanted, results))
            wanted = None
        return results

    def solve_again(
        self, task: Task, tables: Arrays, shared: Arrays, rows: Array, update: tuple[Array, Arrays]
    ) -> Arrays:
        """`rows` are the numbers of those that `update` marks."""
        xp, (wanted, previous) = self.xp, update

        def solve(start: int) -> Arrays:
            some = rows[start : min(start + _MOST_COPIED, rows.shape[0])]
            chosen = tuple(t if t.shape[0] == 1 else xp.take(t, some, axis=0) for t in tables)
            return self.solve_rows(task, chosen, shared)

        parts = list(map(solve, range(0, rows.shape[0], _MOST_COPIED)))
        results = parts[0] if len(parts) == 1 else tuple(map(xp.concat, zip(*parts, strict=True)))
        source = xp.where(wanted, xp.cumulative_sum(xp.astype(wanted, rows.dtype)) - 1, 0)
        source = xp.minimum(source, results[0].shape[0] - 1)  # one row may serve all
        return tuple(
            xp.where(per_row(wanted, old), xp.take(new, source, axis=0), old)
            for new, old in zip(results, previous, strict=True)
        )

    def solve_rows(self, task: Task, tables: Arrays, shared: Arrays) -> Arrays:
        size = self.tile_rows(count_rows(tables), task.width)
        return self.in_tiles(lambda parts: task.run(self, parts, shared), tables, size)

    def in_tiles(self, solve: Callable[[Arrays], Arrays], tables: Arrays, size: int) -> Arrays:
        if (count := count_rows(tables)) <= size:
            return solve(tables)

        def tile(start: int) -> Arrays:
            rows = slice(start, min(start + size, count))
            return solve(tuple(t if t.shape[0] == 1 else t[rows, ...] for t in tables))

        parts = self.map(tile, range(0, count, size))
        return tuple(self.xp.concat(results) for results in zip(*parts, strict=True))

    def tile_rows(self, count: int, width: int) -> int:
        """How many of `count` rows go in a tile."""
        return max(1, self.tile_elements // width)

    def map(self, function: Callable[[int], T], items: Sequence[int]) -> list[T]:
        """Run independent jobs."""
        return [function(item) for item in items]

    def attempt(self, task: Task, values: Sequence[Array]) -> Arrays | None:
        return None

    def pads(self, rows: int, recorded: bool) -> bool:
        return False

    def compiled(self, function: Callable[..., T], settings: Hashable, *arguments: object) -> T:
        return function(self, settings, *arguments)

    def scan(self, step: Callable[..., T], state: T, *sequences: Array) -> T:
        for i in range(sequences[0].shape[0]):
            state = step(state, *(sequence[i, ...] for sequence in sequences))
        return state

    def history(self, step: Callable[..., Arrays], state: Arrays, *sequences: Array) -> Arrays:
        rows = range(sequences[0].shape[0])
        states = [state := step(state, *(part[i, ...] for part in sequences)) for i in rows]
        return tuple(map(self.xp.stack, zip(*states, strict=True)))

    def repeat(
        self, step: Callable[[T], T], state: T, going: Callable[[T], Array], limit: int
    ) -> T:
        for _ in range(limit):
            if not self.any(going(state)):
                break
            state = step(state)
        return state

    def when(self, needed: Array, function: Callable[..., Arrays], *arrays: Array) -> Arrays:
        return function(*arrays)

    def bound(self, counts: Array, limit: int) -> int:
        return limit
