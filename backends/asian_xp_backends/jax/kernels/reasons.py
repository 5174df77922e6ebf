"""Let `checkify` say why a result is NaN, at no cost to code that does not ask.

A plain `debug_check` would take every caller's `jit` off its fast path. This operation passes its
flags through, and becomes a check only under `checkify`.
"""

import contextlib
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import checkify
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from ...array_types import Array, Arrays


class _Reason(NamedTuple):
    """Stands in for a message's template, so that the text is made only if it is needed."""

    explain: Callable[..., str]
    settings: Hashable
    operands: int
    mapped: int = 0
    """How many first axes `vmap` has added to the arrays."""

    def format(self, bad: Array, *arrays: Array) -> str:
        index = tuple(np.argwhere(np.asarray(bad))[0][: self.mapped].tolist())
        bad, *own = (np.asarray(array)[(*index, ...)] for array in (bad, *arrays))
        where = f"at index {list(index)} of vmap: " if index else ""
        return where + self.explain(self.settings, bad, own)


_mark: Any = Primitive("asian_xp_reason")
_mark.multiple_results = True
_mark.def_impl(lambda bad, *arrays, reason: [bad])
_mark.def_abstract_eval(lambda bad, *arrays, reason: [bad])
mlir.register_lowering(_mark, lambda context, bad, *arrays, reason: [bad])


def mark(bad: Array, explain: Callable[..., str], settings: Hashable, arrays: Arrays) -> Array:
    return _mark.bind(bad, *arrays, reason=_Reason(explain, settings, 1 + len(arrays)))[0]


def _batch(operands: Arrays, axes: Any, reason: _Reason) -> tuple[Arrays, list[int]]:
    pairs = list(zip(operands, axes, strict=True))
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    arrays = (
        jnp.broadcast_to(array, (size, *array.shape))
        if axis is None
        else jnp.moveaxis(array, axis, 0)
        for array, axis in pairs
    )
    return _mark.bind(*arrays, reason=reason._replace(mapped=reason.mapped + 1)), [0]


def _check(*given: Any, reason: Any) -> Any:
    """`checkify`'s own rule, for a jitted check. What precedes the operands differs by release."""

    def check(bad: Array, *arrays: Array) -> Array:
        checkify.check(~jnp.any(bad), reason, bad, *arrays)
        return bad

    (call,) = jax.make_jaxpr(jax.jit(check))(*given[-reason.operands :]).eqns
    return error_checks[call.primitive](*given, **call.params)


batching.primitive_batchers[_mark] = _batch
with contextlib.suppress(ImportError):  # JAX has no public way to add a rule
    from jax._src.checkify import error_checks

    error_checks[_mark] = _check
