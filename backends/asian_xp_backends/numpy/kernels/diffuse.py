"""`Backend.diffuse` and its pullback by the Thomas algorithm, one system to each vector lane.

The arguments lie one under another: nodes, values, durations, centres and floors, and then the
pullback's weights. The centres' first two axes are flattened into one.
"""

from typing import Any

import numpy as np

from .arrays import borrowing, compiled, inlined, internal
from .simd import if_above, makers, store

BYTES = 128
"""Two AVX-512 registers: enough independent work to hide a division's latency."""
load, filled = makers(BYTES)
# Long loops take a row in parts. Whole, it would not fit in the 16 registers of AVX2.
half_of, quarter = makers(BYTES // 2)[0], makers(BYTES // 4)[0]
_TERMS = 7
"""Rows of scratch for one step: the four that `_begin` sets out, and three sums."""


def spare_rows(n: int, stages: int, substeps: int, backward: bool) -> int:
    """Of the scratch that `march` needs. A pullback keeps every half step."""
    return n * (6 + backward * stages * substeps) + _TERMS


@internal
def block(like: Any, count: int) -> Any:
    """Rows of one vector each, on cache-line boundaries."""
    lanes = BYTES // like.itemsize
    spare = np.empty((count + 1) * lanes, like.dtype)
    skip = np.intp(-np.intp(spare.ctypes.data) % 64) // like.itemsize
    return spare[skip : skip + count * lanes].reshape(count, lanes)


@compiled
def by_columns(table: Any, sizes: Any, backward: bool, spare: int, out: Any) -> None:
    """`march` for each column of a table, a vector's width at a time, so as to stay in cache."""
    given, found, scratch = block(out, len(table)), block(out, len(out)), block(out, spare)
    lanes, count = given.shape[1], table.shape[1]
    for first in range(0, count, lanes):
        used = min(lanes, count - first)
        for row in range(len(table)):
            part = table[row, first:]
            store(given, row, load(part, 0) if used == lanes else filled(given, part[-1]))
            for lane in range(used % lanes):  # spare lanes repeat the last column
                given[row, lane] = part[lane]
        march(given, sizes[0], sizes[1], sizes[2], sizes[3], backward, scratch, found)
        for row in range(len(out)):
            if used == lanes:
                store(out[row, first:], 0, load(found, row))
            for lane in range(used % lanes):
                out[row, first + lane] = found[row, lane]


@borrowing
def march(
    given: Any,
    n: int,
    count: int,
    centres: int,
    substeps: int,
    backward: bool,
    spare: Any,
    out: Any,
) -> None:
    """With `n` nodes and `count` stages. `out` gets the values, or the stages' gradients."""
    x, u, left, right = given[:n], given[n : 2 * n], spare, spare[n:]
    work = spare[2 * n :], spare[3 * n :], spare[4 * n :], spare[5 * n :], spare[6 * n :]
    rest = given[2 * n :]
    stages = rest[:count], rest[count : count + centres], rest[count + centres :]
    one = filled(x, 1.0)
    for i in range(1, n - 1):
        back, ahead = load(x, i) - load(x, i - 1), load(x, i + 1) - load(x, i)
        span = back + ahead
        store(left, i, one / (back * span))
        store(right, i, one / (ahead * span))
    history = spare[6 * n + _TERMS :]
    _forward((x, u, left, right), work, stages, substeps, backward, history)
    if not backward:
        for i in range(n):
            store(out, i, load(u, i))
        return
    for row in range(2 * count + centres):
        store(out, row, filled(x, 0.0))
    weights, gradients = rest[2 * count + centres :], (out, out[count:], out[count + centres :])
    _backward((x, weights, left, right), work, stages, substeps, history, gradients)


@inlined
def _idle(steps: Any, stage: int, keeping: bool) -> bool:
    """A stage of no length changes nothing, so it is needed only for its derivative."""
    for lane in range(steps.shape[1]):
        if not (steps[stage, lane] < 0 or (steps[stage, lane] == 0 and not keeping)):
            return False
    return True


@borrowing
def _begin(stages: Any, stage: int, row: int, substeps: int, terms: Any) -> None:
    """Set out a step's centre, floor and half length, and a row of zeros."""
    step = load(stages[0], stage) * (0.5 / substeps)
    store(terms, 0, load(stages[1], row))
    store(terms, 1, load(stages[2], stage))
    store(terms, 2, if_above(0.0, step, 0.0, step))
    store(terms, 3, filled(terms, 0.0))


@inlined
def _factor(grid: Any, terms: Any, i: int, part: int, ratio: Any) -> Any:
    """A quarter of a row's lower band, inverse pivot, and upper band over its pivot."""
    distance = quarter(grid[0], i) - quarter(terms, part)
    rate = (distance * distance + quarter(terms, 4 + part)) * quarter(terms, 8 + part)
    lower, upper = rate * quarter(grid[2], i), rate * quarter(grid[3], i)
    inverse = 1.0 / (1.0 + lower + upper - lower * ratio)
    return lower, inverse, upper * inverse


@inlined
def _eliminate(grid: Any, work: Any, row: int, part: int, before: Any, steady: bool) -> Any:
    (pivot, below, above, partial, terms), i = work, 4 * row + part
    lower, inverse, ratio = _factor(grid, terms, i, part, before[0])
    half = (quarter(grid[1], i) + lower * before[1]) * inverse
    store(above, i, ratio)
    store(partial, i, half)
    if steady:
        store(pivot, i, inverse)
        store(below, i, lower * inverse)
    return ratio, half


@borrowing
def _forward(grid: Any, work: Any, stages: Any, substeps: int, keeping: bool, history: Any) -> None:
    """Advance `u`, and perhaps keep every half step."""
    u, (pivot, below, above, partial, terms) = grid[1], work
    n, steady = len(u), len(stages[1]) == len(stages[0])
    for stage in range(len(stages[0])):
        for substep in range(0 if _idle(stages[0], stage, keeping) else substeps):
            # Crank-Nicolson is an implicit half step, extrapolated to the whole step.
            step = stage * substeps + substep
            if substep == 0 or not steady:
                _begin(stages, stage, stage if steady else step, substeps, terms)
                zero = quarter(terms, 12)
                a, b = (zero, quarter(u, 0)), (zero, quarter(u, 1))
                c, d = (zero, quarter(u, 2)), (zero, quarter(u, 3))
                for i in range(1, n - 1):
                    a = _eliminate(grid, work, i, 0, a, steady)
                    b = _eliminate(grid, work, i, 1, b, steady)
                    c = _eliminate(grid, work, i, 2, c, steady)
                    d = _eliminate(grid, work, i, 3, d, steady)
            else:
                half = load(u, 0)
                for i in range(1, n - 1):
                    half = load(below, i) * half + load(u, i) * load(pivot, i)
                    store(partial, i, half)
            half = load(u, n - 1)
            if keeping:
                store(history, step * n, load(u, 0))
                store(history, step * n + n - 1, half)
            for i in range(n - 2, 0, -1):
                half = load(above, i) * half + load(partial, i)
                store(u, i, half + half - load(u, i))
                if keeping:
                    store(history, step * n + i, half)


@inlined
def _eliminate_back(grid: Any, work: Any, row: int, part: int, before: Any) -> Any:
    (pivot, below, above, partial, terms), i = work, 4 * row + part
    lower, inverse, ratio = _factor(grid, terms, i, part, before[0])
    carried = quarter(grid[1], i) + before[0] * before[1]
    store(partial, i, carried)
    store(pivot, i, inverse)
    store(below, i, lower)
    store(above, i, ratio)
    return ratio, carried


@borrowing
def _backward(grid: Any, work: Any, stages: Any, substeps: int, history: Any, out: Any) -> None:
    """Carry weights, held in `u`, back through the transposed steps."""
    u, (_, _, above, partial, terms), (by_duration, by_centre, by_floor) = grid[1], work, out
    n, steady = len(grid[0]), len(stages[1]) == len(stages[0])
    for stage in range(len(stages[0]) - 1, -1, -1):
        if _idle(stages[0], stage, True):
            continue
        plain = squared = filled(u, 0.0)
        for step in range((stage + 1) * substeps - 1, stage * substeps - 1, -1):
            row = stage if steady else step
            if (step + 1) % substeps == 0 or not steady:
                _begin(stages, stage, row, substeps, terms)
                a = b = c = d = quarter(terms, 12), quarter(terms, 12)
                for i in range(1, n - 1):
                    a = _eliminate_back(grid, work, i, 0, a)
                    b = _eliminate_back(grid, work, i, 1, b)
                    c = _eliminate_back(grid, work, i, 2, c)
                    d = _eliminate_back(grid, work, i, 3, d)
            else:
                carried = ratio = filled(u, 0.0)
                for i in range(1, n - 1):
                    carried, ratio = load(u, i) + ratio * carried, load(above, i)
                    store(partial, i, carried)
            for part in range(2):
                _moments(grid, work, history[step * n :], part)
            plain, squared = plain + load(terms, 4), squared + load(terms, 6)
            store(by_centre, row, load(by_centre, row) - 4.0 * load(terms, 2) * load(terms, 5))
        slope = (squared + load(terms, 1) * plain) * (1 / substeps)
        store(by_duration, stage, if_above(0.0, load(stages[0], stage), 0.0, slope))
        store(by_floor, stage, 2.0 * load(terms, 2) * plain)


@inlined
def _moments(grid: Any, work: Any, kept: Any, part: int) -> None:
    """Substitute back in half of the lanes. The gradient in the rate of diffusion, times each power
    of the distance from the centre up to the second, is summed into three more rows of `terms`."""
    (x, u, left, right), (pivot, below, _, partial, terms) = grid, work
    last = 2 * len(x) - 2 + part
    ahead, here = half_of(kept, last), half_of(kept, last - 2)
    carried = plain = linear = squared = half_of(terms, 6)
    for i in range(last - 2, 1, -2):
        dual = half_of(pivot, i) * (half_of(partial, i) + carried)
        carried = half_of(below, i) * dual
        store(u, i, dual + dual - half_of(u, i))
        back, distance = half_of(kept, i - 2), half_of(x, i) - half_of(terms, part)
        term = dual * (half_of(left, i) * (back - here) + half_of(right, i) * (ahead - here))
        moment = term * distance
        plain, linear, squared = plain + term, linear + moment, squared + moment * distance
        ahead, here = here, back
    store(terms, 8 + part, plain)
    store(terms, 10 + part, linear)
    store(terms, 12 + part, squared)
