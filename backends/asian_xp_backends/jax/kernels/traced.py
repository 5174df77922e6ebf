"""A task as XLA's own operations, in a loop over tiles whose derivatives take bounded memory."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from ...array_types import Array, Arrays
from ...portable.backend import PortableBackend
from ...tasks import Task, count_rows, per_row


def run(backend: Any, task: Task, tables: Arrays, shared: Arrays, wanted: Array | None) -> Arrays:
    """Rows that are not `wanted` get arbitrary results."""
    if axes := varying_axes((tables, shared, wanted)):
        backend = dataclasses.replace(backend, varying=axes)
        tables, shared, wanted = vary((tables, shared, wanted), axes)
    results: Arrays = _once(backend, task, tables, shared, wanted)
    first = task.fineness
    while task.finer:
        again = results[-1] if wanted is None else results[-1] & wanted
        # Each fineness has to be compiled, so a trace takes just one more.
        if not (backend.any(again) if backend.is_concrete(again) else task.fineness == first):
            break
        task = task.refined()
        results = merged(again, _once(backend, task, tables, shared, again), results)
    return results


def varying_axes(tree: Any) -> frozenset[str]:
    """The axes of `shard_map` along which any of these arrays varies."""
    kinds = (getattr(jax.typeof(x), "manual_axis_type", None) for x in jax.tree.leaves(tree))
    return frozenset().union(*(kind.varying for kind in kinds if kind is not None))


def vary(tree: Any, axes: frozenset[str]) -> Any:
    """Under `shard_map`, a loop's state or a branch's results must keep one type."""

    def cast(x: Array) -> Array:
        return lax.pcast(x, tuple(axes - varying_axes(x)), to="varying")

    return jax.tree.map(cast, tree) if axes else tree


def merged(wanted: Array, results: Arrays, previous: Arrays) -> Arrays:
    pairs = zip(results, previous, strict=True)
    return tuple(jnp.where(per_row(wanted, old), new, old) for new, old in pairs)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _once(backend: PortableBackend, task: Task, *arrays: Any) -> Arrays:
    # The rule for scalar results cannot reach a traced number that a function keeps.
    return (_map_scalar if task.scalar and task.closed else _map)(backend, task, *arrays)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _map_scalar(backend: PortableBackend, task: Task, *arrays: Any) -> Arrays:
    return _map(backend, task, *arrays)


def _differentiate(backend: PortableBackend, task: Task, primals: Any, tangents: Any) -> Any:
    """Each row's first result depends on that row alone, so one reverse pass over a tile gives
    the whole Jacobian. The tile's steps are then dropped, whichever mode the caller is in."""
    moves = {i: move for i, move in enumerate(tangents[0]) if not isinstance(move, SymbolicZero)}
    found = _map(backend, task.with_gradients(tuple(moves)), *primals)
    results, change = follow_gradients(found, tuple(moves.values()))
    return results, (change, *(SymbolicZero(jax.typeof(r).to_tangent_aval()) for r in results[1:]))


_map_scalar.defjvp(_differentiate, symbolic_zeros=True)


def follow_gradients(found: Arrays, moves: Arrays) -> tuple[Arrays, Array]:
    """Split what `Task.with_gradients` found into the results, and the first one's change."""
    results, gradients = found[len(moves) :], found[: len(moves)]
    terms = (g * move for g, move in zip(gradients, moves, strict=True))
    changes = [term.sum(axis=tuple(range(1, term.ndim))) for term in terms]
    return results, functools.reduce(jnp.add, changes or [jnp.zeros_like(results[0])])


def _map(backend: Any, task: Task, tables: Arrays, shared: Arrays, wanted: Array | None) -> Arrays:
    count = count_rows(tables)
    size = backend.tile_rows(count, task.width)

    def solve(parts: Sequence[Array]) -> Arrays:
        results: Arrays = vary(task.run(backend, tuple(parts), shared), backend.varying)
        return results

    function: Callable[..., Arrays] = backend.recomputed(solve)
    # Derivative rules are traced later, outside the back end's context.
    with backend.context():
        if count <= size:
            return function(tables) if wanted is None else _if(wanted, function, tables)

        order: Any = slice(0, count)
        rank = order
        if wanted is not None:
            # Shapes cannot depend on data, so put the wanted rows first and skip tiles with none.
            taken, rows = jnp.cumsum(wanted, dtype=jnp.int32), jnp.arange(count, dtype=jnp.int32)
            rank = jnp.where(wanted, taken - 1, taken[-1] + rows - taken)
            order = jnp.zeros_like(rows).at[rank].set(rows, unique_indices=True)

        def stack(table: Array) -> Array:
            table = table[order]
            padding = jnp.broadcast_to(table[-1:], (-count % size, *table.shape[1:]))
            return jnp.concatenate([table, padding]).reshape(-1, size, *table.shape[1:])

        def call(tile: tuple[list[Array], Array | None]) -> Arrays:
            long, flags = iter(tile[0]), tile[1]
            parts = [table if table.shape[0] == 1 else next(long) for table in tables]
            return function(parts) if flags is None else _if(flags, function, parts)

        tiles = [stack(table) for table in tables if table.shape[0] > 1]
        results = lax.map(call, (tiles, None if wanted is None else stack(wanted)))
        return tuple(result.reshape(-1, *result.shape[2:])[rank] for result in results)


def _if(flags: Array, function: Callable[..., Arrays], parts: Sequence[Array]) -> Arrays:
    traced: Any = jax.jit(function)  # so that it is traced once
    blanks = tuple(jnp.zeros(shape.shape, shape.dtype) for shape in traced.eval_shape(parts))
    results: Arrays = lax.cond(
        any_at_all(flags), traced, lambda _: vary(blanks, varying_axes(flags)), parts
    )
    return results


@jax.custom_batching.custom_vmap
def any_at_all(flags: Array) -> Array:
    """`any`, across `vmap` too: a mapped condition would make `cond` run both branches."""
    return jnp.any(flags)


@any_at_all.def_vmap
def _any_mapped(size: int, mapped: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_at_all(flags), False
