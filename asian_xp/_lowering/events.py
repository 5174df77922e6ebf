"""Cut a tile's life into steps, and say what fixes, is watched or may be exercised at each node.

This is for methods that carry the running sum along. Its state is `X`, the price over its growth,
which is a martingale; or for a geometric average, `log X`. Arrays are `(nodes, batch)`. Row 0 is
today, and short schedules are padded with steps of no length just after it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from asian_xp_backends import Array, Arrays, Backend

from .._batches import AssetModel, ShiftedLocalVol, Trade, ValuationTime, time_scales
from .._fields import SAME_TIME, join, positive, slack
from ..contracts import Continuous, Discrete, FloatingStrikeAsian
from ..models import Black
from ..provisions import American, Bermudan
from . import market
from .one_factor import mean_decay
from .timeline import steps

# Two steps of a flow fix in shares that keep its first two moments, as in `many_factors`.
_OUTER = 1 - math.sqrt(1 / 3)
_TILT = 2 * (_OUTER / 4 - 1 / 6)
_EARLY = (0.0007, 0.0025, 0.007, 0.016, 0.033, 0.06, 0.1)
"""Shares of a window at which steps end, so that they start short."""
_CLOSE = tuple(3.0**-power for power in range(1, 7))
_Weights: TypeAlias = tuple[Callable[[Array], Array], Callable[[Array], Array], Array, Array]


class Events(NamedTuple):
    times: Array
    growth: Array
    """Log of forward over spot."""
    discount: Array
    """To today, from the payment for exercising here."""
    weight: Array
    """Of the average so far."""
    before: Array
    """The running sum gains `before * state + shift`, then the node's events happen, and then it
    gains `after * state`."""
    shift: Array
    after: Array
    fixing: Array
    """Whether the average changes here."""
    averaged: Array
    """Whether there is an average yet. Where a window opens it is the price, with no weight."""
    last: Array
    """Whether this is the last fixing."""
    exercise: Array
    even: Array
    """True at every second node, which includes every date of the contract."""
    past_weight: Array
    """`(batch,)`."""


def count_marks(trade: Trade) -> int:
    """At least the number of dates that steps must end on, before tiling."""
    return trade.length() + 3 + len(_EARLY) * _starts_sharply(trade)


def _starts_sharply(trade: Trade) -> bool:
    """A young continuous average moves as fast as the price, which matters if it is watched."""
    contract, barrier = trade.contract, trade.contract.barrier
    watched = isinstance(contract.exercise, American) or (barrier and barrier.on == "average")
    return bool(watched) and not isinstance(contract.averaging, Discrete)


def events(backend: Backend, trade: Trade, cuts: int, multiple: int, close: bool = False) -> Events:
    """For a widened tile. Between two dates there are `multiple` steps for each `1 / cuts` of the
    life or of a continuous window. That must be even for a window. `close` shrinks the steps
    towards today."""
    xp, (contract, model, target) = backend.xp, trade
    averaging, exercise = trade.averaging, contract.exercise
    expiry = xp.where(contract.expiry < 0, 0.0, contract.expiry)
    today = target.time if isinstance(target, ValuationTime) else xp.zeros_like(expiry)
    if isinstance(averaging, Discrete):
        lumps, flows, dates, past = _fixings(backend, averaging, expiry)
    else:
        lumps, flows, dates, past = _window(backend, averaging, expiry)
    horizon, watched = expiry, contract.barrier is not None and contract.barrier.on == "spot"
    if not (isinstance(contract, FloatingStrikeAsian) or exercise is not None or watched):
        horizon = xp.max(dates, axis=0)
    marks = [dates, *market.knots(trade.asset_model)]
    marks += [exercise.times] if isinstance(exercise, Bermudan) else []
    if _starts_sharply(trade):
        first = xp.maximum(dates[0, :], today)
        marks.append(
            first + (dates[1, :] - first) * backend.table(tuple, first.dtype, _EARLY)[:, None]
        )
    marks = join(backend, *marks, horizon)
    marks = xp.sort(xp.where(marks >= horizon, horizon, marks), axis=0)
    if close:
        soonest = xp.min(xp.where(marks > today + SAME_TIME, marks, horizon), axis=0) - today
        soonest = xp.minimum(soonest, (horizon - today) / 8)
        shares = backend.table(tuple, soonest.dtype, _CLOSE)[:, None]
        marks = xp.sort(join(backend, marks, today + soonest * shares), axis=0)
    marks = join(backend, today, xp.where(marks <= today, today, marks))
    times, left = _nodes(backend, marks, flows(marks), cuts, multiple)

    first = xp.arange(times.shape[0])[:, None] == 0
    real = first | (steps(backend, times) > 0)
    fixed, flowed = lumps(times + slack(backend, times)), flows(times)
    if isinstance(target, ValuationTime):  # the average asked for includes a fixing just then
        past = fixed[0, :] + flowed[0, :]
    flow = xp.where(first, 0.0, steps(backend, flowed))
    lump = xp.where(first, fixed + flowed - past, steps(backend, fixed))
    growth = market.log_forward(backend, trade.asset_model, times)
    growth = growth - growth[:1, :]
    rise = xp.zeros_like(growth) if isinstance(model, Black) else steps(backend, growth)

    even = left - 2 * xp.floor(left / 2 + 0.25) < 0.5
    early = xp.where(even, 1 - _OUTER, xp.full_like(flow, _OUTER))
    if averaging.geometric:
        amounts, shift = (lump, flow), lump * growth + flow * (growth - rise / 2)
    else:
        early, forward = early + _TILT * rise / xp.sqrt(1 + rise * rise / 8), xp.exp(growth)
        amounts, shift = (lump * forward, flow * forward * mean_decay(xp, rise)), 0 * flow
    after = join(backend, (early * amounts[1])[1:, :], xp.zeros_like(today))
    # What the first step takes at its start belongs to today, and not to the padding.
    begun = xp.sum(xp.where(times > today, 0.0, after), axis=0)
    after = xp.where(first, begun, xp.where(times > today, after, 0.0))

    weight, fixing = fixed + flowed, (lump != 0) | (flow != 0)
    averaged = (weight > 1e-9) | (after != 0)
    later = backend.running_sum(xp.astype(fixing, times.dtype))
    lag = 0.0 if contract.payment is None else contract.payment - expiry
    paid = xp.where(times >= horizon, expiry, times) + lag
    return Events(
        times=times,
        growth=growth,
        discount=xp.exp(-market.interest(backend, model.rate, paid)),
        weight=weight,
        before=amounts[0] + (1 - early) * amounts[1],
        shift=shift,
        after=after,
        fixing=fixing,
        averaged=averaged & real,
        last=fixing & (later == later[-1:, :]),
        exercise=_exercise(backend, exercise, times) & averaged & real,
        even=even | first,
        past_weight=past,
    )


def variances(
    backend: Backend, model: AssetModel, line: Events, unit: Array, samples: int
) -> Array:
    """Of the step to each node; or under local vol, the step's entry of `time_scales`."""
    if not isinstance(model, ShiftedLocalVol):
        return steps(backend, market.variance(backend, model.vol, line.times))
    forwards, lengths = unit * backend.xp.exp(line.growth), steps(backend, line.times)
    return time_scales(backend, model, line.times, lengths, forwards, samples)


def _fixings(backend: Backend, schedule: Discrete, expiry: Array) -> _Weights:
    """The weights in lumps and in flows up to any times, the dates, and the past's weight."""
    xp, times = backend.xp, schedule.times
    weights = xp.ones_like(times) if schedule.weights is None else schedule.weights
    totals = join(backend, xp.zeros_like(expiry), backend.running_sum(weights))
    totals = totals / positive(xp, totals[-1, :])
    times = xp.where(times > expiry, expiry, times)

    def lumps(until: Array) -> Array:
        return backend.gather(totals, backend.count_below(times, until))

    past = lumps(xp.full_like(times[:1, :], -SAME_TIME))[0, :]
    return lumps, xp.zeros_like, xp.where(weights != 0, times, 0.0), past


def _window(backend: Backend, window: Continuous, expiry: Array) -> _Weights:
    xp, start = backend.xp, window.start
    end = expiry if window.end is None else xp.where(window.end > expiry, expiry, window.end)
    instant = end - start <= SAME_TIME + slack(backend, end)  # one fixing

    def lumps(until: Array) -> Array:
        return xp.astype(instant & (end < until), until.dtype)

    def flows(until: Array) -> Array:
        share = (until - start) / xp.where(instant, 1.0, end - start)
        share = xp.where(until + slack(backend, until) >= end, 1.0, share)
        return xp.where(instant | (until <= start + SAME_TIME), 0.0, share)

    now = xp.zeros_like(start)
    return lumps, flows, join(backend, start, end), flows(now) + lumps(now - SAME_TIME)


def _nodes(backend: Backend, marks: Array, flowed: Array, cuts: int, multiple: int) -> Arrays:
    """Times, and the number of steps from each to its next mark."""
    xp = backend.xp
    lengths, gains = marks[1:, :] - marks[:-1, :], flowed[1:, :] - flowed[:-1, :]
    shares = xp.maximum(
        lengths / positive(xp, marks[-1, :] - marks[0, :]),
        gains / positive(xp, flowed[-1, :] - flowed[0, :]),
    )
    counts = xp.maximum(xp.ceil(backend.constant(shares) * cuts - 0.0137), 1.0) * multiple
    counts = xp.where(lengths > slack(backend, marks[1:, :]), counts, 0.0)
    ends = backend.running_sum(counts)
    length = backend.bound(ends[-1, :], (lengths.shape[0] + 2 * cuts) * multiple)
    number = xp.arange(length + 1, dtype=marks.dtype)[:, None] - length + ends[-1, :]
    part = backend.count_below(ends, xp.maximum(number, 0.0) - 0.5)
    left = backend.gather(ends, part) - number
    step = backend.gather(lengths / positive(xp, counts), part)
    times = backend.gather(marks[1:, :], part) - left * step
    return xp.where(number > 0, times, marks[0, :]), xp.where(number > 0, left, 0.0)


def _exercise(backend: Backend, style: American | Bermudan | None, times: Array) -> Array:
    xp = backend.xp
    if not isinstance(style, Bermudan):
        return xp.full_like(times, style is not None, dtype=xp.bool)
    dates, margin = xp.sort(style.times, axis=0), 2 * slack(backend, times)
    return backend.count_below(dates, times + margin) > backend.count_below(dates, times - margin)
