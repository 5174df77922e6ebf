"""Two kinds of sum that solvers and the portable back end both take."""

from .array_types import Array, Arrays
from .protocol import Backend


def accumulate(backend: Backend, array: Array, axis: int = 1, backward: bool = False) -> Array:
    """The running sum along an axis, from its start or its end."""
    if array.shape[axis] == 1:
        return array
    xp = backend.xp
    swap = tuple({0: axis, axis: 0}.get(i, i) for i in range(array.ndim))
    turned = xp.permute_dims(array, swap)
    rows = xp.reshape(turned, (turned.shape[0], -1))
    sums = backend.running_sum(rows[::-1, :])[::-1, :] if backward else backend.running_sum(rows)
    return xp.permute_dims(xp.reshape(sums, turned.shape), swap)


def add_compensated(totals: Arrays, lost: Arrays, terms: Arrays) -> tuple[Arrays, Arrays]:
    """Kahan's sums, which keep float32's digits over any number of terms, and what they lost."""
    added = [term - part for term, part in zip(terms, lost, strict=True)]
    sums = tuple(total + term for total, term in zip(totals, added, strict=True))
    return sums, tuple(s - t - a for s, t, a in zip(sums, totals, added, strict=True))
