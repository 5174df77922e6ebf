"""`Backend.simulate` for the CPU: generator, path and payoff fused, a path to each vector lane.

A vector's worth of draws is made once, in cache, and serves every walk of the batch.
"""

from __future__ import annotations

from typing import Any

from .draws import LANES
from .numba_draws import WIDTH, exp, fill, filled, load
from .numba_kernels import borrowing, compiled
from .simd import if_above, store
from .walks import Control

# Places among the single numbers of `walks.pack`.
_CONSTANT, _STEPS, _OFFSET, _LEGS, _REGION, _CENTRES, _WIDTHS, _STRETCHES = (
    0,
    1,
    2,
    3,
    5,
    10,
    14,
    18,
)
_EXCHANGE = int(Control.EXCHANGE)


@borrowing
def _multiply(matrix: Any, rows: int, columns: int, lower: bool, vectors: Any, out: Any) -> None:
    """`matrix @ vectors`, four rows at a time, so that each vector is loaded for four products."""
    for a in range(0, rows, 4):
        b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
        first = second = third = fourth = filled(out, 0.0)
        for k in range(d + 1 if lower else columns):
            vector = load(vectors, k)
            first, second = first + matrix[a, k] * vector, second + matrix[b, k] * vector
            third, fourth = third + matrix[c, k] * vector, fourth + matrix[d, k] * vector
        store(out, a, first)
        store(out, b, second)
        store(out, c, third)
        store(out, d, fourth)


@borrowing
def _place(numbers: Any, normal: Any, part: Any) -> Any:
    place = numbers[_CENTRES] + numbers[_WIDTHS] * normal
    for k in range(1, 4):
        place = if_above(
            part, k - 0.5, numbers[_CENTRES + k] + numbers[_WIDTHS + k] * normal, place
        )
    density = filled(numbers, 0.0)
    for k in range(4):
        inverse = 1 / numbers[_WIDTHS + k]
        distance = (place - numbers[_CENTRES + k]) * inverse
        exponent = (place * place - distance * distance) * 0.5
        density = density + exp(if_above(exponent, 70.0, 70.0, exponent)) * inverse
    inside = numbers[_REGION] + if_above(place, numbers[_REGION + 1], numbers[_REGION + 3], 0.0)
    inside = inside + if_above(place, numbers[_REGION + 2], numbers[_REGION + 4], 0.0)
    return place, 4.0 / density, inside


@borrowing
def _sample(walks: Any, w: int, layout: Any, control: int, sign: float, scratch: Any) -> Any:
    deviation, coefficients, factor, directions, blend, numbers = walks
    deviation, coefficients, blend, numbers = deviation[w], coefficients[w], blend[w], numbers[w]
    draws, z, shifts, shocks, levels = scratch
    steps, assets, leads, _, mixed = layout
    leading, length = draws[steps * assets :], int(numbers[_STEPS]) * assets
    zero = filled(z, 0.0)
    weight, inside, source = zero + 1.0, zero, draws

    # The draws keep their sign, and the antithetic one is put on the deviations.
    if leads:
        _multiply(directions[w], leads, length, False, draws, shifts)
        exponent = zero
        for k in range(leads):
            place = load(leading, k)
            if mixed and k == 0:
                place, weight, inside = _place(numbers, sign * place, load(leading, leads))
                place = sign * place
            elif mixed:
                stretch = numbers[_STRETCHES + k]
                exponent = exponent + (0.5 - 0.5 * stretch * stretch) * place * place
                place, weight = stretch * place, stretch * weight
            store(shifts, k, place - load(shifts, k))
        _multiply(directions[w].T, length, leads, False, shifts, z)
        for i in range(length):
            store(z, i, load(z, i) + load(draws, i))
        source, weight = z, weight * exp(exponent)

    x = first = second = zero
    y = zero + numbers[_CONSTANT]
    if assets == 1:
        scale = sign * factor[w, 0, 0]
        for i in range(length):
            x = x + (scale * deviation[i, 0]) * load(source, i)
            y = y + coefficients[i, 0] * exp(x)
            if control == _EXCHANGE:
                first, second = first + blend[0, i] * x, second + blend[1, i] * x
    else:
        for step in range(length // assets):
            _multiply(factor[w], assets, assets, True, source[step * assets :], shocks)
            for j in range(assets):
                x = (load(levels, j) if step else zero) + sign * deviation[step, j] * load(
                    shocks, j
                )
                store(levels, j, x)
                y = y + coefficients[step, j] * exp(x)
                if control == _EXCHANGE:
                    i = step * assets + j
                    first, second = first + blend[0, i] * x, second + blend[1, i] * x

    sample = weight * (if_above(y, 0.0, 1.0, 0.0) - inside) * y
    if control == _EXCHANGE:
        gap = numbers[_LEGS] * exp(first) - numbers[_LEGS + 1] * exp(second)
        sample = sample - if_above(gap, 0.0, gap, 0.0)
    return sample


@compiled
def simulate(
    walks: Any, tables: Any, layout: Any, sampling: Any, lanes: Any, scratch: Any, sums: Any
) -> None:
    """Add `count` samples from round `first` on to `sums`, which is `(3, batch, LANES)`."""
    first, count, antithetic, control = sampling
    numbers = walks[-1]
    for start in range(0, count, WIDTH):
        number, lane = divmod(start, LANES)
        fill(tables, first + number, lanes[0][lane:], layout, scratch[0])
        column, left = lane // WIDTH, float(count - start + lane)
        used = if_above(left, load(lanes[1], column), 1.0, 0.0)
        for w in range(numbers.shape[0]):
            sample = _sample(walks, w, layout, control, 1.0, scratch)
            if antithetic:
                sample = 0.5 * (sample + _sample(walks, w, layout, control, -1.0, scratch))
            centred = (sample - numbers[w, _OFFSET]) * used
            hit = if_above(sample, 0.0, used, if_above(0.0, sample, used, 0.0))
            for k, term in enumerate((centred, centred * centred, hit)):
                store(sums[k, w], column, load(sums[k, w], column) + term)
