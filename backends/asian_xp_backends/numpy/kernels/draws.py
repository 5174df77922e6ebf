"""`Backend.draws` on vectors of lanes.

Words are held in uint64 lanes, and floats are float64. `keys` are `round_keys` as uint64.
"""

import math
from typing import Any

import numpy as np

from ...portable.kernels.draws import LEADS, MULTIPLIERS, QUANTILE_REACH, SCRAMBLERS, SWAPS
from ...sampling import LANES
from .arrays import borrowing, compiled, inlined
from .elementary import as_float, quick_log
from .simd import if_above, makers, polynomial, sqrt, store

WIDTH = 32
"""Lanes in a vector: enough independent work to hide the latency of a long polynomial."""
load, filled = makers(8 * WIDTH)
_WORD = 0xFFFFFFFF
# Taylor series, to 1e-13 or better where they are used.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10))


@inlined
def _philox(keys: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    for i in range(10):
        first, second = (a & _WORD) * MULTIPLIERS[0], (c & _WORD) * MULTIPLIERS[1]
        # Upper halves are left dirty until they are read.
        a, b, c, d = (second >> 32) ^ b ^ keys[i, 0], second, (first >> 32) ^ d ^ keys[i, 1], first
    return a & _WORD, b & _WORD, c & _WORD, d & _WORD


@inlined
def _pair(size: Any, turn: Any) -> Any:
    radius = sqrt(-2.0 * quick_log((as_float(size) + 0.5) * 2.0**-32))
    half = (as_float(turn) + (0.5 - 2.0**31)) * (math.pi * 2.0**-32)
    sine, cosine = half * polynomial(half * half, _SINE), polynomial(half * half, _COSINE)
    twice = (radius + radius) * sine
    return radius - twice * sine, twice * cosine


@borrowing
def _normals(keys: Any, number: int, lanes: Any, steps: int, assets: int, out: Any) -> None:
    own, wide = (steps + 3) // 4, (assets + 2) // 4
    lane, step, b = load(lanes, 0), 0, 0
    for counter in range(own + steps * wide):
        if counter < own:
            a, row, stride, room = counter, 4 * counter * assets, assets, steps - 4 * counter
        else:
            step, b = (step + 1, 1) if b == wide else (step, b + 1)
            a, row, stride, room = step, step * assets + 4 * b - 3, 1, assets - 4 * b + 3
        words = _philox(keys, filled(keys, number), lane, filled(keys, a), filled(keys, b))
        first, second = _pair(words[0], words[1])
        third, fourth = _pair(words[2], words[3])
        store(out, row, first)
        if room > 1:
            store(out, row + stride, second)
        if room > 2:
            store(out, row + 2 * stride, third)
        if room > 3:
            store(out, row + 3 * stride, fourth)


@borrowing
def fill(tables: Any, number: int, lanes: Any, layout: Any, out: Any) -> None:
    """One vector for each row of the layout, for round `number` of these lanes."""
    keys, directions, series = tables
    steps, assets, leads, sobol, mixed = layout
    _normals(keys, number, lanes, steps, assets, out)
    store(out, steps * assets + leads, filled(out, 0.0))
    for k in range(leads):
        own = filled(keys, 0 if sobol else number)
        words = _philox(keys, own, load(lanes, 0), filled(keys, k + sobol), filled(keys, LEADS))
        word = words[0]
        if sobol:
            point, bit = np.uint64(0), 0
            while number >> bit:
                point ^= directions[k, bit] * np.uint64(number >> bit & 1)
                bit += 1
            word = ((word + (point ^ point * np.uint64(SCRAMBLERS[0]))) & _WORD) * (words[1] | 1)
            word = word ^ ((word & _WORD) * SCRAMBLERS[1])
            word = (word ^ ((word & _WORD) * SCRAMBLERS[2])) & _WORD
            for shift, mask in SWAPS:
                word = ((word >> shift) & mask) | ((word & mask) << shift)
        if mixed and k == 0:
            store(out, steps * assets + leads, as_float(word >> 30))
            word = ((word << 2) | 2) & _WORD

        t = (as_float(word) + 0.5) * 2.0**-31 - 1.0
        gap = 0.0 - quick_log((1.0 - t) * (1.0 + t))
        twice = sqrt(if_above(gap, 0.0, gap, 0.0)) * (4 / QUANTILE_REACH) - 2.0
        later = latest = filled(out, 0.0)
        for i in range(series.size - 1, 0, -1):
            later, latest = twice * later + (series[i] - latest), later
        store(out, steps * assets + k, t * (series[0] + 0.5 * twice * later - latest))


@compiled
def draws(tables: Any, first: int, layout: Any, lanes: Any, block: Any, out: Any) -> None:
    for column in range(out.shape[1] // WIDTH):
        number, lane = divmod(column * WIDTH, LANES)
        fill(tables, first + number, lanes[lane:], layout, block)
        for row in range(out.shape[0]):
            store(out[row], column, load(block, row))
