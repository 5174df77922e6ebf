"""The law of a geometric average, which is lognormal, jointly with the price at expiry.

Also the value of exchanging one lognormal for another, which several methods use.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._fields import density, positive
from .timeline import Timeline, steps, still_to_come


class GeometricLaw(NamedTuple):
    mean: Array
    """Over spot."""
    variance: Array
    """Of its log."""
    relative_variance: Array
    """Of the log of its ratio to the price at the timeline's end."""


def geometric_law(backend: Backend, line: Timeline) -> GeometricLaw:
    xp = backend.xp
    variance = steps(backend, line.variance)
    spread = 0.0 if line.spread is None else line.spread
    weight = line.weight + spread
    # The average's mean exposure to each period's shock, and the variance about that mean.
    exposure = still_to_come(backend, weight) - spread / 2
    within = spread * spread / 12

    drift = weight * line.log_forward - exposure * variance / 2
    if line.growth is not None:
        drift = drift - spread * line.growth / 2
    own = xp.sum((exposure * exposure + within) * variance, axis=0)
    relative = xp.sum(((1 - exposure) * (1 - exposure) + within) * variance, axis=0)
    known = line.past_weight * xp.log(positive(xp, line.past_average))
    return GeometricLaw(xp.exp(known + xp.sum(drift, axis=0) + own / 2), own, relative)


def exchange(backend: Backend, get: Array, give: Array, variance: Array, sign: Array) -> Arrays:
    """The two legs of `E[(sign * (X - Y))^+]`, for lognormals with these means (Margrabe).

    The value is the first less the second. The third result is `get^2` times its second
    derivative in `get`. `variance` is that of `log(X / Y)`. One mean may be zero or negative.
    A variance of NaN counts as zero, so a caller that can overflow must check for that itself.
    """
    xp = backend.xp
    uncertain = (variance > 1e-30) & (get > 0) & (give > 0)
    deviation = xp.sqrt(xp.where(uncertain, variance, 1.0))
    moneyness = xp.log(xp.where(uncertain, get, 1.0) / xp.where(uncertain, give, 1.0)) / deviation
    upper, lower = moneyness + deviation / 2, moneyness - deviation / 2
    exercised = xp.astype(sign * (get - give) > 0, deviation.dtype)
    legs = (
        sign * mean * xp.where(uncertain, backend.normal_cdf(sign * d), exercised)
        for mean, d in ((get, upper), (give, lower))
    )
    return *legs, xp.where(uncertain, get * density(xp, upper) / deviation, 0.0)
