"""The joint transform of a geometric average `G`, and of the amount `Y` that it is set against.

`Y` is the strike, or a multiple of the last price. Both are over spot. The log of each is a known
number plus the martingale's moves, each weighted by the share of it that is still to fix.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._batches import Trade
from .._fields import Complex, positive
from .._lowering.affine import carrier, cumulant, riccati, ripples
from .._lowering.timeline import Timeline, steps, still_to_come, timeline
from ..contracts import FloatingStrikeAsian
from ..models import Affine, Heston

_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5
_LEADING = 0.5 + 3**-0.5
"""The weight of the nearer Gauss node in each half of a commutator-free Magnus step."""


class Exchange(NamedTuple):
    model: Affine
    line: Timeline
    average: Array
    other: Array
    """`G` and `Y`, were the martingale never to move."""
    floating: float
    """The power of the last price in `Y`."""

    def power(self, w: Complex, share: Array) -> Complex:
        """Of a move in `G^w Y^(1 - w)`, when this share of the average is still to fix."""
        return w * (share - self.floating) + self.floating


def exchange_of(backend: Backend, trade: Trade, cuts: int) -> Exchange:
    xp, contract = backend.xp, trade.asian
    line = timeline(backend, carrier(xp, trade), cuts)
    logs = line.weight * line.log_forward
    if line.spread is not None and line.growth is not None:
        logs = logs + line.spread * (line.log_forward - line.growth / 2)
    known = line.past_weight * xp.log(positive(xp, line.past_average))
    # One past fixing, as an arithmetic average, may have any sign.
    average = xp.where(
        line.past_weight == 1, line.past_average, xp.exp(known + xp.sum(logs, axis=0))
    )
    if isinstance(contract, FloatingStrikeAsian):
        other = contract.multiplier * xp.exp(line.log_forward[-1, :])
        return Exchange(trade.affine, line, average, other, 1.0)
    return Exchange(trade.affine, line, average, contract.strike / line.spot, 0.0)


def log_transform(backend: Backend, pair: Exchange, w: Complex) -> tuple[Complex, Complex | None]:
    """The martingale's part of `log E[G^w Y^(1 - w)]`, and under `Heston` its slope in today's
    variance. `w` is `(nodes, batch)`, with nothing to broadcast."""
    xp, model, periods = backend.xp, pair.model, _periods(backend, pair.line)

    def back(
        total: Complex, slope: Complex | None, length: Array, share: Array, other: Array = None
    ) -> tuple[Complex, Complex | None]:
        u = pair.power(w, share)
        total = total + cumulant(xp, model, u) * length if model.jumps else total
        if not isinstance(model, Heston):
            return total, slope
        source = u * (u - 1.0) * 0.5
        if other is not None:
            far = pair.power(w, other)
            source = source * _LEADING + far * (far - 1.0) * (0.5 - 0.5 * _LEADING)
            u = u * _LEADING + far * (1 - _LEADING)
        slope, gain = riccati(xp, model, u, source, slope, length)
        return total + gain, slope

    def advance(state: Arrays, *period: Array) -> Arrays:
        total, slope = back(Complex(*state[:2]), Complex(*state[2:]), *period)
        assert slope is not None
        return total.re, total.im, slope.re, slope.im

    zero = xp.zeros_like(w.im)
    if periods[0].shape[0] == 1:
        total, slope = back(Complex(zero, zero), None, *(part[0, :] for part in periods))
    else:
        state = backend.scan(advance, (zero,) * 4, *(part[::-1, :] for part in periods))
        total, slope = Complex(*state[:2]), Complex(*state[2:])
    if isinstance(model, Heston) and slope is not None:
        return total + slope * model.variance, slope
    return total, None


def log_ripple(backend: Backend, pair: Exchange, w: Complex, level: Array) -> Array | None:
    """The log of the most that the oscillating part of the transform can be, at `w` and beyond.
    `level` is the real part of the transform's log there."""
    xp, (lengths, share, *_) = backend.xp, _periods(backend, pair.line)
    if (parts := ripples(xp, pair.model, pair.power(w, share[:, None, :]))) is None:
        return None
    size, dip = (xp.sum(part * lengths[:, None, :], axis=0) for part in parts)
    return level + dip + xp.log(xp.maximum(-xp.expm1(-size), 1e-30))


def _periods(backend: Backend, line: Timeline) -> Arrays:
    """Their lengths, and the share still to fix in each. A period of a continuous average is cut
    in two, and each half has the shares at the nearer Gauss node and at the other."""
    xp, lengths = backend.xp, steps(backend, line.times)
    if line.spread is None:
        return lengths, still_to_come(backend, line.weight)
    share = still_to_come(backend, line.weight + line.spread)
    early, late = (share - line.spread * at for at in _GAUSS)
    pairs = (lengths / 2, lengths / 2), (early, late), (late, early)
    return tuple(xp.reshape(xp.stack(own, axis=1), (-1, own[0].shape[1])) for own in pairs)


def time_slope(xp: Namespace, model: Affine, u: Complex, slope: Complex | None) -> Complex:
    """What a first period adds to `log_transform`, for each year of its length."""
    rate = cumulant(xp, model, u)
    if not isinstance(model, Heston) or slope is None:
        return rate
    noise = slope * model.vol_of_vol
    spread = u * (u - 1.0) * 0.5 + noise * (u * model.correlation + noise * 0.5)
    drift = model.reversion * (model.long_variance - model.variance)
    return rate + spread * model.variance + slope * drift
