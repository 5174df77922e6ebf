"""Look along `Z` for exercise that an expansion at one root cannot see."""

import math
from typing import NamedTuple

from asian_xp_backends import Array, Backend

from .._fields import density, positive, root
from .._lowering.conditioning import growth
from ._direction import Split, dot
from ._series import slope_at_root

_STEP = 0.32
_COARSE = tuple(5 * _STEP * (k - 3.45) for k in range(8))
_FINE = tuple(_STEP * k for k in range(-2, 3))


class Risks(NamedTuple):
    """Roughly what each is worth, over scale."""

    roots: Array
    """Exercise at other roots of the sum's mean."""
    spread: Array
    """Exercise away from the root, by the other factors alone."""
    touch: Array
    """Exercise between two roots that are too close for a scan."""


def crosses_once(backend: Backend, given: Split) -> Array:
    """Whatever the other factors are, by Descartes' rule of signs."""
    xp, (amounts, slopes, *_) = backend.xp, given
    rising = xp.where(slope_at_root(xp, given)[:, None] > 0, slopes, -slopes)
    least = xp.min(xp.where(amounts > 0, rising, math.inf), axis=1)
    return least > xp.max(xp.where(amounts < 0, rising, -math.inf), axis=1)


def risks(backend: Backend, given: Split, excess: Array) -> Risks:
    """`excess` is `expm1` of the other factors' covariance. Nothing here has a derivative."""
    xp, (amounts, slopes, _, centre, found) = backend.xp, given
    coarse, fine = (backend.table(list, centre.dtype, z) for z in (_COARSE, _FINE))
    terms = amounts[:, None, :] * growth(xp, slopes[:, None, :], coarse[:, None])
    means = terms @ xp.exp(slopes[:, :, None] * fine)
    deviation = root(xp, dot(xp, terms @ excess, terms))[:, :, None]

    z = coarse[:, None] + fine
    away, forward = z - centre[:, None, None], xp.sum(amounts, axis=1)[:, None, None]
    line = slope_at_root(xp, given)[:, None, None] * away
    margins = xp.where(xp.where(found[:, None, None], line, forward) > 0, means, -means)
    far = ~found[:, None] | (xp.abs(away[:, :, 2]) > 1.5)
    tails = xp.exp(-xp.maximum(margins[:, :, 2], 0.0) / positive(xp, deviation[:, :, 0]))
    spread = dot(xp, xp.where(far, deviation[:, :, 0] * tails, 0.0), density(xp, coarse))

    # A parabola through three points of one sign may cross zero between them.
    size, weights = amounts.shape[0], _STEP * density(xp, xp.reshape(z, (-1,)))
    means, deviation = (
        xp.reshape(xp.broadcast_to(x, means.shape), (size, -1)) for x in (means, deviation)
    )
    before, middle, after = means[:, :-2], means[:, 1:-1], means[:, 2:]
    dip = xp.abs(before - 2 * middle + after) / 8
    touches = (before * middle > 0) & (after * middle > 0) & (xp.abs(middle) < dip)
    touch = xp.where(touches, dip * dip / positive(xp, dip + deviation[:, 1:-1]), 0.0)
    wrong = xp.maximum(-xp.reshape(margins, (size, -1)), 0.0)
    return Risks(3 * dot(xp, wrong, weights), spread, dot(xp, touch, weights[1:-1]))
