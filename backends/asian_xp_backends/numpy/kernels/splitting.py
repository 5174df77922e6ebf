"""`Backend.diffuse_plane` on a CPU, in float64. One contract's plane stays in cache.

Vectors run along `y`, which is padded to a whole number of them. For the solves along `y`, the
plane is transposed a few rows at a time.
"""

from typing import Any

import numpy as np

from . import simd
from .arrays import borrowing, compiled_with
from .simd import store

_LANES = 8
_U = np.uintp
load, filled = simd.makers(8 * _LANES)
transpose = simd.transposer(8 * _LANES)


@compiled_with(simd)
def march(
    nodes: Any, rows: Any, stages: Any, substeps: int, implicit: float, mixing: Any, values: Any
) -> None:
    """In place, with the batch first. `rows` holds the levels and then both sets of bands. A stage
    is its duration and then its centres. `mixing` may be empty."""
    batch, n, m = values.shape
    wide = -(-m // _LANES) * _LANES
    # Blank rows at both ends of a plane spare the sweeps their edge cases.
    planes, along = _aligned(5, (n + _LANES + 1) * wide), _aligned(10, wide)
    u, slope, change, pivots, mixed = planes[0], planes[1], planes[2], planes[3], planes[4]
    weights, turned = np.zeros((n, 4)), _aligned(1, _LANES * wide)[0]
    for b in range(batch):
        planes[:] = 0.0
        for i in range(n):
            for j in range(m):
                u[_U((i + 1) * wide + j)] = values[b, i, j]
        for k in range(7):
            for j in range(m):
                along[k, j] = rows[b, k, j]
        for stage in stages[b]:
            step = stage[0] / substeps
            for substep in range(substeps if stage[0] > 0 else 0):
                if substep < stage.size - 1:
                    _weigh(nodes[b], stage[1 + substep], step, weights)
                    _factor(weights, along, implicit, step, pivots)
                for half in range(2):
                    if mixing.size:
                        _mix(mixing[b], step, wide // _LANES, u, mixed)
                    given = mixed[: mixed.size * (mixing.size > 0)]
                    _along_x(weights, along, implicit, step, half, u, pivots, given, slope, change)
                    _along_y(along, n, turned, change, u)
        for i in range(n):
            for j in range(m):
                values[b, i, j] = u[_U((i + 1) * wide + j)]


@compiled_with(simd)
def _aligned(count: int, length: int) -> Any:
    spare = np.zeros(count * length + _LANES)
    skip = np.intp((64 - spare.ctypes.data % 64) % 64 // 8)
    return spare[skip : skip + count * length].reshape(count, length)


@borrowing
def _weigh(x: Any, centre: float, step: float, weights: Any) -> None:
    """Of a node's neighbours in a step's second difference, and then in its first."""
    for i in range(1, x.size - 1):
        before, after, distance = x[i] - x[i - 1], x[i + 1] - x[i], centre - x[i]
        share = step * distance / (before * after * (before + after))
        weights[i, 0], weights[i, 1] = share * distance * after, share * distance * before
        weights[i, 2], weights[i, 3] = -share * after * after, share * before * before


@borrowing
def _factor(weights: Any, along: Any, implicit: float, step: float, pivots: Any) -> None:
    count, last, ratio = along.shape[1] // _LANES, 0.0, 0.0
    for i in range(len(weights)):
        for j in range(count):
            level, at = load(along, j) * implicit, (i + 1) * count + j
            kept = 1.0 - level * last * load(pivots, at - count)
            store(pivots, at, 1.0 / (1.0 + level * (weights[i, 1] + weights[i, 0] * kept)))
        last = weights[i, 1]
    for j in range(along.shape[1]):
        lower = implicit * step * along[1, j]
        along[7, j] = pivot = 1 / (1 - implicit * step * along[2, j] - lower * ratio)
        along[8, j] = lower * pivot
        along[9, j] = ratio = implicit * step * along[3, j] * pivot


@borrowing
def _mix(matrix: Any, step: float, count: int, u: Any, out: Any) -> None:
    n = len(matrix)
    for start in range(0, n, 4):  # four rows at once, and at the end some of them twice
        i = min(start, n - 4)
        for j in range(count):
            a = b = c = d = filled(u, 0.0)
            for k in range(n):
                value = load(u, (k + 1) * count + j)
                a, b = a + value * matrix[_U(i), k], b + value * matrix[_U(i + 1), k]
                c, d = c + value * matrix[_U(i + 2), k], d + value * matrix[_U(i + 3), k]
            for row, total in enumerate((a, b, c, d)):
                store(out, (i + row + 1) * count + j, total * step)


@borrowing
def _along_x(
    weights: Any,
    along: Any,
    implicit: float,
    step: float,
    half: int,
    u: Any,
    pivots: Any,
    mixed: Any,
    slope: Any,
    change: Any,
) -> None:
    """Apply the whole operator and solve along `x`, for the predictor or else the corrector."""
    n, count = len(weights), along.shape[1] // _LANES
    left, right = u[_LANES - 1 :], u[1:]
    for j in range(count):
        a, b, c = load(along, count + j), load(along, 2 * count + j), load(along, 3 * count + j)
        d, e, f = load(along, 4 * count + j), load(along, 5 * count + j), load(along, 6 * count + j)
        level, at = load(along, j), count + j
        a, b, c, share = a * step, b * step, c * step, level * implicit
        west, here, east = load(left, at - 1), load(u, at), load(right, at)
        own, cross = a * west + b * here + c * east, d * west + e * here + f * east
        rise = cross_rise = last = filled(u, 0.0)
        for i in range(n):
            west, above, east = (
                load(left, at + count - 1),
                load(u, at + count),
                load(right, at + count),
            )
            crossed = d * west + e * above + f * east
            total = own - weights[i, 2] * cross_rise - (level * weights[i, 0]) * rise
            rise, cross_rise = above - here, crossed - cross
            total = total + weights[i, 3] * cross_rise + (level * weights[i, 1]) * rise
            if mixed.size:
                total = total + load(mixed, at)
            if half:
                total = (total + load(slope, at)) * 0.5 - load(change, at)
            else:
                store(slope, at, total)
            pivot = load(pivots, at)
            last = total * pivot + (share * weights[i, 0] * pivot) * last
            store(change, at, last)
            own, here, cross, at = a * west + b * above + c * east, above, crossed, at + count
        for i in range(n - 2, -1, -1):
            at = (i + 1) * count + j
            last = load(change, at) + (share * weights[_U(i), 1] * load(pivots, at)) * last
            store(change, at, last)


@borrowing
def _along_y(along: Any, n: int, turned: Any, change: Any, u: Any) -> None:
    """Finish the change, and add it."""
    wide = along.shape[1]
    count, pivots, lowers, ratios = wide // _LANES, along[7], along[8], along[9]
    for first in range(count, (n + 1) * count, wide):
        for j in range(count):
            transpose(change, first + j, count, turned, j * _LANES, 1)
        last = filled(u, 0.0)
        for j in range(wide):
            last = load(turned, j) * pivots[j] + last * lowers[j]
            store(turned, j, last)
        for j in range(wide - 2, -1, -1):
            last = load(turned, j) + last * ratios[_U(j)]
            store(turned, j, last)
        for j in range(count):
            transpose(turned, j * _LANES, 1, change, first + j, count)
        for at in range(first, first + wide):
            store(u, at, load(u, at) + load(change, at))
