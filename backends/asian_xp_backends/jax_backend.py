"""JAX: everything is traced and compiled. It follows the caller's 64-bit mode and never sets it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import jax_solves
from .protocol import Array, Arrays, Backend, T, TileFunction


@dataclass(frozen=True)
class JaxBackend(Backend):
    xp: Any = jnp

    name: ClassVar[str] = "jax"

    def describe(self) -> str:
        precision = self.float_type(64)
        return f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {precision}"

    def asarray(self, value: Any, dtype: Any = None) -> Array:
        if not isinstance(value, jax.Array):
            value = np.asarray(value.get() if hasattr(value, "get") else value, dtype=dtype)
        return jnp.asarray(value, dtype=dtype)

    def to_numpy(self, array: Array) -> np.ndarray[Any, Any]:
        return np.asarray(array)

    def table(self, build: Callable[..., Any], dtype: Any, *settings: Hashable) -> Array:
        return self.asarray(build(*settings), dtype)  # a cache would keep tracers

    def float_type(self, bits: int) -> Any:
        return jax.dtypes.canonicalize_dtype(super().float_type(bits))

    def context(self) -> contextlib.AbstractContextManager[Any]:
        # Solver code broadcasts across ranks on purpose, whatever the caller allows in their own.
        manager: contextlib.AbstractContextManager[Any] = jax.numpy_rank_promotion("allow")
        return manager

    def is_concrete(self, array: Array) -> bool:
        return not isinstance(array, jax.core.Tracer)

    def any(self, flags: Array) -> bool:
        return bool(np.any(np.asarray(flags)))

    def constant(self, arrays: T) -> T:
        return lax.stop_gradient(arrays)

    def run(self, function: Callable[..., T], settings: Any, *arguments: Any) -> T:
        result: T = _compiled(function)(self, settings, *arguments)
        return result

    def when(self, needed: Array, function: Callable[..., Arrays], *arrays: Array) -> Arrays:
        result: Arrays = lax.cond(_any_at_all(needed), function, lambda *same: same, *arrays)
        return result

    def scan(self, step: Callable[..., T], state: T, *sequences: Array) -> T:
        return lax.scan(lambda state, items: (step(state, *items), None), state, sequences)[0]

    def tile_rows(self, count: int, width: int) -> int:
        # A CPU wants tiles that fit its cache, and a GPU wants enough to fill it.
        elements = 1 << 15 if jax.default_backend() == "cpu" else 1 << 24
        tiles = -(-count // max(elements // width, 16))
        return count if tiles == 1 else -(-count // (16 * tiles)) * 16

    def map_tiles(self, function: TileFunction, tables: Sequence[Array], width: int) -> Arrays:
        count = max(table.shape[0] for table in tables)
        size = self.tile_rows(count, width)
        if count <= size:
            return function(tables)
        tiles, call = _cut(function, tables, size, None)
        return tuple(result.reshape(-1)[:count] for result in lax.map(call, tiles))

    def update_tiles(
        self,
        function: TileFunction,
        tables: Sequence[Array],
        width: int,
        wanted: Array,
        previous: Arrays,
    ) -> Arrays:
        # Shapes cannot depend on data, so put the wanted rows first and skip tiles with none.
        count = wanted.shape[0]
        if count == 1:
            fresh = self.when(wanted, lambda *_: function(tables), *previous)
        else:
            taken = jnp.cumsum(wanted, dtype=jnp.int32)
            rows = jnp.arange(count, dtype=jnp.int32)
            rank = jnp.where(wanted, taken - 1, taken[-1] + rows - taken)
            order = jnp.zeros_like(rows).at[rank].set(rows, unique_indices=True)
            size = self.tile_rows(count, width)
            tiles, call = _cut(function, tables, size, order)
            blank = tuple(jnp.zeros(size, old.dtype) for old in previous)

            def maybe(start: Array, tile: list[Array]) -> Arrays:
                return self.when(start < taken[-1], lambda *_: call(tile), *blank)

            # Rematerialised, or the reverse pass would store blanks for every skipped tile.
            starts = jnp.arange(0, count, size, dtype=jnp.int32)
            results = lax.map(lambda item: jax.checkpoint(maybe)(*item), (starts, tiles))
            fresh = tuple(result.reshape(-1)[rank] for result in results)
        return tuple(jnp.where(wanted, new, old) for new, old in zip(fresh, previous, strict=True))

    def running_sum(self, array: Array) -> Array:
        return lax.platform_dependent(array, cpu=_serial_sum, default=lambda a: jnp.cumsum(a, 0))

    def normal_cdf(self, x: Array) -> Array:
        return 0.5 * lax.erfc(x * -(0.5**0.5))

    def solve_tridiagonal(self, lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
        return jax_solves.solve_tridiagonal(lower, diagonal, upper, rhs)


def _serial_sum(array: Array) -> Array:
    return lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(array[0]), array)[1]


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=(0, 1))


def _cut(
    function: TileFunction, tables: Sequence[Array], size: int, order: Array | None
) -> tuple[list[Array], Callable[[list[Array]], Arrays]]:
    """Stack the long tables as tiles, padded with their last row, and bind the others."""

    def stack(table: Array) -> Array:
        table = table if order is None else table[order]
        padding = jnp.broadcast_to(table[-1:], (-table.shape[0] % size, *table.shape[1:]))
        return jnp.concatenate([table, padding]).reshape(-1, size, *table.shape[1:])

    def call(tile: list[Array]) -> Arrays:
        parts = iter(tile)
        return function([table if table.shape[0] == 1 else next(parts) for table in tables])

    # The reverse pass redoes each tile, so that it stores one tile's steps and not the batch's.
    bounded = call if order is not None else jax.checkpoint(call, prevent_cse=False)
    return [stack(table) for table in tables if table.shape[0] > 1], bounded


@jax.custom_batching.custom_vmap
def _any_at_all(flags: Array) -> Array:
    """`any`, across `vmap` too: a mapped condition would make `cond` run both branches."""
    return jnp.any(flags)


@_any_at_all.def_vmap
def _any_mapped(size: int, mapped: list[bool], flags: Array) -> tuple[Array, bool]:
    return _any_at_all(flags), False


def create() -> JaxBackend:
    return JaxBackend()
