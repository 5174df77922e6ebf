"""Expand the payoff, given `Z`, in the cumulants of what is left, to the fourth.

With `m(z)` the sum's mean given `Z`, and `mu_k` its central moments, the price is the bound from
`Z` alone plus `sum_k E[mu_k(Z) delta^(k - 2)(m(Z))] / k!`. So all that is needed is at the root of
`m`.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Backend, Namespace

from .._fields import density, root
from .._lowering.conditioning import growth
from ._direction import Split, dot, product


class Series(NamedTuple):
    value: Array
    """What it adds to the bound."""
    parts: Array
    """`(batch, parts)`: the sizes of its last terms, kept apart so that none cancels another."""
    falls: Array
    """About the ratio of the next term to each of those."""
    ratio: Array
    """Of what is left, to the sum's move along `Z`."""

    def error(self, xp: Namespace) -> Array:
        """The constant bounds what was seen in bench/error_bars.py."""
        return 0.5 * dot(xp, xp.abs(self.parts), self.falls)


def slope_at_root(xp: Namespace, given: Split) -> Array:
    return dot(xp, given.amounts * growth(xp, given.slopes, given.root[:, None]), given.slopes)


def bound(backend: Backend, given: Split) -> Array:
    """The value of exercising on one side of the root."""
    xp, z = backend.xp, given.root[:, None]
    side = xp.where(slope_at_root(xp, given) > 0, 1.0, -xp.ones_like(given.root))[:, None]
    value = dot(xp, given.amounts, backend.normal_cdf(side * (given.slopes - z)))
    forward = xp.sum(given.amounts, axis=1)
    return xp.where(given.found, value, xp.where(forward > 0, forward, 0.0))


def expand(backend: Backend, given: Split, excess: Array) -> Series:
    """`excess` is `expm1` of a covariance. A digit after a name counts derivatives in `z`."""
    xp, v, z = backend.xp, given.slopes, given.root
    terms = given.amounts * growth(xp, v, z[:, None])
    slope = xp.where(given.found, dot(xp, terms, v), 1.0)
    w = terms * xp.where(given.found, 1 / slope, 0.0)[:, None]
    w1 = w * v
    w2 = w1 * v
    e, e1, e2 = (product(excess, part) for part in (w, w1, w2))
    f, f1, f2 = w * e, w1 * e + w * e1, w2 * e + 2 * w1 * e1 + w * e2
    g, g1 = product(excess, f), product(excess, f1)
    scaled = excess * w[:, None, :]
    twice = (scaled @ excess) * w[:, None, :]
    loops = dot(xp, twice, excess)

    two, two1, two2 = (xp.sum(part, axis=1) for part in (f, f1, f2))
    three = 3 * dot(xp, f, e) + dot(xp, w, loops)
    three1 = 3 * (dot(xp, f1, e) + dot(xp, f, e1) + dot(xp, w1, loops))
    ring = 3 * xp.sum(dot(xp, twice, twice.mT), axis=1)
    four = ring + 4 * dot(xp, f, e * e + 3 * (g + loops))
    four1 = 12 * dot(xp, f1, e * e + 2 * g + loops)
    four2 = 24 * (dot(xp, f1, g1) + dot(xp, f2, g) + dot(xp, f, e1 * e1))
    # The fourth moment is the cumulant, and three times the variance's square.
    square, square1, square2 = 3 * two * two, 6 * two * two1, 6 * (two1 * two1 + two * two2)

    bend, twist = xp.sum(w2, axis=1), dot(xp, w2, v)
    fall = -z - bend
    curve = fall * (fall - bend) - 1 - twist + bend * bend
    third = -(three1 + fall * three) / 6
    fourth = (
        four2 + square2 + (2 * fall - bend) * (four1 + square1) + curve * (four + square)
    ) / 24
    unit = density(xp, z) * xp.abs(slope)

    reach = 1 + xp.abs(z) + 3 * xp.abs(bend)
    parts = [
        square * reach**3,
        square2 * reach,
        four * reach**3,
        four2 * reach,
        three * reach,
        three1,
    ]
    sizes, variance, kurtosis = backend.constant(
        (
            unit[:, None] * xp.stack(parts, axis=1),
            xp.abs(two) + xp.abs(two2) / 2,
            xp.abs(four) + xp.abs(four2) / 4,
        )
    )
    # Many small factors have a variance, but hardly any higher cumulant.
    ratio = root(xp, variance)
    largest = xp.minimum(ratio, 0.6 * root(xp, root(xp, kurtosis)))
    falls = xp.stack([3 * variance] * 2 + [largest] * 2 + [variance] * 2, axis=1)
    return Series(unit * (two / 2 + third + fourth), sizes, falls, ratio)
