"""Fused CPU kernels. Arrays are C-ordered and two-dimensional, with the batch last."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

from .simd import BYTES, filled, load, store

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F) -> F:
    kernel: F
    try:
        kernel = numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # nowhere to write a cache
        kernel = numba.njit(function, nogil=True, error_model="numpy")
    return kernel


@_compiled
def _rows(like: Any, count: int) -> Any:
    """Zeroed rows of one vector each, on cache-line boundaries."""
    lanes = BYTES // like.itemsize
    spare = np.zeros((count + 1) * lanes, like.dtype)
    skip = np.intp(-np.intp(spare.ctypes.data) % 64) // like.itemsize
    return spare[skip : skip + count * lanes].reshape(count, lanes)


@_compiled
def _take(source: Any, first: int, block: Any) -> None:
    """Copy columns from `first` on. Lanes past the last column keep what they held."""
    for row in range(source.shape[0]):
        part = source[row, first:]
        if part.size >= block.shape[1]:
            store(block, row, load(part, 0))
        else:
            for lane in range(part.size):
                block[row, lane] = part[lane]


@_compiled
def diffuse(
    nodes: Any, values: Any, durations: Any, centres: Any, floors: Any, substeps: int, out: Any
) -> None:
    """`Backend.diffuse` by the Thomas algorithm, with one system in each lane of a vector.

    The first two axes of `centres` are flattened into one.
    """
    n, batch = nodes.shape
    stages = durations.shape[0]
    steady = centres.shape[0] == stages
    x, u, left, right = _rows(out, n), _rows(out, n), _rows(out, n), _rows(out, n)
    pivot, below, above, partial = _rows(out, n), _rows(out, n), _rows(out, n), _rows(out, n)
    steps, middles, least = _rows(out, stages), _rows(out, centres.shape[0]), _rows(out, stages)
    lanes = x.shape[1]
    zero, one, half_step = filled(x, 0.0), filled(x, 1.0), filled(x, 0.5 / substeps)
    for i in range(n):
        store(x, i, filled(x, i))  # so that idle lanes divide by something

    for first in range(0, batch, lanes):
        used = min(lanes, batch - first)
        _take(nodes, first, x)
        _take(values, first, u)
        _take(durations, first, steps)
        _take(centres, first, middles)
        _take(floors, first, least)
        for i in range(1, n - 1):
            back, ahead = load(x, i) - load(x, i - 1), load(x, i + 1) - load(x, i)
            span = back + ahead
            store(left, i, one / (back * span))
            store(right, i, one / (ahead * span))

        for stage in range(stages):
            idle = True
            for lane in range(lanes):
                if steps[stage, lane] <= 0:
                    steps[stage, lane] = 0
                elif lane < used:
                    idle = False
            if idle:
                continue
            step, floor = load(steps, stage) * half_step, load(least, stage)
            for substep in range(substeps):
                # Crank-Nicolson is an implicit half step, extrapolated to the whole step.
                ratio, half = zero, load(u, 0)
                if substep == 0 or not steady:
                    centre = load(middles, stage if steady else stage * substeps + substep)
                    for i in range(1, n - 1):
                        distance = load(x, i) - centre
                        rate = (distance * distance + floor) * step
                        lower, upper = rate * load(left, i), rate * load(right, i)
                        inverse = one / (one + lower + upper - lower * ratio)
                        ratio, half = upper * inverse, (load(u, i) + lower * half) * inverse
                        store(above, i, ratio)
                        store(partial, i, half)
                        if steady:
                            store(pivot, i, inverse)
                            store(below, i, lower * inverse)
                else:
                    for i in range(1, n - 1):
                        half = load(below, i) * half + load(u, i) * load(pivot, i)
                        store(partial, i, half)
                half = load(u, n - 1)
                for i in range(n - 2, 0, -1):
                    half = load(above, i) * half + load(partial, i)
                    store(u, i, half + half - load(u, i))

        for i in range(n):
            if used == lanes:
                store(out[i, first:], 0, load(u, i))
            else:
                for lane in range(used):
                    out[i, first + lane] = u[i, lane]


@_compiled
def running_sum(array: Any, out: Any) -> None:
    for column in range(array.shape[1]):
        out[0, column] = array[0, column]
    for row in range(1, array.shape[0]):
        terms, before, totals = array[row], out[row - 1], out[row]
        for column in range(terms.size):
            totals[column] = before[column] + terms[column]


@_compiled
def gather(table: Any, rows: Any, out: Any) -> None:
    last, stride = np.uintp(table.shape[0] - 1), int(table.shape[1] > 1)
    for i in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            # Clamped, so that a NaN upstream cannot become a wild read.
            out[i, column] = table[min(np.uintp(rows[i, column]), last), np.uintp(column * stride)]


@_compiled
def count_below(table: Any, values: Any, out: Any) -> None:
    """Walks on from the last answer, since callers' values mostly ascend."""
    length, stride = table.shape[0], int(table.shape[1] > 1)
    for i in range(values.shape[0]):
        for column in range(values.shape[1]):
            count = out[i - 1, column] if i else 0
            value, source = values[i, column], column * stride
            while count < length and table[count, source] < value:
                count += 1
            while count > 0 and table[count - 1, source] >= value:
                count -= 1
            out[i, column] = count
