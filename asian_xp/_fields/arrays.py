"""Small steps on arrays that every stage takes. The batch is the last axis."""

import math

from asian_xp_backends import Array, Backend, Namespace


def positive(xp: Namespace, divisor: Array) -> Array:
    """`divisor`, with 1 wherever it is not above zero."""
    return xp.where(divisor > 0, divisor, 1.0)


def density(xp: Namespace, z: Array) -> Array:
    """Of the standard normal."""
    return xp.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def root(xp: Namespace, square: Array) -> Array:
    """The square root, with a finite derivative at zero."""
    return xp.where(square > 0, xp.sqrt(positive(xp, square)), 0.0)


def widen(backend: Backend, array: Array, size: int) -> Array:
    """Broadcast the batch axis."""
    if array.shape[-1] == size:
        return array
    return backend.xp.broadcast_to(array, (*array.shape[:-1], size))


def join(backend: Backend, *parts: Array) -> Array:
    """Concatenate rows, broadcasting the batch axis. A 1-D part is one row."""
    size = max(part.shape[-1] for part in parts)
    rows = (part[None, :] if part.ndim == 1 else part for part in parts)
    return backend.xp.concat([widen(backend, row, size) for row in rows])


def transpose(xp: Namespace, table: Array) -> Array:
    """Swap the axes of a 2-D array in memory too, which flattening it forces."""
    flat = table if 1 in table.shape else xp.reshape(xp.permute_dims(table, (1, 0)), (-1,))
    return xp.reshape(flat, table.shape[::-1])
