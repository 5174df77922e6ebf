"""Apply checks to a batch: raise for the first fault, mark traced ones, or list them by row."""

from collections.abc import Callable, Hashable, Iterable
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, Task, flatten, load, unflatten

from ..errors import InputError, first_index
from .batch import Batch, on_worker
from .rules import Check, input_checks
from .tiles import map_trades
from .trade import Trade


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
        enforce(worker, input_checks(worker, fixed.trade), None)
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
    for check in input_checks(backend, trade) if checks is None else checks:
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
    return (reduce(or_, (check.by_contract(backend.xp) for check in input_checks(backend, trade))),)
