"""`Tiles` on JAX: NumPy's kernels on a CPU, CuPy's on a GPU, and otherwise compiled loops."""

import functools
import importlib
import warnings
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..array_types import Array, Arrays
from ..portable.backend import PortableBackend
from ..protocol import T, Update
from ..tasks import Task
from .kernels import traced
from .kernels.traced import any_at_all, vary


@dataclass(frozen=True)
class JaxTiles(PortableBackend):
    native: bool = True
    """Whether to call another back end's kernels where they can run. Otherwise all is traced."""
    varying: frozenset[str] = frozenset()
    """The axes of `shard_map` that the tile in hand varies along."""

    def map_tiles(
        self, task: Task, tables: Arrays, shared: Arrays = (), update: Update = None
    ) -> Arrays:
        wanted, previous = update or (None, ())
        way = _native() if self.calls_kernels() and task.closed else None
        results: Arrays = (way or traced).run(self, task, tables, shared, wanted)
        return results if wanted is None else traced.merged(wanted, results, previous)

    def calls_kernels(self) -> bool:
        return self.native and _native() is not None

    def tile_rows(self, count: int, width: int) -> int:
        # A CPU wants tiles that fit its cache, and a GPU wants enough to fill it.
        on_cpu = jax.default_backend() == "cpu"
        most = min((1 << 19) // width, 256) if on_cpu else (1 << 24) // width
        if width > 1 << 16:  # too large to pad to a whole vector
            return max(most, 1)
        tiles = -(-count // max(most, 16))
        return count if tiles == 1 else -(-count // (16 * tiles)) * 16

    def compiled(self, function: Callable[..., T], settings: Hashable, *arguments: object) -> T:
        result: T = _compiled(function)(self, settings, *arguments)
        return result

    def scan(self, step: Callable[..., T], state: T, *sequences: Array) -> T:
        step, state = self._steady(step), vary(state, self.varying)
        return lax.scan(lambda state, items: (step(state, *items), None), state, sequences)[0]

    def history(self, step: Callable[..., Arrays], state: Arrays, *sequences: Array) -> Arrays:
        step, state = self._steady(step), vary(state, self.varying)
        return lax.scan(lambda state, items: (step(state, *items),) * 2, state, sequences)[1]

    def repeat(
        self, step: Callable[[T], T], state: T, going: Callable[[T], Array], limit: int
    ) -> T:
        def unfinished(counted: tuple[Array, T]) -> Array:
            return (counted[0] < limit) & any_at_all(going(counted[1]))

        def advance(counted: tuple[Array, T]) -> tuple[Array, T]:
            return counted[0] + 1, self._steady(step)(counted[1])

        start: tuple[Array, T] = vary((jnp.int32(0), state), self.varying)
        return lax.while_loop(unfinished, advance, start)[1]

    def when(self, needed: Array, function: Callable[..., Arrays], *arrays: Array) -> Arrays:
        branches = map(self._steady, (function, lambda *same: same))
        result: Arrays = lax.cond(any_at_all(needed), *branches, *arrays)
        return result

    def _steady(self, function: Callable[..., T]) -> Callable[..., T]:
        return lambda *arguments: vary(function(*arguments), self.varying)


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=(0, 1))


@functools.cache
def _native() -> ModuleType | None:
    """`kernels.native`, if it works with the installed JAX. It rests on parts that may change."""
    try:
        native = importlib.import_module(".kernels.native", __package__)
        with ThreadPoolExecutor(1) as pool:  # a new thread is outside the caller's trace
            pool.submit(native.check).result()
    except Exception as error:
        text = (
            f"asian_xp cannot call its CPU kernels from JAX {jax.__version__} ({error!r}). It will "
            "trace its solvers instead: the results are the same, but slow to compile."
        )
        warnings.warn(text, RuntimeWarning, stacklevel=1)
        return None
    return native
