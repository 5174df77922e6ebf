"""Search for the vol at which a price, given as a function of vol, meets its target."""

from collections.abc import Callable
from typing import NamedTuple

from asian_xp_backends import Array, Backend, Namespace

_MOST_STEPS = 40
_SCAN_POINTS = 96
OfVol = Callable[[Array], Array]


class Search(NamedTuple):
    """Secant steps on a miss that rises with vol, kept inside a bracket."""

    low: Array
    high: Array
    last: Array
    last_miss: Array
    vol: Array
    going: Array


def search_for_vol(backend: Backend, value: OfVol, *given: Array) -> Array:
    """For any price that rises with vol, with the arrays of `rising`. A guess of 0 is kept."""
    return secants(backend, *rising(backend.xp, value, *given))


def rising(
    xp: Namespace,
    value: OfVol,
    target: Array,
    floor: Array,
    gain: Array,
    guess: Array,
    most: Array,
) -> tuple[OfVol, Search]:
    """The miss to search on, and where to start. `floor` is the value with no vol."""
    goal, zero = straighten(xp, target - floor, gain), xp.zeros_like(target)

    def miss(vol: Array) -> Array:
        return straighten(xp, value(vol) - floor, gain) - goal

    return miss, Search(zero, most, zero, -goal, guess, guess > 0)


def straighten(xp: Namespace, time_value: Array, gain: Array) -> Array:
    """About the standard deviation that a normal payoff needs for this time value.

    That is nearly linear in vol, near the money and far from it, so secants converge quickly.
    """
    some = time_value > 0
    time_value, distance = xp.where(some, time_value, 1.0), xp.abs(gain)
    tail = distance / xp.sqrt(2 * xp.log1p(distance / (8 * time_value)) + 0.5)
    return xp.where(some, 2.5 * time_value + tail, 0.0)


def scan(backend: Backend, value: OfVol, target: Array, floor: Array, most: Array) -> Search:
    """Bracket the first crossing of a price that need not rise with vol."""
    xp = backend.xp

    def look(search: Search, fraction: Array) -> Search:
        vol = most * fraction * fraction
        gap = value(vol) - target
        miss = xp.where(target < floor, -gap, gap)
        short = search.going & (miss < 0)
        low, high = xp.where(short, vol, search.low), xp.where(search.going, vol, search.high)
        return Search(low, high, low, xp.where(short, miss, search.last_miss), high, short)

    zero = xp.zeros_like(target)
    fractions = (xp.arange(_SCAN_POINTS, dtype=target.dtype) + 1) / _SCAN_POINTS
    start = Search(zero, zero, zero, -xp.abs(target - floor), zero, zero == 0)
    search = backend.scan(look, start, fractions)
    return search._replace(low=xp.where(search.going, most, search.low))


def secants(backend: Backend, miss: OfVol, start: Search) -> Array:
    xp = backend.xp
    # A secant's error is far below its last step.
    precision = 1e-8 if start.vol.dtype == xp.float64 else 1e-4

    def step(search: Search) -> Search:
        vol, now = search.vol, miss(search.vol)
        low, high = xp.where(now < 0, vol, search.low), xp.where(now < 0, search.high, vol)
        rise = now - search.last_miss
        secant = vol - now * (vol - search.last) / xp.where(rise == 0, 1.0, rise)
        usable = (rise != 0) & (secant >= low) & (secant <= high) & (secant > 0)
        following = xp.where(usable, secant, xp.minimum((low + high) / 2, 3 * vol))
        following = xp.where(search.going & (now != 0), following, vol)
        return Search(low, high, vol, now, following, xp.abs(following - vol) > precision * vol)

    return backend.repeat(step, start, lambda search: search.going, _MOST_STEPS).vol
