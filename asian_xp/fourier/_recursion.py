"""`E[min(A, y)]` for a sum `A` of a Levy martingale's values, from the last fixing back to today.

Between fixings `A` is multiplied by an independent return, which is a convolution in `log y`. At a
fixing it is shifted, and is read off a spline. Here the batch is the first axis.

The grid holds `(U + c (mean + chance y)) / sqrt(y)`, where `U(y) = E[min(A, y)]` runs from
`chance y` up to `mean`. With `c = 1 / expm1(length / 2)` that is periodic, so the FFT needs no
padding. An `A` of either sign has two *sides*, one for its positive part and one for its negative.
"""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._fields import Complex, positive
from .._lowering.timeline import still_to_come


class Grid(NamedTuple):
    """Of `log y`, where `y` is over the size of the amounts still to fix. Each is `(batch, 1)`."""

    low: Array
    length: Array

    def frequencies(self, backend: Backend, count: int) -> Array:
        return backend.xp.arange(count // 2 + 1, dtype=self.low.dtype) * (2 * math.pi / self.length)


class _Side(NamedTuple):
    spline: Array
    mean: Array
    chance: Array


def least(
    backend: Backend,
    grid: Grid,
    exponent: Complex,
    amounts: Array,
    lengths: Array,
    strikes: Array,
    sides: int,
) -> Array:
    """`E[min(A, strikes)]`, as `(batch, strikes)`. `amounts` and `lengths` are `(periods, batch)`.

    `exponent` is the cumulant at `1/2 - i grid.frequencies`, and its length sets the grid's.
    """
    xp, count = backend.xp, 2 * (exponent.re.shape[1] - 1)
    step, wrap = grid.length / count, 1 / xp.expm1(grid.length / 2)
    y = xp.exp(grid.low + step * xp.arange(count, dtype=step.dtype))
    damping, prefilter = 1 / xp.sqrt(y), backend.table(_prefilter, y.dtype, count)
    # One last fixing is a kink. Sampling that would alias it, so start from its exact spectrum.
    waves = grid.frequencies(backend, count)
    size, turn = 1 / (step * (waves * waves + 0.25)), waves * grid.low
    impulse = xp.astype(xp.arange(count) == 0, y.dtype) + 0 * step
    kink = backend.convolve(impulse, size * xp.cos(turn), size * xp.sin(turn))

    def read(state: tuple[_Side, ...], at: Array) -> Array:
        far = xp.abs(at)
        inside = xp.minimum(xp.maximum(far, y[:, :1]), y[:, -1:])
        places, scale, found = (xp.log(inside) - grid.low) * (1 / step), xp.sqrt(inside), []
        for spline, mean, chance in state:
            value = backend.spline(spline, places) * scale - (wrap * chance) * inside - wrap * mean
            found.append(xp.where(far == inside, value, xp.minimum(chance * far, mean)))
        if sides == 1:
            return xp.where(at > 0, found[0], at)
        return xp.where(at > 0, found[0], found[1] + at) - state[1].mean

    def back(
        carried: tuple[Array, tuple[_Side, ...]], share: Array, rest: Array, length: Array
    ) -> tuple[Array, tuple[_Side, ...]]:
        (mean, state), (share, rest) = carried, (share[:, None], rest[:, None])
        mean, inverse = share + rest * mean, 1 / positive(xp, rest)

        def shifted(at: Array) -> Array:
            return share + rest * read(state, (at - share) * inverse)

        if sides == 1:
            parts = [(shifted(y), xp.ones_like(mean), xp.ones_like(mean))]
        else:
            owed = -shifted(0 * share)
            halves = (shifted(y) + owed, mean + owed), (shifted(-y) + y + owed, owed)
            parts = [(u, whole, u[:, :1] / y[:, :1]) for u, whole in halves]
        gain, new = (exponent * length[:, None]).exp(xp) * prefilter, []
        for sign, (u, *ends) in zip((1, -1), parts, strict=False):
            alone = xp.astype(sign * share >= 0, y.dtype)
            whole, chance = (xp.where(rest > 0, end, alone) for end in ends)
            values = (u + (wrap * chance) * y + wrap * whole) * damping
            values = xp.where(rest > 0, values, kink if sides == 1 else alone * kink)
            new.append(_Side(backend.convolve(values, gain.re, gain.im), whole, chance))
        return mean, tuple(new)

    sizes = still_to_come(backend, xp.abs(amounts))
    later = xp.concat([sizes[1:, :], xp.zeros_like(sizes[:1, :])])
    periods = amounts / positive(xp, sizes), later / positive(xp, sizes), lengths
    none = xp.zeros_like(step)
    start = none, (_Side(xp.zeros_like(y), none, none),) * sides
    _, state = backend.scan(backend.recomputed(back), start, *(part[::-1, :] for part in periods))
    total = positive(xp, sizes[0, :, None])
    return total * read(state, strikes / total)


def _prefilter(count: int) -> Arrays:
    """The spectrum that turns values into the coefficients of their quintic B-spline."""
    angles = (2 * math.pi * k / count for k in range(count // 2 + 1))
    return tuple(120 / (66 + 52 * math.cos(a) + 2 * math.cos(2 * a)) for a in angles)
