"""`E[min(A, y)]` for a sum `A` of a Levy martingale's values, from the last fixing back to today.

Between fixings `A` is multiplied by an independent return, which is a convolution in `log y`. At a
fixing it is shifted, and is read off a spline. Here the batch is the first axis.

The grid holds `(U + c (mean + chance y)) / sqrt(y)`, where `U(y) = E[min(A, y)]` runs from
`chance y` up to `mean`. With `c = 1 / expm1(length / 2)` that is periodic, so the FFT needs no
padding. An `A` of either sign has two *sides*, one for its positive part and one for its negative.
"""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Backend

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
    damping, pace = 1 / xp.sqrt(y), 1 / step
    # One last fixing is a kink. Sampling that would alias it, so start from its exact spectrum.
    waves = grid.frequencies(backend, count)
    spectrum = -xp.log(step * (waves * waves + 0.25)), waves * grid.low
    impulse = xp.astype(xp.arange(count) == 0, y.dtype) + 0 * step
    kink = backend.convolve(impulse, spectrum, xp.ones_like(step[:, 0]))
    kink = backend.spline(kink, xp.arange(count, dtype=y.dtype) + 0 * step)

    def on_side(side: _Side, at: Array) -> Array:
        """Below the grid it runs on as a line, and above it is flat."""
        inside = xp.minimum(xp.maximum(at, y[:, :1]), y[:, -1:])
        value = backend.spline(side.spline, (xp.log(inside) - grid.low) * pace) * xp.sqrt(inside)
        line = xp.minimum(at, y[:, -1:]) - (1 + wrap) * inside
        return value + (line if sides == 1 else side.chance * line) - wrap * side.mean

    def read(state: tuple[_Side, ...], at: Array) -> Array:
        if sides == 1:
            return on_side(state[0], at)
        above, below = (on_side(side, xp.abs(at)) for side in state)
        return xp.where(at > 0, above, below + at) - state[1].mean

    def back(
        carried: tuple[Array, tuple[_Side, ...]], share: Array, rest: Array, length: Array
    ) -> tuple[Array, tuple[_Side, ...]]:
        (mean, state), (share, rest) = carried, (share[:, None], rest[:, None])
        mean, inverse, one = share + rest * mean, 1 / positive(xp, rest), xp.ones_like(mean)

        def shifted(at: Array) -> Array:
            return share + rest * read(state, (at - share) * inverse)

        if sides == 1:
            parts = [(shifted(y) * damping + plain, one, one, kink)]
        else:
            owed, parts = -shifted(0 * share), []
            for sign, u in (1, shifted(y) + owed), (-1, shifted(-y) + y + owed):
                whole, chance = owed + mean * (sign + 1) / 2, u[:, :1] / y[:, :1]
                values, alone = (u + wrap * (chance * y + whole)) * damping, sign * share >= 0
                ends = (
                    xp.where(rest > 0, end, xp.astype(alone, y.dtype)) for end in (whole, chance)
                )
                parts.append((values, next(ends), next(ends), xp.where(alone, kink, 0.0)))
        return mean, tuple(
            _Side(backend.convolve(xp.where(rest > 0, values, first), rates, length), *ends)
            for values, *ends, first in parts
        )

    plain, rates = wrap * (1 + y) * damping, (exponent.re, exponent.im)
    sizes = still_to_come(backend, xp.abs(amounts))
    later = xp.concat([sizes[1:, :], xp.zeros_like(sizes[:1, :])])
    periods = amounts / positive(xp, sizes), later / positive(xp, sizes), lengths
    none = xp.zeros_like(step)
    start = none, (_Side(xp.zeros_like(y), none, none),) * sides
    _, state = backend.scan(backend.recomputed(back), start, *(part[::-1, :] for part in periods))
    total = positive(xp, sizes[0, :, None])
    at = xp.reshape(strikes / total, (total.shape[0], -1))  # one sum may serve a ladder
    return total * xp.reshape(read(state, at), strikes.shape)
