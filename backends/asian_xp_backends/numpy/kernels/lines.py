"""CPU kernels along the lines of a grid: tridiagonal solves, and interpolation."""

from collections.abc import Callable

import numpy as np

from ...array_types import Array
from .arrays import compiled, inlined


@compiled
def solve(lower: Array, diagonal: Array, upper: Array, x: Array) -> None:
    """Thomas's algorithm, in place, with the systems in the inner loop."""
    rows, batch = x.shape
    ratios = np.empty_like(x)
    for b in range(batch):
        ratios[0, b], x[0, b] = upper[0, b] / diagonal[0, b], x[0, b] / diagonal[0, b]
    for i in range(1, rows):
        for b in range(batch):
            pivot = 1 / (diagonal[i, b] - lower[i, b] * ratios[i - 1, b])
            ratios[i, b] = upper[i, b] * pivot
            x[i, b] = (x[i, b] - lower[i, b] * x[i - 1, b]) * pivot
    for i in range(rows - 2, -1, -1):
        for b in range(batch):
            x[i, b] -= ratios[i, b] * x[i + 1, b]


@compiled
def solve_shared(lower: Array, diagonal: Array, upper: Array, x: Array) -> None:
    """The same, with each matrix factored once for all its right-hand sides."""
    rows, batch, sides = x.shape
    ratios = np.empty(rows, x.dtype)
    for b in range(batch):
        ratio, before = 0.0, np.zeros(sides, x.dtype)
        for i in range(rows):
            weight, row = lower[i, b], x[i, b]
            pivot = 1 / (diagonal[i, b] - weight * ratio)
            ratios[i] = ratio = upper[i, b] * pivot
            for k in range(sides):
                row[k] = (row[k] - weight * before[k]) * pivot
            before = row
        for i in range(rows - 2, -1, -1):
            weight, row, after = ratios[i], x[i, b], x[i + 1, b]
            for k in range(sides):
                row[k] -= weight * after[k]


@inlined
def _interpolate(table: Array, places: Array, out: Array, points: int) -> None:
    last = table.shape[1] - points
    for row in range(out.shape[0]):
        line, wanted = min(row, table.shape[0] - 1), min(row, places.shape[0] - 1)
        for k in range(out.shape[1]):
            place = places[wanted, k]
            start = place - (points // 2 - 1)
            first = int(min(start, last)) if start > 0 else 0  # a NaN must not be a wild read
            offset, total = place - first, 0.0
            for i in range(points):
                term, scale = table[line, np.uintp(first + i)] + 0.0, 1.0
                for j in range(points):
                    if j != i:
                        term, scale = term * (offset - j), scale / (i - j)
                total += term * scale
            out[row, k] = total


# One kernel for each stencil, so that its loops unroll.
@compiled
def _linear(table: Array, places: Array, out: Array) -> None:
    _interpolate(table, places, out, 2)


@compiled
def _cubic(table: Array, places: Array, out: Array) -> None:
    _interpolate(table, places, out, 4)


@compiled
def _quintic(table: Array, places: Array, out: Array) -> None:
    _interpolate(table, places, out, 6)


def interpolator(points: int) -> Callable[..., None]:
    return {2: _linear, 4: _cubic, 6: _quintic}[points]
