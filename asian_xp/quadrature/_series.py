"""Expand the payoff, given `Z`, in the cumulants of what is left, to the fourth.

With `m(z)` the sum's mean given `Z`, and `mu_k` its central moments, the price is the bound from
`Z` alone plus `sum_k E[mu_k(Z) delta^(k - 2)(m(Z))] / k!`. So all that is needed is at the root of
`m`.
"""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Backend, Namespace

from .._fields import positive, root
from .._lowering.conditioning import growth
from ._direction import Split, dot, product

_FAR = (-4.9, -3.3, -1.7, 1.6, 3.2, 4.8)
"""Where to look for exercise that an expansion at the root cannot see."""


class Series(NamedTuple):
    value: Array
    """What it adds to the bound."""
    parts: Array
    """`(batch, parts)`: the sizes of its last terms, kept apart so that none cancels another."""
    ratio: Array
    """Of what is left, to the sum's move along `Z`. The terms fall by about this."""

    def error(self, xp: Namespace) -> Array:
        """The constant bounds what was seen in bench/error_bars.py."""
        return 0.5 * xp.sum(xp.abs(self.parts), axis=1) * self.ratio


def density(xp: Namespace, z: Array) -> Array:
    return xp.exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))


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
    four = 3 * two * two + ring + 4 * dot(xp, f, e * e + 3 * (g + loops))
    four1 = 6 * two * two1 + 12 * dot(xp, f1, e * e + 2 * g + loops)
    four2 = 6 * (two1 * two1 + two * two2) + 24 * (dot(xp, f1, g1) + dot(xp, f2, g))
    four2 = four2 + 24 * dot(xp, f, e1 * e1)

    bend, twist = xp.sum(w2, axis=1), dot(xp, w2, v)
    fall = -z - bend
    curve = fall * (fall - bend) - 1 - twist + bend * bend
    third = -(three1 + fall * three) / 6
    fourth = (four2 + (2 * fall - bend) * four1 + curve * four) / 24
    unit = density(xp, z) * xp.abs(slope)

    two, two2, four, four2, three, three1, z, bend, size = backend.constant(
        (two, two2, four, four2, three, three1, z, bend, unit)
    )
    ratio = root(xp, xp.abs(two) + xp.abs(two2) / 2)
    reach = 1 + xp.abs(z) + 3 * xp.abs(bend)
    parts = xp.stack(
        [four * reach**3, four2 * reach, three * ratio * reach, three1 * ratio], axis=1
    )
    return Series(unit * (two / 2 + third + fourth), size[:, None] * parts, ratio)


def far_risk(backend: Backend, given: Split, excess: Array) -> Array:
    """Roughly the value of exercise away from the root: at another, or by the rest alone."""
    xp, (amounts, slopes, _, centre, found) = backend.xp, given
    z = backend.table(list, centre.dtype, _FAR)
    terms = amounts[:, None, :] * growth(xp, slopes[:, None, :], z[:, None])
    mean, deviation = xp.sum(terms, axis=2), root(xp, dot(xp, terms @ excess, terms))
    away = z - centre[:, None]
    expected = xp.where(
        found[:, None], slope_at_root(xp, given)[:, None] * away, xp.sum(amounts, axis=1)[:, None]
    )
    margin = xp.where(expected > 0, mean, -mean)
    tail = deviation * xp.exp(-xp.maximum(margin, 0.0) / positive(xp, deviation))
    risk = xp.where(found[:, None] & (xp.abs(away) < 1.5), 0.0, tail + xp.maximum(-margin, 0.0))
    return dot(xp, risk, density(xp, z))
