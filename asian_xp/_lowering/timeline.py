"""Lay a tile's averaging out in time, with what the model says about each date.

Seasoning, forward starts, padding and curves are dealt with here, once. Fixings come sorted.
"""

from typing import NamedTuple

from asian_xp_backends import Array, Arrays, Backend

from .._batches import Trade
from .._fields import SAME_TIME, join, positive, widen
from ..contracts import Continuous, Discrete, FloatingStrikeAsian
from ..models import Black
from . import market


class Timeline(NamedTuple):
    """Consecutive periods from today on, as `(periods, batch)` arrays.

    For a floating strike the last period ends at expiry. Weights of all kinds sum to 1.
    """

    times: Array
    variance: Array
    """Total variance of the log price, from today to the period's end."""
    log_forward: Array
    """Log of forward over spot, at the period's end."""
    weight: Array
    """Weight that fixes at the period's end."""
    spread: Array | None
    """Weight that fixes evenly through the period, if averaging is continuous."""
    growth: Array | None
    """The steady rise of `log_forward` through the period, if averaging is continuous."""
    past_weight: Array
    today_weight: Array
    past_average: Array
    """Over spot."""
    spot: Array
    discount: Array


def timeline(backend: Backend, trade: Trade, cuts: int = 1) -> Timeline:
    """A continuous window is cut into `cuts` equal parts, and again at the nodes of curves."""
    xp = backend.xp
    contract, model = trade.contract, trade.asset_model
    averaging = trade.averaging
    expiry = xp.where(contract.expiry < 0, 0.0, contract.expiry)
    floating = isinstance(contract, FloatingStrikeAsian)

    spread = growth = None
    if isinstance(averaging, Discrete):
        times, weight, past, today = _fixings(backend, averaging, expiry, floating)
    else:
        times, weight, spread, past, today = window_periods(
            backend, averaging, tuple(market.knots(model)), expiry, cuts, floating
        )
    log_forward = market.log_forward(backend, model, times)
    if spread is not None:
        # A futures strip is flat between rolls.
        growth = xp.zeros_like(times) if isinstance(model, Black) else steps(backend, log_forward)

    spot = market.spot(backend, model)
    known = averaging.past_average
    payment = expiry if contract.payment is None else contract.payment
    return Timeline(
        times=times,
        variance=market.variance(backend, model.vol, times),
        log_forward=log_forward,
        weight=weight,
        spread=spread,
        growth=growth,
        past_weight=past,
        today_weight=today,
        past_average=xp.ones_like(past) if known is None else known / spot,
        spot=spot,
        discount=xp.exp(-market.interest(backend, model.rate, payment[None, :])[0, :]),
    )


def steps(backend: Backend, totals: Array) -> Array:
    """Undo a running sum."""
    return backend.xp.concat([totals[:1, :], totals[1:, :] - totals[:-1, :]])


def still_to_come(backend: Backend, amounts: Array) -> Array:
    """The sum of each row and those after it."""
    return backend.running_sum(amounts[::-1, :])[::-1, :]


def _fixings(backend: Backend, schedule: Discrete, expiry: Array, floating: bool) -> Arrays:
    xp = backend.xp
    times = schedule.times
    if schedule.weights is None:
        weight = xp.full_like(times[:, :1], 1 / times.shape[0])
    else:
        weight = schedule.weights / positive(xp, xp.sum(schedule.weights, axis=0))
    if floating or schedule.weights is not None:
        # Padding may lie after expiry, and a last fixing may by rounding.
        times = xp.where(times > expiry, expiry, times)
    size = max(times.shape[1], weight.shape[1])

    def settle(times: Array, weight: Array, past: Array, today: Array) -> Arrays:
        before, future = schedule.times < -SAME_TIME, times > SAME_TIME
        past = xp.sum(xp.where(before, weight, 0.0), axis=0)
        today = xp.sum(xp.where(before | future, 0.0, weight), axis=0)
        return xp.where(future, times, 0.0), xp.where(future, weight, 0.0), past, today

    times, weight = widen(backend, times, size), widen(backend, weight, size)
    none = xp.zeros_like(times[0, :])
    times, weight, past, today = backend.when(times <= SAME_TIME, settle, times, weight, none, none)
    if floating:
        times, weight = join(backend, times, expiry), join(backend, weight, none)
    return times, weight, past, today


def window_periods(
    backend: Backend,
    window: Continuous,
    knots: Arrays,
    expiry: Array,
    cuts: int,
    floating: bool = False,
) -> Arrays:
    """A `Timeline`'s times, weight, spread, past weight and weight today."""
    xp, start = backend.xp, window.start
    end = expiry if window.end is None else window.end
    seasoned = start < -SAME_TIME
    first = xp.where(seasoned, 0.0, start)
    last = xp.where(end > first, end, first)
    # A window of no length is one fixing.
    instant = end - start <= SAME_TIME
    length = xp.where(instant, 1.0, end - start)
    single = xp.astype(instant & ~seasoned, start.dtype)
    past = xp.where(seasoned, 1 - (last - first) / length, 0.0)

    # Outside the window nothing fixes, so curves need no nodes there.
    inner, curves = [], list(knots)
    if cuts > 1:
        fractions = (xp.arange(cuts - 1, dtype=start.dtype)[:, None] + 1) / cuts
        curves.append(first + (last - first) * fractions)
    if curves:
        nodes = curves[0] if len(curves) == 1 else xp.sort(join(backend, *curves), axis=0)
        inner = [xp.where(nodes <= first, first, xp.where(nodes >= last, last, nodes))]
    times = join(backend, first, *inner, last)
    shares = xp.where(instant, 0.0, (times[1:, :] - times[:-1, :]) / length)
    none = xp.zeros_like(single)
    tail = [none] if floating else []
    spread = join(backend, none, shares, *tail)
    weight = join(backend, single, xp.zeros_like(shares), *tail)
    if floating:
        times = join(backend, times, expiry)
    return times, weight, spread, past, none
