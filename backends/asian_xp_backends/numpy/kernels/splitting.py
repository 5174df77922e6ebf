"""`Backend.diffuse_plane` on a CPU, in float64. One contract's plane stays in cache.

Vectors run along `y`, which is padded to a whole number of them. So the solves along `x` are
whole vectors, and those along `y` take many rows at once.
"""

from typing import Any

import numpy as np

from . import simd
from .arrays import borrowing, compiled_with, inlined
from .simd import store

_LANES = 8
_U = np.uintp
load, filled = simd.makers(8 * _LANES)


@compiled_with(simd)
def march(
    nodes: Any, rows: Any, stages: Any, substeps: int, implicit: float, mixing: Any, values: Any
) -> None:
    """In place, with the batch first. `rows` holds the levels and then both sets of bands. A stage
    is its duration and then its centres. `mixing` may be empty."""
    batch, n, m = values.shape
    wide = -(-m // _LANES) * _LANES
    # A blank row at each end of a plane spares the sweeps their edge cases.
    planes, along = _aligned(7, (n + 2) * wide), _aligned(10, wide)
    u, slope, change = planes[0], planes[1], planes[2]
    weights = np.zeros((n, 6))
    for b in range(batch):
        planes[:] = 0.0
        for j in range(m):
            for k in range(7):
                along[k, j] = rows[b, k, j]
            for i in range(n):
                u[(i + 1) * wide + j] = values[b, i, j]
        for stage in stages[b]:
            step = stage[0] / substeps
            for substep in range(substeps if stage[0] > 0 else 0):
                if substep < stage.size - 1:
                    _weigh(nodes[b], stage[1 + substep], step, weights)
                    _factor(weights, along, implicit, step, planes[4], planes[5])
                for second in (False, True):
                    _explicit(weights, along, step, u, planes[3], planes[6])
                    if mixing.size:
                        _mix(mixing[b], step, wide // _LANES, u, planes[6])
                    _along_x(weights, along, implicit, second, planes, slope, change)
                    _along_y(along, m, n, change)
                    for k in range(u.size // _LANES):
                        store(u, k, load(u, k) + load(change, k))
        for i in range(n):
            for j in range(m):
                values[b, i, j] = u[(i + 1) * wide + j]


@compiled_with(simd)
def _aligned(count: int, length: int) -> Any:
    spare = np.zeros(count * length + _LANES)
    skip = (64 - spare.ctypes.data % 64) % 64 // 8
    return spare[np.intp(skip) : np.intp(skip) + count * length].reshape(count, length)


@borrowing
def _weigh(x: Any, centre: float, step: float, weights: Any) -> None:
    """Of a node's neighbours in a step's second difference, and then in its first."""
    for i in range(1, x.size - 1):
        before, after, distance = x[i] - x[i - 1], x[i + 1] - x[i], centre - x[i]
        share = step * distance / (before * after * (before + after))
        weights[i, 0], weights[i, 1] = share * distance * after, share * distance * before
        weights[i, 2], weights[i, 3] = -share * after * after, share * before * before


@borrowing
def _factor(
    weights: Any, along: Any, implicit: float, step: float, pivots: Any, ratios: Any
) -> None:
    count, ratio = along.shape[1] // _LANES, 0.0
    for i in range(len(weights)):
        for j in range(count):
            level, at = load(along[0], j) * implicit, (i + 1) * count + j
            lower, upper = level * weights[i, 0], level * weights[i, 1]
            pivot = 1.0 / (1.0 + upper + lower * (1.0 - load(ratios, at - count)))
            store(pivots, at, pivot)
            store(ratios, at, upper * pivot)
    for j in range(along.shape[1]):
        lower = implicit * step * along[1, j]
        along[7, j] = pivot = 1 / (1 - implicit * step * along[2, j] - lower * ratio)
        along[8, j] = lower * pivot
        along[9, j] = ratio = implicit * step * along[3, j] * pivot


@borrowing
def _explicit(weights: Any, along: Any, step: float, u: Any, crossed: Any, out: Any) -> None:
    """The whole operator, times the step."""
    n, count = len(weights), along.shape[1] // _LANES
    left, right = u[_LANES - 1 :], u[1:]
    for j in range(count):
        a, b, c = load(along[4], j), load(along[5], j), load(along[6], j)
        for at in range(count + j, (n + 1) * count, count):
            store(crossed, at, a * load(left, at - 1) + b * load(u, at) + c * load(right, at))
        a, b, c = load(along[1], j) * step, load(along[2], j) * step, load(along[3], j) * step
        level, here, cross = load(along[0], j), load(u, count + j), load(crossed, count + j)
        below, cross_below = here, cross
        for i in range(n):
            at = (i + 1) * count + j
            above, cross_above = load(u, at + count), load(crossed, at + count)
            total = a * load(left, at - 1) + b * here + c * load(right, at)
            total = total + level * (
                weights[i, 0] * (below - here) + weights[i, 1] * (above - here)
            )
            total = total + weights[i, 2] * (cross_below - cross)
            store(out, at, total + weights[i, 3] * (cross_above - cross))
            below, here, cross_below, cross = here, above, cross, cross_above


@borrowing
def _mix(matrix: Any, step: float, count: int, u: Any, out: Any) -> None:
    n = len(matrix)
    for j in range(count):
        for start in range(0, n, 4):  # four rows at once, and at the end some of them twice
            i = min(start, n - 4)
            a = b = c = d = filled(u, 0.0)
            for k in range(n):
                value = load(u, (k + 1) * count + j)
                a, b = a + value * matrix[_U(i), k], b + value * matrix[_U(i + 1), k]
                c, d = c + value * matrix[_U(i + 2), k], d + value * matrix[_U(i + 3), k]
            for row, total in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d)):
                if row >= start:
                    at = (row + 1) * count + j
                    store(out, at, load(out, at) + total * step)


@inlined
def _along_x(
    weights: Any, along: Any, implicit: float, second: bool, planes: Any, slope: Any, change: Any
) -> None:
    n, count = len(weights), along.shape[1] // _LANES
    pivots, ratios, fresh = planes[4], planes[5], planes[6]
    for i in range(n):
        lower = implicit * weights[i, 0]
        for j in range(count):
            at = (i + 1) * count + j
            given = load(fresh, at)
            if second:
                given = (given + load(slope, at)) * 0.5 - load(change, at)
            else:
                store(slope, at, given)
            given = given + (load(along[0], j) * lower) * load(change, at - count)
            store(change, at, given * load(pivots, at))
    for at in range(n * count - 1, count - 1, -1):
        store(change, at, load(change, at) + load(ratios, at) * load(change, at + count))


@borrowing
def _along_y(along: Any, m: int, n: int, x: Any) -> None:
    """Four rows at once keep the processor busy. The rows past the last are blank."""
    wide = along.shape[1]
    pivots, lowers, ratios = along[7], along[8], along[9]
    for first in range(1, n + 1, 4):
        p, q = _U(first * wide), _U(min(first + 1, n + 1) * wide)
        r, s = _U(min(first + 2, n + 1) * wide), _U(min(first + 3, n + 1) * wide)
        a = b = c = d = 0.0
        for j in range(_U(m)):
            pivot, lower = pivots[j], lowers[j]
            x[p + j] = a = x[p + j] * pivot + lower * a
            x[q + j] = b = x[q + j] * pivot + lower * b
            x[r + j] = c = x[r + j] * pivot + lower * c
            x[s + j] = d = x[s + j] * pivot + lower * d
        for back in range(m - 2, -1, -1):
            j = _U(back)  # type: ignore[assignment]
            ratio = ratios[j]
            x[p + j] = a = x[p + j] + ratio * a
            x[q + j] = b = x[q + j] + ratio * b
            x[r + j] = c = x[r + j] + ratio * c
            x[s + j] = d = x[s + j] + ratio * d
