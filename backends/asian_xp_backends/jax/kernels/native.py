"""A task as one operation of JAX, which calls the NumPy or the CuPy back end on XLA's own buffers.

The call goes through the FFI handler that jaxlib provides, so nothing here knows the layout of a
call frame. Where neither can run, and for `jax.export`, the task is traced when it is lowered.
"""

import dataclasses
import functools
import importlib.util
import warnings
from collections.abc import Sequence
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
from ...protocol import BackendUnavailableError
from ...recording.recorder import UnrecordableError
from ...tasks import Task, count_rows
from . import traced

_solve: Any = Primitive("asian_xp_solve")
_solve.multiple_results = True


@dataclasses.dataclass(frozen=True)  # JAX keeps a weak reference to it, which a tuple cannot have
class _Call:
    """The operands are a mask of the rows to solve, then the tables, then the shared arrays."""

    backend: Any
    task: Task
    tables: int
    masked: bool
    """False if the mask is all true, and only gives the results their length and type."""

    def __call__(self, *operands: Array) -> Arrays:
        return tuple(_solve.bind(*operands, call=self))

    def split(self, arrays: Sequence[Array]) -> tuple[Arrays, Arrays]:
        return tuple(arrays[: self.tables]), tuple(arrays[self.tables :])

    def results(self, arrays: Sequence[Array]) -> Arrays:
        """The shapes and types of one row of each."""
        tables, shared = self.split(arrays)
        return _sketched(self.task, _like(tables, 1), _like(shared))

    def fill(self, _: object, results: Sequence[Array], *operands: Array) -> None:
        """What XLA calls. It owns the buffers, and reports an exception as an error of its own."""
        self._fill(numpy_backend.create(), np.asarray, results, operands)

    def fill_on_gpu(self, context: Any, results: Sequence[Array], *operands: Array) -> None:
        """The same, queued on XLA's stream."""
        engine = _cupy().create(results[0].__dlpack_device__()[1])
        with engine.on_stream(context.stream):
            self._fill(engine, engine.xp.asarray, results, operands)

    def _fill(self, engine: Any, view: Any, results: Sequence[Array], operands: Arrays) -> None:
        (wanted, *arrays), outs = map(view, operands), tuple(map(view, results))
        update = (wanted, tuple(map(engine.xp.zeros_like, outs))) if self.masked else None
        try:
            with engine.context():
                found = engine.map_tiles(self.task, *self.split(arrays), update)
        except np.linalg.LinAlgError:  # a trace cannot keep bad rows out, so they must give NaN
            found = self._by_halves(outs, wanted, arrays)
        for out, result in zip(outs, found, strict=True):
            out[...] = result

    def _by_halves(self, like: Arrays, wanted: Array, arrays: Sequence[Array]) -> Arrays:
        found = tuple(np.full_like(out, np.nan if out.dtype.kind == "f" else 0) for out in like)
        early = wanted & (2 * wanted.cumsum() <= wanted.sum())
        for half in (early, wanted & ~early) if early.any() else ():
            parts = tuple(map(np.empty_like, like))
            dataclasses.replace(self, masked=True).fill(None, parts, half, *arrays)
            for whole, part in zip(found, parts, strict=True):
                whole[half] = part[half]
        return found

    def trace(self, wanted: Array, *arrays: Array) -> Arrays:
        mask = wanted if self.masked else None
        results = traced.run(self.backend, self.task, *self.split(arrays), mask)
        return tuple(jnp.broadcast_to(r, wanted.shape + r.shape[1:]) for r in results)


def run(
    backend: PortableBackend, task: Task, tables: Arrays, shared: Arrays, wanted: Array | None
) -> Arrays:
    """Rows that are not `wanted` get arbitrary results."""
    mask = jnp.ones(count_rows(tables), bool) if wanted is None else wanted
    mask = traced.vary(mask, traced.varying_axes((tables, shared)))
    return _Call(backend, task, len(tables), wanted is not None)(mask, *tables, *shared)


def _like(arrays: Sequence[Array], rows: int = 0) -> Arrays:
    make: Any = jax.ShapeDtypeStruct
    return tuple(make((1,) * rows + array.shape[rows:], array.dtype) for array in arrays)


@functools.lru_cache(maxsize=256)
def _sketched(task: Task, tables: Arrays, shared: Arrays) -> Arrays:
    return _like(sketch(task, tables, shared))


def _types(mask: Any, *arrays: Any, call: _Call) -> list[Any]:
    return [
        mask.update(shape=mask.shape + r.shape[1:], dtype=r.dtype) for r in call.results(arrays)
    ]


def _lower(context: Any, *operands: Any, call: _Call) -> Any:
    module = context.module_context
    # A callback is good in this process alone, so it cannot be exported.
    platforms = () if module.lowering_parameters.for_export else tuple(module.platforms)
    if platforms == ("cpu",):
        function = buffer_callback(call.fill, _like(context.avals_out))
    elif platforms == ("cuda",) and _cupy():
        function = buffer_callback(call.fill_on_gpu, _like(context.avals_out))
    else:
        portable = dataclasses.replace(call.backend, native=False)
        function = dataclasses.replace(call, backend=portable).trace
    return mlir.lower_fun(function, multiple_results=True)(context, *operands)


@functools.cache
def _cupy() -> Any:
    """The CuPy back end's module. None if CuPy is missing, or cannot use the GPU that JAX has."""
    if importlib.util.find_spec("cupy") is None:
        return None
    try:
        from ...cupy import backend

        if jax.default_backend() == "gpu":
            backend.create()
    except (ImportError, BackendUnavailableError) as error:
        text = (
            f"asian_xp cannot call its GPU kernels from JAX ({error}). It will trace its solvers "
            "instead: the results are the same, but slower."
        )
        warnings.warn(text, RuntimeWarning, stacklevel=1)
        return None
    return backend


def _at_once(*operands: Array, call: _Call) -> Any:
    with jax.disable_jit(False):
        return _jitted(*operands, call=call)


_jitted = jax.jit(_solve.bind, static_argnames="call")


def _differentiate(operands: Arrays, tangents: Arrays, call: _Call) -> tuple[Arrays, Arrays]:
    """By the recording's reverse pass, or the task's own means, and otherwise by tracing."""
    (mask, *arrays), task = operands, call.task
    moves = {i: move for i, move in enumerate(tangents[1:]) if type(move) is not ad.Zero}
    both = dataclasses.replace(call, task=task.with_gradients(tuple(moves)))
    known = task.reversible or moves.keys() <= set(task.smooth)
    if task.scalar and known and _has_rules(both, arrays):
        results, change = traced.follow_gradients(both(*operands), tuple(moves.values()))
        changes: Arrays = (change,)
    else:

        def solve(moved: dict[int, Array]) -> Arrays:
            return call.trace(mask, *(moved.get(i, array) for i, array in enumerate(arrays)))

        results, changes = jax.jvp(solve, [{i: arrays[i] for i in moves}], [moves])
    still = (ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results[len(changes) :])
    return results, (*changes, *still)


def _has_rules(call: _Call, arrays: Sequence[Array]) -> bool:
    try:
        call.results(arrays)
    except UnrecordableError:
        return False
    return True


def _batch(operands: Arrays, axes: Any, call: _Call) -> tuple[Arrays, list[int]]:
    """`vmap` makes a longer batch, which fills the kernels' lanes and threads."""
    mapped = {i: jnp.moveaxis(operands[i], at, 0) for i, at in enumerate(axes) if at is not None}
    arrays = [mapped.get(i, array) for i, array in enumerate(operands)]
    if max(mapped) > call.tables:  # what all rows share, such as a seed, cannot join them
        results = lax.map(lambda own: call(*map(own.get, range(len(arrays)), arrays)), mapped)
        return results, [0] * len(results)

    size, count = len(mapped[max(mapped)]), arrays[0].shape[-1]
    for i, table in enumerate(arrays[: 1 + call.tables]):
        if i == 0 or i in mapped or len(table) > 1:
            row = table.shape[1 + (i in mapped) :]
            arrays[i] = jnp.broadcast_to(table, (size, count, *row)).reshape(size * count, *row)
    found = (
        call(*arrays)
        if size
        else [jnp.zeros((0, *r.shape[1:]), r.dtype) for r in call.results(arrays[1:])]
    )
    results = tuple(result.reshape(size, count, *result.shape[1:]) for result in found)
    return results, [0] * len(results)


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
