"""What every verb does around a method: choose it, check the input, run it, and mark the bad."""

import math
import re
from typing import NoReturn

import numpy as np

from asian_xp_backends import (
    Array,
    Arrays,
    Backend,
    Task,
    UnrecordableError,
    backend_for,
    flatten,
    unflatten,
)

from . import classic, methods
from ._batches import (
    BY_LEGS,
    Batch,
    Feature,
    Trade,
    enforce,
    explained,
    fold_past_fixings,
    on_worker,
    padded,
    smiles,
    validate,
)
from ._fields import batch_shape, seed_fields
from ._fields.records import Plain
from ._solving import Calculation, Method
from ._solving.arbitrage import warn_of_arbitrage
from ._solving.smiles import solve
from .contracts import Asian, Contract
from .errors import InputError, first_index
from .models import Black, BlackScholes, Model

METHODS: dict[str, Method] = {
    re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower(): cls()
    for name, cls in (vars(methods) | {n: vars(classic)[n] for n in classic.__all__}).items()
    if isinstance(cls, type)
}
"""By the names that the command gives them: `MonteCarlo` is "monte-carlo"."""
_PLAIN = {float, bool, np.float64, Plain}
_MOST_PADDED_ASSETS = 100
"""With more, padding could take a path past the limit on its length."""
OVERFLOW = (
    "overflows. Check that rate, dividend and vol are decimals (0.05 for 5%), "
    "and that times are in years."
)


def dispatch(batch: Batch, method: Method | None, calculation: Calculation) -> Arrays:
    """The results, each of the batch shape and perhaps one more axis."""
    method = choose_method(method, batch.trade)
    if (moved := on_worker(batch, seed_fields(method))) is not batch:
        return tuple(map(batch.backend.asarray, dispatch(moved, method, calculation)))
    backend, xp, shape = batch.backend, batch.backend.xp, batch.shape
    with backend.context():
        checked, bad = _check(batch, method)
        if math.prod(shape) == 0:
            return _empty(checked, method, calculation)
        warn_of_arbitrage(checked)
        results = [xp.reshape(r, shape + r.shape[1:]) for r in solve(checked, method, calculation)]
        broken = ~xp.isfinite(results[0])
        if bad is None and backend.is_concrete(broken):
            if backend.any(broken):
                raise _overflow(batch.trade, backend.to_numpy(broken))
            return tuple(results)
        own = None if seed_fields(method) else method  # a seed that is an array cannot be hashed
        bad = explained(backend, broken if bad is None else bad | broken, _refuse, own, batch.trade)
        return tuple(
            xp.where(bad[..., None] if r.ndim > len(shape) else bad, math.nan, r) for r in results
        )


def in_one_call(
    contract: Contract, model: Model, method: Method | None, calculation: Calculation
) -> Arrays | None:
    """`dispatch` for one contract of plain numbers, checks and all, as one program.

    None if it is not such a contract, or if it needs an error, a warning or a finer grid.
    """
    if not (isinstance(contract, Asian) and isinstance(model, (BlackScholes, Black))):
        return None
    if smiles(model):
        return None
    if getattr(model, "cash_dividends", None) or getattr(method, "_reads_shifts", False):
        return None  # padding would change how their fixings merge
    if not (method is None or (isinstance(method, Method) and method._recorded)):
        return None
    values: list[Array] = []
    structure = flatten(Trade(padded(contract), model), values)
    for value in values:
        kind = type(value)
        if kind not in _PLAIN and not (kind is np.ndarray and value.dtype == np.float64):
            return None
    task = Task(_dispatch_row, (structure, method, calculation), 1)
    return backend_for(()).attempt(task, values)


def _dispatch_row(backend: Backend, task: Task, tables: Arrays) -> Arrays:
    structure, method, calculation = task.settings
    trade = unflatten(structure, (table[0, ...] for table in tables))
    if batch_shape(trade.fields()) or not choose_method(method, trade)._recorded:
        raise UnrecordableError
    return tuple(r[None, ...] for r in dispatch(Batch(backend, trade, ()), method, calculation))


def _check(batch: Batch, method: Method | None) -> tuple[Batch, Array | None]:
    backend, trade, shape = batch = fold_past_fixings(batch)
    few = trade.assets() <= _MOST_PADDED_ASSETS and trade.kind() not in BY_LEGS
    if (
        few
        and method
        and method._ignores_padding
        and backend.pads(math.prod(shape), method._recorded)
    ):
        batch = Batch(backend, trade._replace(contract=padded(trade.contract, backend.xp)), shape)
    batch, bad = validate(batch)
    if method is not None and 0 not in batch.shape:
        bad = enforce(batch.backend, method._checks(batch), bad)
    return batch, bad


def _refuse(backend: Backend, method: Method | None, trade: Trade, bad: np.ndarray) -> NoReturn:
    _check(Batch(backend, trade, bad.shape), method)
    raise _overflow(trade, bad)


def method_named(text: str) -> Method:
    """Case and punctuation do not matter."""
    known = {name.replace("-", ""): method for name, method in METHODS.items()}
    bare = re.sub(r"[\W_]", "", text.lower())
    if (method := known.get("montecarlo" if bare == "mc" else bare)) is None:
        raise InputError(f"method is {text!r}, but must be one of {', '.join(METHODS)}.")
    return method


def choose_method(method: Method | None, trade: Trade) -> Method:
    if not (method is None or isinstance(method, Method)):
        raise InputError(f"method must be an object such as PDE() or MonteCarlo(); got {method!r}.")
    if method is not None and not method._refusal(trade):
        return method
    able = []
    for other in METHODS.values():
        if not other._refusal(trade):
            if method is None:
                return other
            able.append(other)
    if method is None:
        near = [other for other in METHODS.values() if trade.kind() in other._kinds]
        method = next((m for m in near if set(trade.features()) <= set(m._features)), near[0])
    names = " or ".join(f"{type(other).__name__}()" for other in able[:2])
    advice = f"For this contract, use {names}." if able else "Nor can any other method."
    raise InputError(f"{type(method).__name__} {method._refusal(trade)}. {advice}")


def _empty(batch: Batch, method: Method, calculation: Calculation) -> Arrays:
    """One stand-in contract shows what shapes the results have."""
    backend, trade, shape = batch
    stand_in = trade.replace_fields(
        backend.asarray(np.zeros(value.shape[value.ndim - axes :]), value.dtype)
        for _, value, axes in trade.fields()
    )
    results = solve(Batch(backend, stand_in, ()), method, calculation)
    return tuple(backend.xp.broadcast_to(r[0, ...], shape + r.shape[1:]) for r in results)


def _overflow(trade: Trade, broken: np.ndarray) -> InputError:
    local = " Check too that vol is a number at every time and price."
    where = first_index(broken, " at index ")
    local *= Feature.LOCAL_VOL in trade.features()
    return InputError(f"the price{where} {OVERFLOW}{local}")
