"""Move a contract's dates to a later today."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, Namespace

from .._fields import (
    SAME_TIME,
    ArrayLike,
    Leaf,
    batch_shape,
    choose_backend,
    choose_float_type,
    leaves,
    rebuild,
)
from .._fields.inputs import has_float_type
from .._fields.records import Plain, as_numbers
from .._fields.schedules import FLOAT32_SLACK
from ..contracts import Contract, Discrete, FixedStrikeAsian, MultiLegAsian
from ..errors import InputError
from .checks import enforce, explained
from .pairing import check_contract
from .past import folded
from .rules import Check
from .trade import schedules, with_schedules

C = TypeVar("C", bound=Contract)
_FIXINGS, _WEIGHTS, _EXERCISE = "averaging.times", "averaging.weights", "exercise.times"
_START, _END = "averaging.start", "averaging.end"
_DATES = ("expiry", "payment", _FIXINGS, _END, _START, _EXERCISE)
# Over its own size, a sum of n steps drifts by up to n / 2^25 in float32, and n / 2^54 in float64.
_DRIFT_32, _DRIFT_64 = 2.0**-14, 1e-11
_JUST_PAST = -1e-9


def aged(
    contract: C,
    *,
    time: ArrayLike,
    past_average: ArrayLike | Sequence[ArrayLike | None] | None = None,
    fixings_made: ArrayLike | Sequence[ArrayLike | None] | None = None,
) -> C:
    """Give the contract as it stands at a later time.

    Every date of the result is measured from `time`. The arguments broadcast into the batch, and
    may be traced. A barrier's `hit` and a traded account's `account` depend on the path, so they
    stay as they are: set them with `dataclasses.replace`. A model's curves are not aged.

    Parameters
    ----------
    contract : FixedStrikeAsian or FloatingStrikeAsian or MultiLegAsian or Basket or TradedAccount
        The contract as it stands today.
    time : array_like
        The new today, in years from 0 to expiry. If it misses a date of the contract by no more
        than a sum of steps can drift, it counts as that date.
    past_average : array_like, optional
        The weighted mean of all that has fixed by `time`, including what fixed before today. It
        is required if anything has fixed since today. For a `MultiLegAsian`, this and
        `fixings_made` are lists, with an entry or None for each leg's `averaging`, followed by one
        for its `fx_averaging` if it has that.
    fixings_made : array_like of int, optional
        How many fixings of a `Discrete` average are in `past_average`, not counting any of zero
        weight. By default they are those before `time`, and a fixing at `time` is still to be
        made at spot. Count that one too if its price is in `past_average`.

    Returns
    -------
    FixedStrikeAsian or FloatingStrikeAsian or MultiLegAsian or Basket or TradedAccount
        A contract of the same kind.

    Raises
    ------
    InputError
        If `time` is out of range, `past_average` is missing, or `fixings_made` contradicts `time`.
        Where a JAX trace hides the values, the expiry is NaN instead, and so is the price.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(4, 1))
    >>> later = ax.aged(option, time=0.5, past_average=104.0)
    >>> later.expiry, later.averaging.times.tolist()
    (0.5, [-0.25, 0.0, 0.25, 0.5])

    Just after the second fixing, on two paths:

    >>> later = ax.aged(option, time=0.5, past_average=[97.0, 107.0], fixings_made=2)
    >>> model = ax.BlackScholes(spot=[90.0, 110.0], rate=0.05, vol=0.3)
    >>> print(ax.price(later, model).value.round(2))
    [1.16 9.86]
    """
    check_contract(contract)
    if isinstance(contract, MultiLegAsian):
        return cast(C, _aged_legs(contract, time, past_average, fixings_made))
    if past_average is not None and contract.averaging is None:
        raise InputError("past_average is given, but the contract has no average. Leave it out.")
    if fixings_made is not None and not isinstance(contract.averaging, Discrete):
        raise InputError("fixings_made is given, but the contract has no fixings. Leave it out.")
    optional = {"past_average": past_average, "fixings_made": fixings_made}
    arguments = {"time": time} | {name: v for name, v in optional.items() if v is not None}
    given = {name: Leaf(name, as_numbers(name, value), 0) for name, value in arguments.items()}
    batch_shape([*leaves(contract), *given.values()])
    contract = _without_past_fixings(contract)
    if (average := given.pop("past_average", None)) is not None and contract.averaging:
        averaging = contract.averaging._replace(past_average=average.value)
        contract = cast(C, contract._replace(averaging=averaging))

    # Prices take no part, so that with traced ones alone a wrong time still raises an error.
    fields = [f for f in leaves(contract) if f.name in (*_DATES, _WEIGHTS)] + [*given.values()]
    backend = choose_backend(fields, None)
    floats = [field for field in fields if field.name != "fixings_made"]
    dtype, single = choose_float_type(backend, floats), backend.xp.float32
    coarse = dtype == single or any(choose_float_type(backend, [f]) == single for f in floats)
    settings = _Settings(tuple(field.name for field in fields), coarse, average is not None)
    with backend.context():
        arrays = tuple(backend.asarray(field.value, dtype) for field in fields)
        bad, *moved = backend.compiled(_marked, settings, arrays)
        if backend.any(bad):
            _refuse(backend, settings, arrays, bad)
    names = (name for name in _DATES if name in settings.names)
    return _with(contract, {n: _like(floats, v) for n, v in zip(names, moved, strict=True)})


def _aged_legs(contract: MultiLegAsian, time: ArrayLike, *pasts: Any) -> MultiLegAsian:
    """Each average is aged as that of an option of its own."""
    own, lists = schedules(contract), []
    for name, given in zip(("past_average", "fixings_made"), pasts, strict=True):
        lists.append([None] * len(own) if given is None else given)
        if not isinstance(lists[-1], list | tuple) or len(lists[-1]) != len(own):
            raise InputError(
                f"{name} must be a list with an entry, or None, for each of {', '.join(own)}."
            )
    dates, moved = {"expiry": contract.expiry, "payment": contract.payment}, {}
    for (name, averaging), average, made in zip(own.items(), *lists, strict=True):
        single = FixedStrikeAsian(strike=0.0, averaging=averaging, **dates)
        try:
            moved[name] = aged(single, time=time, past_average=average, fixings_made=made)
        except InputError as error:
            raise InputError(f"for {name}, {error}") from None
    first, *others = moved.values()
    expiry = sum((0 * other.expiry for other in others), first.expiry)  # any NaN marks them all
    contract = contract._replace(expiry=expiry, payment=first.payment)
    return with_schedules(contract, {name: later.averaging for name, later in moved.items()})


def _with(contract: C, values: dict[str, Array]) -> C:
    return rebuild(contract, (values.get(name, value) for name, value, _ in leaves(contract)))


def _like(sources: Sequence[Leaf], result: Array) -> Array:
    """What comes of plain numbers must, like them, have no say in the float type of a price."""
    if not isinstance(result, np.ndarray | np.generic) or any(map(has_float_type, sources)):
        return result
    return result.view(Plain) if result.shape else result.item()


def _without_past_fixings(contract: C) -> C:
    """They would not match the new past. A barrier that they hit must stay hit."""
    schedule, barrier = contract.averaging, contract.barrier
    if not isinstance(schedule, Discrete) or schedule.past_fixings is None:
        return contract
    fields = [f for f in leaves(contract) if f.name.startswith(("averaging.", "barrier."))]
    backend = choose_backend(fields, None)
    dtype = choose_float_type(backend, fields)
    placed = _with(contract, {name: backend.asarray(value, dtype) for name, value, _ in fields})
    assert isinstance(placed.averaging, Discrete)
    with backend.context():
        average, hit = (_like(fields, v) for v in folded(backend, placed.averaging, placed.barrier))
    schedule = schedule._replace(past_average=average, past_fixings=None)
    barrier = barrier and barrier._replace(hit=hit)
    return cast(C, contract._replace(averaging=schedule, barrier=barrier))


class _Settings(NamedTuple):
    names: tuple[str, ...]
    coarse: bool
    """Whether any time has been rounded to float32."""
    has_average: bool


def _marked(backend: Backend, settings: _Settings, arrays: Arrays) -> Arrays:
    """Which contracts are bad, then the new dates, of which a bad contract's expiry is NaN."""
    dates, checks = _moved(backend, settings, arrays)
    bad = explained(backend, reduce(or_, (c.bad for c in checks)), _refuse, settings, arrays)
    dates["expiry"] = backend.xp.where(bad, math.nan, dates["expiry"])
    return bad, *dates.values()


def _refuse(backend: Backend, settings: _Settings, arrays: Arrays, _: Array) -> None:
    enforce(backend, _moved(backend, settings, arrays)[1], None)


def _moved(
    backend: Backend, settings: _Settings, arrays: Arrays
) -> tuple[dict[str, Array], list[Check]]:
    xp, constant = backend.xp, backend.constant
    fields = dict(zip(settings.names, arrays, strict=True))
    time, made = fields["time"], fields.get("fixings_made")
    # Here every date has a last axis, as a schedule does.
    series = (_FIXINGS, _EXERCISE)
    old = {n: fields[n] if n in series else fields[n][..., None] for n in _DATES if n in fields}
    real = fields[_WEIGHTS] != 0 if _WEIGHTS in fields else None
    marks = {name: constant(dates) for name, dates in old.items()}
    if real is not None:
        marks[_FIXINGS] = xp.where(real, marks[_FIXINGS], math.inf)

    def snapped(dates: Array, targets: Array, share: float = FLOAT32_SLACK) -> Array:
        """The nearest target in reach takes the place of each date, but not of its derivative."""
        reach = SAME_TIME + share * xp.abs(dates)
        return dates + constant(_offset(xp, dates, targets, reach))

    if settings.coarse:
        # The margin for dates that are one is a share of their size, which is about to shrink.
        if _EXERCISE in old and _FIXINGS in old:
            old[_EXERCISE] = snapped(old[_EXERCISE], marks[_FIXINGS], 2 * FLOAT32_SLACK)
        old = {name: snapped(dates, marks["expiry"]) for name, dates in old.items()}
        if _END in old:
            old[_START] = snapped(old[_START], old[_END])

    # Only the nearest date claims the time, so that dates close together stay apart.
    firsts = xp.broadcast_arrays(*(dates[..., :1] for dates in marks.values()))
    rows = [xp.broadcast_to(d, (*firsts[0].shape[:-1], d.shape[-1])) for d in marks.values()]
    targets = xp.concat([xp.zeros_like(firsts[0]), *rows], axis=-1)
    now = snapped(time[..., None], targets, _DRIFT_32 if settings.coarse else _DRIFT_64)
    margin = SAME_TIME + settings.coarse * 2 * FLOAT32_SLACK * xp.abs(now)
    new = {}
    for name, dates in old.items():
        left = dates - now
        new[name] = xp.where(xp.abs(left) <= margin, left - constant(left), left)

    early, late = ~(now[..., 0] >= 0), new["expiry"][..., 0] < 0
    checks = [Check("time", early | late, time, "is {:g}, but must be from today to expiry.", 0)]
    fresh = None
    if _FIXINGS in old:
        times = new[_FIXINGS]
        real = xp.ones_like(times, dtype=xp.bool) if real is None else real
        if made is not None:
            before, by = (
                xp.sum(xp.astype(flags & real, time.dtype), axis=-1)
                for flags in (times < 0, times <= 0)
            )
            checks += _count_checks(made, before, by)
            times = new[_FIXINGS] = xp.where(
                (times == 0) & (made > before)[..., None], _JUST_PAST, times
            )
        fresh = real & (times < 0) & (old[_FIXINGS] >= -SAME_TIME)
    elif _START in old:
        running = (old.get(_END, old["expiry"]) > SAME_TIME) & (now > 0)
        fresh = (new[_START] < 0) & (running | (old[_START] >= -SAME_TIME))
    if fresh is not None and not settings.has_average:
        text = "is missing, but more has fixed by time {:g}. Give the mean of all that has fixed."
        checks.append(Check("past_average", xp.any(fresh, axis=-1), time, text, 0))
    return {name: dates if name in series else dates[..., 0] for name, dates in new.items()}, checks


def _offset(xp: Namespace, dates: Array, targets: Array, reach: Array) -> Array:
    """From each date to the nearest target, or 0 if none is in reach."""
    gaps = targets[..., None, :] - dates[..., None]
    sizes = xp.where(xp.abs(gaps) <= reach[..., None], xp.abs(gaps), math.inf)
    least = xp.min(sizes, axis=-1)
    ahead = xp.any(gaps == least[..., None], axis=-1)
    return xp.where(xp.isfinite(least), xp.where(ahead, least, -least), 0.0)


def _count_checks(made: Array, before: Array, by: Array) -> Iterator[Check]:
    name = "fixings_made"
    text = "is too low: the number of fixings before time is {:g}. Put them all in past_average."
    yield Check(name, made < before, before, text, 0)
    text = "is too high: the number of fixings up to time is {:g}. Count none of zero weight."
    yield Check(name, made > by, by, text, 0)
    text = "is {:g}, but must be a whole number that counts all or none of the fixings at time."
    yield Check(name, (made != before) & (made != by), made, text, 0)
