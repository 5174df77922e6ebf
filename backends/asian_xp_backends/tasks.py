"""What `Backend.map_tiles` does to each tile."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .array_types import Array, Arrays


class Task(NamedTuple):
    """`function(backend, task, tables, *shared)`, whose results have a row for each row of the
    tables and depend on that row alone. What is compiled for one task serves all that equal it."""

    function: Callable[..., Arrays]
    settings: Any
    """Whatever else the function needs. It must be hashable."""
    width: int
    """The number of elements per row in the largest temporary."""
    scalar: bool = False
    """Whether the first result has one number a row, and no other needs derivatives."""
    reversible: bool = False
    """Whether a recording's reverse pass gives that result's derivatives."""
    smooth: tuple[int, ...] = ()
    """With no such pass, the tables in which the function can find those derivatives itself."""
    moved: tuple[int, ...] = ()
    """Asks it to. Its results then begin with the derivative in each of these tables."""
    recorded: bool = False
    """Whether to run it as one program. That suits set-up and `diffuse`, but not a long loop.
    A task that is given shared arrays is never recorded."""
    closed: bool = True
    """False if it calls a user's function, which may hold arrays of its own."""
    fineness: int = 1
    finer: tuple[tuple[int, int], ...] = ()
    """Each later fineness, with its width. The last result marks the rows to solve again."""

    def run(self, backend: Any, tables: Arrays, shared: Arrays) -> Arrays:
        """One tile, at one fineness."""
        return tuple(self.function(backend, self, tables, *shared))

    def refined(self) -> "Task":
        (fineness, width), *later = self.finer
        return self._replace(fineness=fineness, width=width, finer=tuple(later))

    def with_gradients(self, moved: tuple[int, ...]) -> "Task":
        """Each row's gradient in each of the `moved` tables, and then a scalar task's results."""
        return self._replace(function=_with_gradients, settings=(self, moved), scalar=False)


def _with_gradients(backend: Any, outer: Task, tables: Arrays, *shared: Array) -> Arrays:
    xp, (task, moved), rows = backend.xp, outer.settings, count_rows(tables)
    fine: Task = task._replace(fineness=outer.fineness)

    def solve(backend: Any, chosen: Arrays, fixed: tuple[Arrays, Arrays]) -> Arrays:
        own = dict(zip(moved, chosen, strict=True))
        return fine.run(backend, tuple(own.get(i, t) for i, t in enumerate(fixed[0])), fixed[1])

    if task.smooth and backend.name != "jax":
        found = fine._replace(moved=moved).run(backend, tables, shared)
        gradients, results = found[: len(moved)], found[len(moved) :]
    else:
        chosen = tuple(xp.broadcast_to(tables[i], (rows, *tables[i].shape[1:])) for i in moved)
        results, gradients = backend.gradients(solve, chosen, (tables, shared))
    # A failed row must not reach the gradient of a field that it shares with others.
    good = xp.isfinite(results[0])
    return *(xp.where(per_row(good, g), g, 0.0) for g in gradients), *results


def count_rows(tables: Arrays) -> int:
    return max([table.shape[0] for table in tables], default=1)


def per_row(flags: Array, like: Array) -> Array:
    """`flags`, one a row, shaped to broadcast with a table."""
    return flags[(slice(None), *[None] * (like.ndim - 1))]
