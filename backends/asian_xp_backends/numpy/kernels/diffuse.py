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


def spare_rows(n: int, stages: int, substeps: int, backward: bool) -> int:
    """Of the scratch that `march` needs. A pullback keeps every half step."""
    return n * (6 + backward * stages * substeps)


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
    work = spare[2 * n :], spare[3 * n :], spare[4 * n :], spare[5 * n :]
    rest = given[2 * n :]
    stages = rest[:count], rest[count : count + centres], rest[count + centres :]
    one = filled(x, 1.0)
    for i in range(1, n - 1):
        back, ahead = load(x, i) - load(x, i - 1), load(x, i + 1) - load(x, i)
        span = back + ahead
        store(left, i, one / (back * span))
        store(right, i, one / (ahead * span))
    history = spare[6 * n :]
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
def _forward(grid: Any, work: Any, stages: Any, substeps: int, keeping: bool, history: Any) -> None:
    """Advance `u`, and perhaps keep every half step."""
    (x, u, left, right), (pivot, below, above, partial), (steps, middles, least) = (
        grid,
        work,
        stages,
    )
    n, steady = x.shape[0], middles.shape[0] == steps.shape[0]
    zero, one, half_step = filled(x, 0.0), filled(x, 1.0), filled(x, 0.5 / substeps)
    for stage in range(steps.shape[0]):
        if _idle(steps, stage, keeping):
            continue
        step, floor = load(steps, stage) * half_step, load(least, stage)
        step = if_above(zero, step, zero, step)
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
            half, kept = load(u, n - 1), (stage * substeps + substep) * n
            if keeping:
                store(history, kept, load(u, 0))
                store(history, kept + n - 1, half)
            for i in range(n - 2, 0, -1):
                half = load(above, i) * half + load(partial, i)
                store(u, i, half + half - load(u, i))
                if keeping:
                    store(history, kept + i, half)


@borrowing
def _backward(grid: Any, work: Any, stages: Any, substeps: int, history: Any, out: Any) -> None:
    """Carry weights, held in `u`, back through the transposed steps."""
    (x, u, left, right), (pivot, below, above, partial), (steps, middles, least) = (
        grid,
        work,
        stages,
    )
    by_duration, by_centre, by_floor = out
    n, steady = x.shape[0], middles.shape[0] == steps.shape[0]
    zero, one, two = filled(x, 0.0), filled(x, 1.0), filled(x, 2.0)
    half_step = filled(x, 0.5 / substeps)
    for stage in range(steps.shape[0] - 1, -1, -1):
        if _idle(steps, stage, True):
            continue
        step, floor = load(steps, stage) * half_step, load(least, stage)
        step = if_above(zero, step, zero, step)
        plain = squared = zero
        for substep in range(substeps - 1, -1, -1):
            row = stage if steady else stage * substeps + substep
            centre, ratio, carried = load(middles, row), zero, zero
            if substep == substeps - 1 or not steady:
                for i in range(1, n - 1):
                    distance = load(x, i) - centre
                    rate = (distance * distance + floor) * step
                    lower, upper = rate * load(left, i), rate * load(right, i)
                    inverse = one / (one + lower + upper - lower * ratio)
                    carried, ratio = load(u, i) + ratio * carried, upper * inverse
                    store(partial, i, carried)
                    store(pivot, i, inverse)
                    store(below, i, lower)
                    store(above, i, ratio)
            else:
                for i in range(1, n - 1):
                    carried, ratio = load(u, i) + ratio * carried, load(above, i)
                    store(partial, i, carried)
            kept = (stage * substeps + substep) * n
            ahead, half = load(history, kept + n - 1), load(history, kept + n - 2)
            carried = linear = zero
            for i in range(n - 2, 0, -1):
                dual = load(pivot, i) * (load(partial, i) + carried)
                carried = load(below, i) * dual
                store(u, i, dual + dual - load(u, i))
                back, distance = load(history, kept + i - 1), load(x, i) - centre
                term = dual * (load(left, i) * (back - half) + load(right, i) * (ahead - half))
                moment = term * distance
                plain, linear, squared = plain + term, linear + moment, squared + moment * distance
                ahead, half = half, back
            store(by_centre, row, load(by_centre, row) - two * two * step * linear)
        slope = two * half_step * (squared + floor * plain)
        store(by_duration, stage, if_above(zero, load(steps, stage), zero, slope))
        store(by_floor, stage, two * step * plain)
