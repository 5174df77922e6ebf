"""The values that fields may take, and the message for each that they may not."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, Namespace, Task, flatten, load, unflatten

from .._fields import SAME_TIME, allowance, diagonal, slack, smallest_eigenvalue
from ..contracts import Discrete, FloatingStrikeAsian, TradedAccount
from ..curves import ForwardCurve, LocalVolSurface, VolCurve, ZeroCurve
from ..errors import InputError, first_index
from ..models import Black
from ..provisions import Bermudan
from .batch import Batch, on_worker
from .tiles import map_trades
from .trade import Trade, ValuationTime


class Check(NamedTuple):
    field: str
    bad: Array
    shown: Array
    """The values that the message quotes."""
    message: str
    """What follows the field's name, with `{}` for the value."""
    axes: int
    """How many last axes of `bad` run along dates or assets, and not along the batch."""

    def by_contract(self, xp: Namespace) -> Array:
        return xp.any(self.bad, axis=tuple(range(-self.axes, 0))) if self.axes else self.bad


def validate(batch: Batch) -> tuple[Batch, Array | None]:
    """Raise for bad concrete input. Traced input is made finite, and gets a mask of the bad."""
    backend, trade, shape = batch
    xp = backend.xp
    fixed = on_worker(Batch(backend, backend.constant(trade), shape))
    worker, width = fixed.backend, trade.length() + trade.assets() ** 2
    task = Task(_mask, None, width, recorded=True)
    if 0 in shape:
        (bad,) = _mask(worker, task, fixed.trade)
    else:
        bad = worker.xp.reshape(map_trades(fixed, task, batch_last=False)[0], shape)
    if not worker.is_concrete(bad):
        finite = (xp.where(xp.isfinite(f.value), f.value, 1.0) for f in trade.fields())
        return Batch(backend, trade.replace_fields(finite), shape), bad
    if worker.any(bad):
        enforce(worker, _checks(worker, fixed.trade), None)
    return batch, None


def enforce(backend: Backend, checks: Iterable[Check], bad: Array | None) -> Array | None:
    """Raise for the first concrete fault. Traced ones join `bad`."""
    for check in checks:
        if bad is not None:
            bad = bad | check.by_contract(backend.xp)
        elif backend.any(check.bad):
            flags, shown = _on_host(backend, check)
            text = check.message.format(shown.flat[np.argmax(flags)])
            raise InputError(f"{check.field}{first_index(flags)} {text}")
    return bad


def explained(
    backend: Backend, bad: Array, check: Callable[..., object], settings: Hashable, given: object
) -> Array:
    """Traced flags, with their reason for `checkify`: the error that `check(backend, settings,
    given, bad)` raises once the values are known."""
    arrays: list[Array] = []
    structure = flatten(given, arrays)
    return backend.explained(bad, _reason, (check, settings, structure), tuple(arrays))


def _reason(settings: tuple[Any, ...], bad: np.ndarray, arrays: Arrays) -> str:
    backend, (check, own, structure) = load("numpy"), settings
    try:
        with backend.context():
            check(backend, own, unflatten(structure, iter(arrays)), bad)
    except InputError as error:
        return str(error)
    return f"the input{first_index(bad, ' at index ')} is not valid."


def row_problems(batch: Batch, checks: Iterable[Check] | None = None) -> dict[int, str]:
    """The first fault of each bad row of a concrete, one-dimensional batch."""
    backend, trade, shape = batch
    found: dict[int, str] = {}
    for check in _checks(backend, trade) if checks is None else checks:
        if not backend.any(check.bad):
            continue
        flags, shown = (
            a.reshape(*a.shape[: a.ndim - check.axes], -1) for a in _on_host(backend, check)
        )
        flags, shown = (np.broadcast_to(a, shape + a.shape[-1:]) for a in (flags, shown))
        for row in np.flatnonzero(flags.any(axis=1)):
            text = check.message.format(shown[row, np.argmax(flags[row])])
            found.setdefault(int(row), f"{check.field.removeprefix('averaging.')} {text}")
    return found


def _on_host(backend: Backend, check: Check) -> tuple[np.ndarray, ...]:
    arrays = (backend.to_numpy(backend.constant(a)) for a in (check.bad, check.shown))
    return tuple(np.broadcast_arrays(*arrays))


def _mask(backend: Backend, task: Task, trade: Trade) -> Arrays:
    return (reduce(or_, (check.by_contract(backend.xp) for check in _checks(backend, trade))),)


def _checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    finite = "is {:g}, but must be a finite number."
    for name, value, axes in trade.fields():
        given = name.replace("local.", "vol.").replace("breaks.times", "breaks")
        yield Check(given, ~backend.xp.isfinite(value), value, finite, axes)
    yield from _market_checks(backend, trade)
    yield from _contract_checks(backend, trade)


def _market_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    xp = backend.xp
    model = trade.model
    lognormal = "is {:g}, but a lognormal price must be above zero."
    no_negative_vol = "is {:g}, but a vol cannot be negative. For 30%, pass 0.3."
    for name in model._numeric:
        field = getattr(model, name)
        if isinstance(field, ZeroCurve | VolCurve | ForwardCurve):
            times = field.times
            text = "is {:g}, but curve times must increase. Sort the nodes and drop repeats."
            repeated = _follows(xp, times[..., 1:] <= times[..., :-1] + SAME_TIME, times)
            yield Check(f"{name}.times", repeated, times, text, 1)
        if isinstance(field, ZeroCurve | VolCurve):
            text = "is {:g}, which is in the past. Drop that node."
            yield Check(f"{name}.times", field.times < -SAME_TIME, field.times, text, 1)
        if isinstance(field, VolCurve):
            yield Check("vol.vols", field.vols < 0, field.vols, no_negative_vol, 1)
            total = field.vols * field.vols * field.times
            falls = total[..., 1:] < total[..., :-1] * (1 - 16 * float(xp.finfo(total.dtype).eps))
            text = (
                "is {:g}, which makes total variance (vol^2 * time) fall from the node before. "
                "That is a calendar arbitrage: raise this vol or lower the earlier one."
            )
            yield Check("vol.vols", _follows(xp, falls, total), field.vols, text, 1)
        elif isinstance(field, ForwardCurve):
            yield Check("forward.prices", field.prices <= 0, field.prices, lognormal, 1)
        elif isinstance(field, LocalVolSurface):
            text = "is {:g}, but a surface's nodes must increase. Sort them and drop repeats."
            for axis, nodes in ("times", field.times), ("spots", field.spots):
                repeated = _follows(xp, nodes[..., 1:] <= nodes[..., :-1], nodes)
                yield Check(f"vol.{axis}", repeated, nodes, text, 1)
            yield Check("vol.vols", field.vols < 0, field.vols, no_negative_vol, 2)
        elif name in ("spot", "forward"):
            yield Check(name, field <= 0, field, lognormal, model._axes(name))
        elif name == "vol":
            yield Check(name, field < 0, field, no_negative_vol, model._axes(name))
        elif name == "correlation":
            yield from _correlation_checks(backend, field, trade.assets())


def _correlation_checks(backend: Backend, given: Array, assets: int) -> Iterator[Check]:
    xp, axes = backend.xp, 2 if given.ndim >= 2 else 0
    margin = allowance(xp, given.dtype, assets)
    if axes:
        pairs = xp.where(xp.isfinite(given), given / 2, 0.0)
        least = smallest_eigenvalue(backend, pairs + xp.matrix_transpose(pairs))
        text = "is {:g}, but an asset's correlation with itself is 1. Is this a covariance matrix?"
        off = diagonal(backend, assets) & (xp.abs(given - 1) > margin)
        yield Check("correlation", off, given, text, 2)
        text = (
            "differs from its mirror image, but the matrix must be symmetric. "
            "The smallest eigenvalue of its symmetric part is {:.6g}."
        )
        lopsided = xp.abs(given - xp.matrix_transpose(given)) > margin
        yield Check("correlation", lopsided, least[..., None, None], text, 2)
        fix = "Check that no entry is beyond 1, or repair it with a nearest-correlation method."
    else:
        least = xp.minimum(1 - given, 1 + max(assets - 1, 1) * given)
        fix = f"One number for {assets} assets must be from {-1 / max(assets - 1, 1):.6g} to 1."
    text = f"is not positive semi-definite: its smallest eigenvalue is {{:.6g}}. {fix}"
    yield Check("correlation", least < -margin, least, text, 0)


def _follows(xp: Namespace, flags: Array, series: Array) -> Array:
    """Line flags on neighbouring pairs up with the second of each pair."""
    return xp.concat([xp.zeros_like(series[..., :1], dtype=xp.bool), flags], axis=-1)


def _contract_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    xp = backend.xp
    contract, model, _ = trade
    expiry = contract.expiry
    text = "is {:g}, which is in the past. For a payoff set but not yet paid, use an expiry of 0."
    yield Check("expiry", expiry < -SAME_TIME, expiry, text, 0)
    margin = slack(backend, expiry)
    if contract.payment is not None:
        text = "is {:g}, which is before expiry. A payoff is paid at expiry or later."
        yield Check("payment", contract.payment < expiry - margin, contract.payment, text, 0)
    if isinstance(contract, TradedAccount):
        text = "is {:g}, which is above upper. Swap the two limits."
        yield Check("lower", contract.lower > contract.upper, contract.lower, text, 0)
        return

    yield from _provision_checks(backend, trade)
    text = "is {:g}, but must be True for a call or False for a put."
    yield Check("call", (contract.call != 0) & (contract.call != 1), contract.call, text, 0)
    if isinstance(averaging := trade.averaging, Discrete):
        times, weights = averaging.times, averaging.weights
        past, late = times < -SAME_TIME, times > (expiry + margin)[..., None]
        if weights is not None:
            total = xp.sum(weights, axis=-1)
            rounding = 4 * float(xp.finfo(total.dtype).eps) * xp.sum(xp.abs(weights), axis=-1)
            text = "sum to {:g}, but must sum to more than zero."
            yield Check("averaging.weights", total <= rounding, total, text, 0)
            past, late = past & (weights != 0), late & (weights != 0)
        text = "has a fixing at {:g}, after expiry. Move it, or extend the expiry."
        yield Check("averaging.times", late, times, text, 1)
        seasoned = xp.any(past, axis=-1)
    else:
        start = averaging.start
        end = expiry if averaging.end is None else averaging.end
        text = "is {:g}, which is after expiry. End the averaging sooner, or extend the expiry."
        yield Check("averaging.end", end > expiry + margin, end, text, 0)
        text = "is {:g}, which is after the averaging ends. Start it sooner."
        yield Check("averaging.start", start > end + margin, start, text, 0)
        seasoned = start < -SAME_TIME

    known = averaging.past_average
    if known is None:
        text = "is missing, but averaging has begun. Give the mean of the prices fixed so far."
        yield Check("averaging.past_average", seasoned, xp.zeros_like(seasoned), text, 0)
    elif averaging.geometric:
        text = "is {:g}, but a geometric average must be above zero."
        yield Check("averaging.past_average", seasoned & (known <= 0), known, text, 0)

    if isinstance(model, Black) and isinstance(model.forward, ForwardCurve):
        if isinstance(contract, FloatingStrikeAsian):
            needed = expiry
        elif isinstance(averaging, Discrete):
            needed = xp.max(
                times if weights is None else xp.where(weights != 0, times, -1.0), axis=-1
            )
        else:
            needed = end
        roll = model.forward.times[..., -1]
        text = "end at {:g}, before the last price that the contract needs. Add later rolls."
        short = (needed > roll + slack(backend, roll)) & (needed >= -SAME_TIME)
        yield Check("forward.times", short, roll, text, 0)


def _provision_checks(backend: Backend, trade: Trade) -> Iterator[Check]:
    contract, _, target = trade
    barrier, exercise = contract.barrier, contract.exercise
    latest = contract.expiry + slack(backend, contract.expiry)
    if barrier is not None:
        text = "is {:g}, but must be above zero."
        yield Check("barrier.level", barrier.level <= 0, barrier.level, text, 0)
        for name, flags in ("up", barrier.up), ("hit", barrier.hit):
            text = "is {:g}, but must be True or False."
            yield Check(f"barrier.{name}", (flags != 0) & (flags != 1), flags, text, 0)
    if isinstance(exercise, Bermudan):
        text = "has a date at {:g}, after expiry. Move it, or extend the expiry."
        yield Check("exercise.times", exercise.times > latest[..., None], exercise.times, text, 1)
    weights = contract.averaging.weights if isinstance(contract.averaging, Discrete) else None
    if weights is not None and (exercise or (barrier and barrier.on == "average")):
        text = "has {:g}, but the average so far has no meaning with a negative weight."
        yield Check("averaging.weights", weights < 0, weights, text, 1)
    if isinstance(target, ValuationTime):
        text = "is {:g}, but must be from today to expiry."
        yield Check("time", (target.time < 0) | (target.time > latest), target.time, text, 0)
