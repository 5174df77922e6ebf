"""A task as one operation of JAX, which on a CPU calls the NumPy back end on XLA's own buffers.

The call goes through the FFI handler that jaxlib provides, so nothing here knows the layout of a
call frame. For any other platform, and for `jax.export`, the task is traced when it is lowered.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.buffer_callback import buffer_callback
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ...array_types import Array, Arrays
from ...numpy import backend as numpy_backend
from ...portable.backend import PortableBackend, sketch
from ...recording.recorder import UnrecordableError
from ...tasks import Task, count_rows
from . import traced

# Its operands are a mask of the rows to solve, then the `tables`, and then the shared arrays.
_solve: Any = Primitive("asian_xp_solve")
_solve.multiple_results = True


def run(
    backend: PortableBackend, task: Task, tables: Arrays, shared: Arrays, wanted: Array | None
) -> Arrays:
    """Rows that are not `wanted` get arbitrary results."""
    wanted = jnp.ones(count_rows(tables), bool) if wanted is None else wanted
    # The results take their type from the mask.
    wanted = traced.vary(wanted, traced.varying_axes((tables, shared)))
    return tuple(
        _solve.bind(wanted, *tables, *shared, backend=backend, task=task, tables=len(tables))
    )


def _like(arrays: Any, skip: int = 0) -> tuple[jax.ShapeDtypeStruct, ...]:
    make: Any = jax.ShapeDtypeStruct
    return tuple(make((1,) * skip + a.shape[skip:], a.dtype) for a in arrays)


@functools.lru_cache(maxsize=256)
def _results(task: Task, tables: Arrays, shared: Arrays) -> tuple[jax.ShapeDtypeStruct, ...]:
    return _like(sketch(task, tables, shared))


def _types(wanted: Any, *arrays: Any, backend: object, task: Task, tables: int) -> list[Any]:
    results = _results(task, _like(arrays[:tables], 1), _like(arrays[tables:]))
    return [wanted.update(shape=wanted.shape + r.shape[1:], dtype=r.dtype) for r in results]


def _fill(task: Task, tables: int, _: object, results: Any, *given: Any) -> None:
    engine, (wanted, *arrays) = numpy_backend.create(), map(np.asarray, given)
    outs = [np.asarray(result) for result in results]
    rows: Any = slice(None)
    if not wanted.all():
        (rows,) = wanted.nonzero()
        arrays[:tables] = (table if len(table) == 1 else table[rows] for table in arrays[:tables])
        for out in outs:
            out[...] = 0
    if wanted.any():
        with engine.context():
            found = engine.map_tiles(task, tuple(arrays[:tables]), tuple(arrays[tables:]))
        for out, result in zip(outs, found, strict=True):
            out[rows] = result


def _trace(wanted: Array, *arrays: Array, backend: Any, task: Task, tables: int) -> Arrays:
    results = traced.run(backend, task, arrays[:tables], arrays[tables:], wanted)
    return tuple(jnp.broadcast_to(r, wanted.shape + r.shape[1:]) for r in results)


def _lower(context: Any, *operands: Any, backend: Any, task: Task, tables: int) -> Any:
    module = context.module_context
    # A callback is good in this process alone, so it cannot be exported.
    if tuple(module.platforms) == ("cpu",) and not module.lowering_parameters.for_export:
        call = buffer_callback(functools.partial(_fill, task, tables), _like(context.avals_out))
    else:
        portable = dataclasses.replace(backend, native=False)
        call = functools.partial(_trace, backend=portable, task=task, tables=tables)
    return mlir.lower_fun(call, multiple_results=True)(context, *operands)


def _at_once(*operands: Array, **settings: Any) -> Any:
    with jax.disable_jit(False):
        return _jitted(*operands, **settings)


_jitted = jax.jit(_solve.bind, static_argnames=("backend", "task", "tables"))


def _differentiate(operands: Arrays, tangents: Arrays, **settings: Any) -> tuple[Arrays, Arrays]:
    """By the recording's reverse pass, where there is one, and otherwise by tracing."""
    task, tables = settings["task"], settings["tables"]
    moves = {i: move for i, move in enumerate(tangents[1:]) if type(move) is not ad.Zero}
    both = task.with_gradients(tuple(moves))
    if task.scalar and task.reversible and _has_rules(both, operands[1:], tables):
        found = _solve.bind(*operands, **settings | {"task": both})
        results, change = traced.follow_gradients(tuple(found), tuple(moves.values()))
        changes: Arrays = (change,)
    else:

        def solve(*chosen: Array) -> Arrays:
            own = dict(zip(moves, chosen, strict=True))
            return _trace(
                operands[0], *(own.get(i, a) for i, a in enumerate(operands[1:])), **settings
            )

        results, changes = jax.jvp(solve, [operands[1 + i] for i in moves], list(moves.values()))
    still = (ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results[len(changes) :])
    return results, (*changes, *still)


def _has_rules(task: Task, arrays: Arrays, tables: int) -> bool:
    try:
        _results(task, _like(arrays[:tables], 1), _like(arrays[tables:]))
    except UnrecordableError:
        return False
    return True


def _batch(operands: Arrays, axes: Any, **settings: Any) -> tuple[Arrays, list[int]]:
    """`vmap` makes a longer batch, which fills the kernels' lanes and threads."""
    arrays = [
        a if i is None else jnp.moveaxis(a, i, 0) for a, i in zip(operands, axes, strict=True)
    ]
    mapped = {i: array for i, array in enumerate(arrays) if axes[i] is not None}
    if max(mapped) > settings["tables"]:  # what all rows share, such as a seed, cannot join them

        def one(own: dict[int, Array]) -> Any:
            return _solve.bind(*(own.get(i, array) for i, array in enumerate(arrays)), **settings)

        results = lax.map(one, mapped)
        return results, [0] * len(results)

    size, count = len(mapped[max(mapped)]), arrays[0].shape[-1]
    for i, table in enumerate(arrays[: 1 + settings["tables"]]):
        if i == 0 or i in mapped or len(table) > 1:
            row = table.shape[1 + (i in mapped) :]
            arrays[i] = jnp.broadcast_to(table, (size, count, *row)).reshape(size * count, *row)
    results = [r.reshape(size, count, *r.shape[1:]) for r in _solve.bind(*arrays, **settings)]
    return tuple(results), [0] * len(results)


_solve.def_abstract_eval(_types)
_solve.def_impl(_at_once)
mlir.register_lowering(_solve, _lower)
ad.primitive_jvps[_solve] = _differentiate
batching.primitive_batchers[_solve] = _batch


def check() -> None:
    """Raise unless a small task and its derivative come out right, mapped and compiled."""
    if "cpu" not in (jax.config.values["jax_platforms"] or "cpu"):
        return
    task = Task(_square, None, 1, scalar=True, reversible=True)

    def square(x: Array) -> Array:
        return run(PortableBackend(jnp), task, (x[None],), (), None)[0][0]

    given = jax.device_put(np.array([1, 2], np.float32), jax.local_devices(backend="cpu")[0])
    found = jax.jit(jax.vmap(jax.grad(square)))(given).tolist()
    if found != [2, 4]:
        raise ArithmeticError(f"a test gave {found}")


def _square(backend: object, task: Task, tables: Arrays) -> Arrays:
    return (tables[0] * tables[0],)
