"""The definition of each numerical primitive, in the array API alone."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .protocol import Array, Backend

# Comparing with every entry beats bisection on tables up to this long.
_SHORT_TABLE = 24


def gather(backend: Backend, table: Array, rows: Array) -> Array:
    xp = backend.xp
    batch = table.shape[1]
    if batch > 1:
        rows = rows * batch + backend.arange(batch, rows.dtype)
    return xp.reshape(xp.take(xp.reshape(table, (-1,)), xp.reshape(rows, (-1,))), rows.shape)


def count_below(backend: Backend, table: Array, values: Array) -> Array:
    xp = backend.xp
    length = table.shape[0]
    if length <= _SHORT_TABLE:
        return xp.sum(xp.astype(table[:, None, :] < values[None, :, :], xp.int32), axis=0)
    count = xp.zeros_like(values, dtype=xp.int32)
    for bit in reversed(range(length.bit_length())):
        trial = xp.minimum(count + (1 << bit), length)
        count = xp.where(backend.gather(table, trial - 1) < values, trial, count)
    return count


def normal_cdf(backend: Backend, x: Array) -> Array:
    """The midpoint rule on erfc's Cauchy integral, plus the residue of the pole that it misses.

    With spacing 1/2 the rule's error is `exp(-4 pi^2)`, below rounding, in the tails too.
    """
    xp = backend.xp
    y = xp.minimum(xp.where(x < 0, -x, x), 40.0) * math.sqrt(0.5)
    square = y * y
    points = [(0.25 + 0.5 * k) ** 2 for k in range(13)]
    total = sum(math.exp(-point) / (point + square) for point in points)
    decay = xp.exp(-4 * math.pi * y)
    pole = xp.where(y < 2 * math.pi, decay / (1 + decay), 0.0)
    tail = y * xp.exp(-square) * total / (2 * math.pi) + pole
    return xp.where(x < 0, tail, 1 - tail)


def cyclic_reduction(xp: Any, lower: Array, diagonal: Array, upper: Array, rhs: Array) -> Array:
    """Parallel cyclic reduction: `log2(n)` whole-array passes, with no loop over rows."""
    lower, upper, rhs = lower / diagonal, upper / diagonal, rhs / diagonal
    stride = 1
    while stride < rhs.shape[0]:
        rows = xp.stack([lower, upper, rhs])
        blank = xp.zeros_like(rows[:, :stride, :])
        before = lower * xp.concat([blank, rows[:, :-stride, :]], axis=1)
        after = upper * xp.concat([rows[:, stride:, :], blank], axis=1)
        pivot = before[1, ...] + after[0, ...] - 1
        lower, upper = before[0, ...] / pivot, after[1, ...] / pivot
        rhs = (before[2, ...] + after[2, ...] - rhs) / pivot
        stride *= 2
    return rhs


def second_difference(xp: Any, nodes: Array) -> tuple[Array, Array]:
    """Weights of a node's two neighbours in `u_xx / 2`; zero at the ends, which are held."""
    gaps = nodes[1:, :] - nodes[:-1, :]
    span = gaps[1:, :] + gaps[:-1, :]
    end = xp.zeros_like(nodes[:1, :])
    return (
        xp.concat([end, 1 / (gaps[:-1, :] * span), end]),
        xp.concat([end, 1 / (gaps[1:, :] * span), end]),
    )


def diffuse(
    backend: Backend,
    nodes: Array,
    values: Array,
    durations: Array,
    centres: Array,
    floors: Array,
    substeps: int,
) -> Array:
    xp = backend.xp
    left, right = second_difference(xp, nodes)

    def stage(values: Array, duration: Array, centres: Array, floor: Array) -> Array:
        half_step = xp.where(duration < 0, 0.0, duration) * (0.5 / substeps)

        def step(values: Array, centre: Array) -> Array:
            distance = nodes - centre
            rate = (distance * distance + floor) * half_step
            lower, upper = rate * left, rate * right
            # Crank-Nicolson is an implicit half step, extrapolated to the whole step.
            return 2 * backend.solve_tridiagonal(-lower, 1 + lower + upper, -upper, values) - values

        every = xp.broadcast_to(centres, (substeps, centres.shape[1]))
        (values,) = backend.when(duration >= 0, lambda u: (backend.scan(step, u, every),), values)
        return values

    return backend.scan(stage, values, durations, centres, floors)
