"""Settle the back end, float type and batch shape of a set of fields."""

from collections.abc import Sequence

import numpy as np

import asian_xp_backends
from asian_xp_backends import Array, Backend, DType

from ..errors import AccuracyWarning, InputError, warn
from .records import Leaf, Plain

_PLAIN = (float, int, Plain)
_ON_HOST = (float, int, np.ndarray, np.generic)


def is_plain(value: object) -> bool:
    """Whether `value` is Python numbers, which suit any back end and float type."""
    return isinstance(value, _PLAIN)


def choose_backend(fields: Sequence[Leaf], choice: str | Backend | None) -> Backend:
    if choice is None:
        return asian_xp_backends.backend_for(
            [v for _, v, _ in fields if not isinstance(v, _ON_HOST)]
        )
    for field in fields:
        if not isinstance(field.value, _ON_HOST):
            _refuse_traced(field, choice.name if isinstance(choice, Backend) else choice)
    if isinstance(choice, Backend):
        return choice
    # Input that is on one of the chosen library's devices stays there.
    owners = (
        asian_xp_backends.backend_for([v]) for _, v, _ in fields if not isinstance(v, _ON_HOST)
    )
    own = {owner for owner in owners if owner.name == choice}
    return own.pop() if len(own) == 1 else asian_xp_backends.load(choice)


def _refuse_traced(field: Leaf, chosen: str) -> None:
    source = asian_xp_backends.backend_for([field.value])
    if source.name != chosen and not source.is_concrete(field.value):
        raise InputError(
            f"{field.name} is traced by JAX, so the {chosen} back end cannot read it. Leave out "
            'backend, or pass backend="jax", or make this call outside jit, grad, vmap and scan.'
        )


def choose_float_type(backend: Backend, fields: Sequence[Leaf]) -> DType:
    """The widest float type among the arrays, or float64 if there is none."""
    arrays = [
        value
        for _, value, _ in fields
        if not isinstance(value, _PLAIN) and not getattr(value, "weak_type", False)
    ]
    bits = max(map(_float_bits, arrays), default=0)
    dtype = backend.xp.result_type(backend.xp.float32 if bits == 32 else backend.xp.float64)
    narrowed = bits == 64 and dtype != backend.xp.float64
    # Whoever passes JAX arrays has chosen JAX's precision, and knows it.
    if narrowed and all(is_plain(f.value) or isinstance(f.value, np.ndarray) for f in fields):
        text = (
            "float64 inputs are priced in float32, because JAX's 64-bit mode is off. "
            'Call jax.config.update("jax_enable_x64", True) first, or pass float32 arrays.'
        )
        warn(AccuracyWarning(text))
    return dtype


def has_float_type(field: Leaf) -> bool:
    return not is_plain(field.value) and _float_bits(field.value) > 0


def _float_bits(array: Array) -> int:
    dtype = array.dtype
    if isinstance(dtype, np.dtype):  # its name is slow to build
        return 0 if dtype.kind in "biu" else 64 if dtype.itemsize >= 8 else 32
    name = str(dtype)
    return 64 if "float64" in name else 32 if "float" in name else 0


def batch_shape(fields: Sequence[Leaf]) -> tuple[int, ...]:
    """The shape that the fields broadcast to, less their trailing axes."""
    shapes = {}
    for name, value, axes in fields:
        shape = getattr(value, "shape", ())
        if len(shape) > axes:
            shapes[name] = tuple(shape[: len(shape) - axes])
    try:
        return np.broadcast_shapes(*shapes.values()) if shapes else ()
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"the batch shapes do not broadcast: {found}. Give fields one length, or add an axis "
            "for a grid, as in strike[:, None]. Schedules and curves keep their last axis to "
            "themselves, and it is left out here."
        ) from None
