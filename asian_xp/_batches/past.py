"""Reduce `past_fixings` to what the methods read: their average, and whether a barrier is hit."""

import math
from collections.abc import Iterator

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._fields import SAME_TIME, positive, wrong_past_count
from ..contracts import Discrete
from ..provisions import Barrier
from .batch import Batch
from .checks import enforce
from .rules import Check
from .trade import schedules, with_schedules


def fold_past_fixings(batch: Batch) -> Batch:
    """Raise for bad concrete fixings. Traced ones give a NaN average, which `validate` marks."""
    backend, trade, _ = batch
    contract = trade.contract
    for name, schedule in schedules(contract).items():
        if isinstance(schedule, Discrete) and schedule.past_fixings is not None:
            average, hit = folded(backend, schedule, barrier := contract.barrier, name)
            schedule = schedule._replace(past_average=average, past_fixings=None)
            contract = with_schedules(contract, {name: schedule})
            if barrier is not None:
                contract = contract._replace(barrier=barrier._replace(hit=hit))
    if contract is trade.contract:
        return batch
    return batch._replace(trade=trade._replace(contract=contract))


def folded(
    backend: Backend, schedule: Discrete, barrier: Barrier | None, name: str = "averaging"
) -> Arrays:
    """The average of the past fixings, and the barrier's `hit`."""
    average, hit, bad = backend.compiled(_fold, None, schedule, barrier)
    if backend.any(bad):
        enforce(backend, _checks(backend, schedule, _past(backend, schedule)[1], name), None)
    return average, hit


def _fold(backend: Backend, settings: None, schedule: Discrete, barrier: Barrier | None) -> Arrays:
    xp, prices = backend.xp, schedule.past_fixings
    assert prices is not None
    times, weights = _past(backend, schedule)
    bad = False
    for check in _checks(backend, schedule, weights, ""):
        bad = check.by_contract(xp) | bad
    # A bad price must not reach the gradient of weights that the batch shares.
    prices = xp.where(xp.isfinite(prices), prices, 1.0)
    terms = weights * (xp.log(positive(xp, prices)) if schedule.geometric else prices)
    average = _mean(xp, schedule, xp.sum(terms, axis=-1), xp.sum(weights, axis=-1))

    hit = None if barrier is None else barrier.hit
    if barrier is not None and prices.shape[-1]:
        seen = weights != 0
        if barrier.on == "average":
            prices, seen = _running_means(xp, schedule, times, weights, terms)
        beyond = (2 * barrier.up[..., None] - 1) * (prices - barrier.level[..., None]) >= 0
        hit = xp.where(xp.any(seen & beyond, axis=-1) & (hit == 0), 1.0, hit)
    return xp.where(bad, math.nan, average), hit, bad


def _past(backend: Backend, schedule: Discrete) -> Arrays:
    """The time and the weight of each of the past fixings."""
    xp, times, weights = backend.xp, schedule.times, schedule.weights
    assert schedule.past_fixings is not None
    weights = xp.ones_like(times) if weights is None else weights
    times, weights = xp.broadcast_arrays(times, xp.where(xp.isfinite(weights), weights, 1.0))
    order = xp.argsort(xp.astype(times >= -SAME_TIME, xp.int8), axis=-1, stable=True)
    order = order[..., : schedule.past_fixings.shape[-1]]
    return tuple(xp.take_along_axis(part, order, axis=-1) for part in (times, weights))


def _mean(xp: Namespace, schedule: Discrete, total: Array, weight: Array) -> Array:
    mean = total / xp.where(weight == 0, 1.0, weight)
    return xp.exp(mean) if schedule.geometric else mean


def _running_means(xp: Namespace, schedule: Discrete, *series: Array) -> Arrays:
    """The average after each fixing in order of time, and whether it ever stood there."""
    times, weights, terms = xp.broadcast_arrays(*series)
    order = xp.argsort(times, axis=-1)
    times = xp.take_along_axis(times, order, axis=-1)
    weight, total = (
        xp.cumulative_sum(xp.take_along_axis(part, order, axis=-1), axis=-1)
        for part in (weights, terms)
    )
    # Fixings at one time enter the average together.
    following = xp.concat([times[..., 1:], xp.ones_like(times[..., :1])], axis=-1)
    return _mean(xp, schedule, total, weight), (following > times + SAME_TIME) & (weight > 0)


def _checks(backend: Backend, schedule: Discrete, weights: Array, own: str) -> Iterator[Check]:
    xp, prices, name = backend.xp, schedule.past_fixings, f"{own}.past_fixings"
    assert prices is not None
    count = xp.count_nonzero(schedule.times < -SAME_TIME, axis=-1)
    given = prices.shape[-1]
    yield Check(f"{own}.times", count != given, count, wrong_past_count(given), 0)
    yield Check(name, ~xp.isfinite(prices), prices, "is {:g}, but must be a finite number.", 1)
    if schedule.geometric:
        text = "is {:g}, but the prices in a geometric average must be above zero."
        yield Check(name, (prices <= 0) & (weights != 0), prices, text, 1)
    # Dividing by what little is left of weights that cancel would magnify rounding.
    total, size = xp.sum(weights, axis=-1), xp.sum(xp.abs(weights), axis=-1)
    cancel = xp.abs(total) < float(xp.finfo(total.dtype).eps) ** (1 / 3) * size
    text = (
        "of the past fixings cancel to {:g}, so those fixings have no average. "
        "Leave them out, and allow for their part of the payoff in the other terms."
    )
    yield Check(f"{own}.weights", cancel, total, text, 0)
