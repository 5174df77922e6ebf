"""`Backend.simulate` for the CPU: generator, path and payoff fused, a path to each vector lane.

A vector's worth of draws is made once, in cache, and serves every walk of the batch.
"""

from typing import Any

from ...sampling import LANES, Control
from .arrays import borrowing, compiled
from .draws import WIDTH, fill, filled, load
from .elementary import quick_exp as exp
from .simd import if_above, store

# Places among the single numbers of `PathProblem.packed`.
_CONSTANT, _STEPS, _OFFSET, _SHIFTS, _REST, _LEGS = range(6)
_REGION, _CENTRES, _WIDTHS, _STRETCHES = 7, 12, 16, 20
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
    return place


@borrowing
def _density(numbers: Any, leading: Any, leads: int, sign: float) -> Any:
    """Over the normal's, of paths that take no shift. Also the region's indicator."""
    place, scale = sign * load(leading, 0), 0.25
    density = spread = filled(numbers, 0.0)
    for k in range(1, leads):
        inverse, other = 1 / numbers[_STRETCHES + k], load(leading, k)
        spread, scale = spread + (0.5 - 0.5 * inverse * inverse) * other * other, scale * inverse
    for k in range(4):
        inverse = 1 / numbers[_WIDTHS + k]
        distance = (place - numbers[_CENTRES + k]) * inverse
        exponent = (place * place - distance * distance) * 0.5 + spread
        density = density + exp(if_above(exponent, 70.0, 70.0, exponent)) * inverse
    inside = numbers[_REGION] + if_above(place, numbers[_REGION + 1], numbers[_REGION + 3], 0.0)
    inside = inside + if_above(place, numbers[_REGION + 2], numbers[_REGION + 4], 0.0)
    return scale * density, inside


@borrowing
def _shift_mean(
    means: Any, limits: Any, count: int, length: int, spare: Any, sign: float, z: Any, dots: Any
) -> Any:
    """Move `z` by each path's shift, and give the shifts' part of the density."""
    before = density = filled(z, 0.0)
    for k in range(count):
        below = if_above(limits[k], spare, sign, 0.0)
        store(dots, k, below - before)
        before = below
    for i in range(length):
        moved = load(z, i)
        for k in range(count):
            moved = moved + means[k, i] * load(dots, k)
        store(z, i, moved)
    _multiply(means, count, length, False, z, dots)
    for k in range(count):
        exponent = sign * load(dots, k) + limits[means.shape[0] + k]
        density = density + exp(if_above(exponent, 70.0, 70.0, exponent))
    return density


@borrowing
def _sample(walks: Any, w: int, layout: Any, control: int, sign: float, scratch: Any) -> Any:
    deviation, coefficients, factor, directions, blend, means, numbers = walks
    deviation, coefficients, blend, numbers = deviation[w], coefficients[w], blend[w], numbers[w]
    draws, z, shifts, places, dots, shocks, levels = scratch
    steps, assets, leads, _, mixed = layout
    leading, length = draws[steps * assets :], int(numbers[_STEPS]) * assets
    zero = filled(z, 0.0)
    weight, inside, source = zero + 1.0, zero, draws

    # The draws keep their sign, and the antithetic one is put on the deviations.
    if leads:
        _multiply(directions[w], leads, length, False, draws, shifts)
        count, limits = int(numbers[_SHIFTS]), numbers[_STRETCHES + directions.shape[1] :]
        spare = sign * load(shifts, 0)
        for k in range(leads):
            place = plain = load(leading, k)
            if mixed and k == 0:
                place = sign * _place(numbers, sign * plain, load(leading, leads))
            elif mixed:
                place = numbers[_STRETCHES + k] * plain
            if count:
                place = if_above(limits[count - 1], spare, plain, place)
            store(places, k, place)
            store(shifts, k, place - load(shifts, k))
        _multiply(directions[w].T, length, leads, False, shifts, z)
        for i in range(length):
            store(z, i, load(z, i) + load(draws, i))
        source, shifted = z, zero
        if count:
            shifted = _shift_mean(means[w], limits, count, length, spare, sign, z, dots)
            _multiply(directions[w], leads, length, False, z, places)
        if mixed:
            density, inside = _density(numbers, places, leads, sign)
            weight = 1.0 / (numbers[_REST] * density + shifted)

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
