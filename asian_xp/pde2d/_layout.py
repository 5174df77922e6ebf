"""Fit the grids to a contract. They hold what paths can reach, and gather where the value bends."""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._batches import ShiftedLocalVol, Trade, ValuationTime, local_variance
from .._fields import join, positive
from .._lowering import market
from .._lowering.events import Events
from .._lowering.payoffs import Payoff, opening, payoff
from .._lowering.timeline import steps
from ..contracts import Discrete
from ._axes import Axis
from ._barrier import MovingFrame, fit_barrier

_STRIDES = 8
# Widths of the price axis's foci, in standard deviations. They were tuned on random contracts.
_WIDE, _EXERCISE, _CLOSE = 1.3, 0.6, 0.05
_EARLY_SPREAD = 0.12
"""Added to the spread at every node: a path that ends near the forward may stray early."""


class Layout(NamedTuple):
    unit: Array
    """Today's spot."""
    deviation: Array
    """Of the log price over the whole life, and not tiny."""
    frame: MovingFrame
    hit: Array
    prices: Axis
    """In the log of the price."""
    sums: Axis
    """For the step after each node."""


def lay_out(backend: Backend, trade: Trade, line: Events, reach: float, close: bool) -> Layout:
    """`reach` is in standard deviations. Pass arrays with no derivatives."""
    xp, barrier, unit = backend.xp, trade.contract.barrier, market.spot(backend, trade.asset_model)
    double = unit.dtype == xp.float64
    profile, deviation, down, up = _spread(backend, trade, line, reach, 1e-4 if double else 5e-3)
    terms = payoff(trade, unit)
    sums, kink = _sums(backend, trade, line, terms, (profile, down, up, deviation), reach, close)

    none, width = xp.zeros_like(unit), _WIDE * deviation
    focus = 0.35 * kink * deviation
    prices = Axis(down, up, focus, width, focus, width)
    if trade.contract.exercise is not None:
        prices = prices._replace(other_focus=none, other_width=_EXERCISE * deviation)
    frame, hit = MovingFrame(none, none, none), none > 0
    if barrier is not None:
        frame, prices, hit = fit_barrier(backend, trade, line, prices, deviation, profile)
    if close:
        width = xp.where(line.fixing & (line.times > line.times[:1, :]), profile, 1.0)
        width = deviation * xp.clip(xp.min(width, axis=0), 1e-3, _CLOSE)
        width = width if double else xp.maximum(width, 0.02)  # rounding would swamp gamma
        prices = prices._replace(focus=none, width=width)
    return Layout(unit, deviation, frame, hit, prices, sums)


def _spread(backend: Backend, trade: Trade, line: Events, reach: float, least: float) -> Arrays:
    """The standard deviation of `log X` at each node, over its last; and `log X`'s range."""
    xp, model = backend.xp, trade.asset_model
    if not isinstance(model, ShiftedLocalVol):
        variance = market.variance(backend, model.vol, line.times)
        variance = variance - variance[:1, :]
        whole = xp.maximum(variance[-1, :], least * least)
        up = reach * xp.sqrt(whole) + whole / 2
        return (
            xp.sqrt(xp.abs(variance) / whole),
            xp.sqrt(whole),
            xp.maximum(-up, -14.0),
            xp.minimum(up, 18.0),
        )

    lengths = line.times - join(backend, line.times[0, :], line.times[:-1, :])
    forwards = market.spot(backend, model) * xp.exp(line.growth)

    def variances(x: Array) -> Array:
        times = line.times - lengths / 2
        return lengths * local_variance(backend, model, times, forwards * xp.exp(x))

    def stride(x: Array, _: Array) -> Array:
        """Outwards by equal numbers of local standard deviations, down in row 0 and up in row 1."""
        totals = xp.stack([xp.sum(variances(x[i, :]), axis=0) for i in range(2)])
        totals = xp.where(totals > least * least, totals, least * least)
        move = (reach * xp.sqrt(totals) + totals / 2) / _STRIDES
        return join(
            backend, xp.maximum(x[0, :] - move[0, :], -9.0), xp.minimum(x[1, :] + move[1, :], 12.0)
        )

    ends = backend.scan(
        stride, xp.zeros_like(join(backend, lengths[0, :], lengths[0, :])), xp.arange(_STRIDES)
    )
    central = xp.sqrt(xp.maximum(xp.sum(variances(0 * ends[0, :]), axis=0), least * least))
    profile = 0.0
    for x in ends[0, :] / 4, 0 * ends[0, :], ends[1, :] / 4:
        variance = backend.running_sum(variances(x))
        profile = xp.maximum(variance / positive(xp, variance[-1, :]), profile)
    return xp.sqrt(profile), central, ends[0, :], ends[1, :]


def _sums(
    backend: Backend,
    trade: Trade,
    line: Events,
    terms: Payoff,
    spread: Arrays,
    reach: float,
    close: bool,
) -> tuple[Axis, Array]:
    """The running sum's axes, and how many standard deviations away the strike is.

    They follow paths that stay a fixed number of standard deviations from the forward.
    """
    xp, (profile, down, up, deviation), contract = backend.xp, spread, trade.contract
    unit, amounts = market.spot(backend, trade.asset_model), line.before + line.after
    past = opening(backend, trade, line, unit)[2]
    later = xp.astype(xp.arange(amounts.shape[0])[:, None] > 0, unit.dtype)
    signs, profile = xp.sign(amounts), later * (profile + _EARLY_SPREAD) / (1 + _EARLY_SPREAD / 2)

    def path(low: Array, high: Array) -> Array:
        """The sums, if `log X` ends at `high`, or for negative weights at `low`."""
        x = profile * xp.where(signs < 0, low, high)
        gains = amounts * (x if terms.geometric else xp.exp(x)) + line.shift
        return past + backend.running_sum(gains)

    def along(z: Array) -> Array:
        return path(-z * deviation, z * deviation)

    kink = xp.zeros_like(unit)
    if terms.cash is not None:
        strike = -terms.cash * terms.on_average
        wanted = xp.log(xp.maximum(strike, 1e-9)) if terms.geometric else strike

        def bisect(kink: Array, move: Array) -> Array:
            return kink + xp.where(along(kink)[-1, :] < wanted, move, -move)

        moves = (reach - 0.5) * 0.5 ** (1 + xp.arange(20, dtype=unit.dtype))
        kink = backend.scan(bisect, kink, moves)
    centre, low, high = along(kink), path(up, down), path(down, up)
    behind = along(kink + 0.5) - along(kink - 0.5)
    behind = behind + 0.2 * deviation * xp.abs(amounts[0, :])  # for other spots than today's
    whole = behind[-1, :]
    if isinstance(trade.target, ValuationTime):  # the past is any average near spot or strike
        known, (least, most) = line.past_weight, search_range(xp, terms, deviation)
        least, most = (known * terms.state(xp, end) - past for end in (least, most))
        low, high, centre = low + least, high + most, centre + (least + most) / 2
        behind, whole = behind + (most - least) / 2, whole + (most - least) / 2

    ahead = whole - behind
    if terms.on_price is not None:
        ahead = ahead + xp.abs(terms.on_price) * xp.exp(line.growth[-1, :]) * deviation
    tiny = 3000 * float(xp.finfo(unit.dtype).eps) if unit.dtype != xp.float64 else 1e-9
    on_average = contract.barrier is not None and contract.barrier.on == "average"
    bent = contract.exercise is not None or on_average or terms.geometric
    floor = xp.where(behind > 0, behind, 1e-3 * whole) * (
        0.003 if bent or terms.cash is None else 0.0005
    )
    floor = floor + tiny * (1 + xp.abs(centre))
    width = 0.7 * behind * ahead / positive(xp, xp.hypot(behind, ahead))
    if bent:
        width = xp.maximum(width, (0.15 if contract.exercise is not None else 0.03) * behind)
    elif terms.cash is not None:
        # Where the rest of the average cannot cross the strike, the value is a line. The end cells
        # interpolate at low order, so they must lie well inside that.
        rest = centre[-1:, :] - centre
        low, high = (
            xp.maximum(low, centre - (high[-1:, :] - high - rest)),
            xp.minimum(high, centre + (rest + 0.2 * xp.abs(rest) - low[-1:, :] + low)),
        )
    width = xp.maximum(width, floor)
    margin = xp.maximum(2 * floor, deviation * xp.abs(amounts[0, :]))
    low, high = xp.minimum(low, centre - margin), xp.maximum(high, centre + margin)
    if terms.geometric:
        other, other_width = centre, width
    elif terms.cash is None:  # at high variance the sum spans orders of size
        other = low
        other_width = xp.maximum(xp.abs(low - past), 0.1 * xp.abs(centre - past)) + 4 * floor
    else:  # the value bends most where the strike is all but reached
        other = centre[-1:, :]
        other_width = 0.05 * xp.abs(other - centre) + 4 * floor
    if close and isinstance(contract.averaging, Discrete):  # today's fixing moves with spot
        fixed = (xp.abs(amounts[0, :]) > 0) & (backend.running_sum(later * xp.abs(amounts)) == 0)
        narrow = _CLOSE * deviation * xp.abs(amounts[0, :]) + floor
        other, other_width = xp.where(fixed, centre, other), xp.where(fixed, narrow, other_width)
    if on_average:
        level = positive(xp, trade.barrier.level) / unit
        taken = line.weight + line.after * (1.0 if terms.geometric else xp.exp(-line.growth))
        edge = taken * terms.state(xp, level)
        scale = deviation * (1.0 if terms.geometric else level)
        stride = xp.max(later * steps(backend, line.weight), axis=0)
        stride = scale * xp.minimum(stride, 0.4 * taken)
        near = (edge > low) & (edge < high) & (taken > 0)
        other = xp.where(near, edge, other)
        other_width = xp.where(near, xp.maximum(0.2 * stride, floor), other_width)
        rising = trade.barrier.up != 0
        high = xp.where(near & rising, xp.minimum(high, edge + stride + floor), high)
        low = xp.where(near & ~rising, xp.maximum(low, edge - stride - floor), low)
    return Axis(low, high, centre, width, other, other_width), kink


def search_range(xp: Namespace, terms: Payoff, deviation: Array) -> Arrays:
    """The averages among which an exercise boundary is looked for."""
    strike = xp.abs(terms.cash if terms.on_price is None else terms.on_price)
    strike = xp.clip(strike, 0.01, 100.0)
    span = xp.exp(xp.minimum(6 * deviation, 2.5 * deviation + 0.1))
    return xp.minimum(strike, 1.0) / span, xp.maximum(strike, 1.0) * span
