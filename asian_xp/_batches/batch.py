"""Put a contract and a model on one back end, as arrays of one float type."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from asian_xp_backends import Array, Backend, Namespace

from .._fields import Leaf, Record, batch_shape, choose_backend, choose_float_type, leaves
from ..contracts import Basket, Contract, Discrete
from ..models import (
    Correlated,
    Futures,
    LocalVol,
    Model,
    MultiBlackScholes,
    SeveralAssets,
    VolFunction,
)
from .local_vol import ShiftedLocalVol, shifted
from .pairing import check_pairing
from .trade import BatchModel, TargetPrice, Trade, ValuationTime, smiles

C = TypeVar("C", bound=Contract)
M = TypeVar("M", bound=Record)
MOST_REPEATED = 1 << 23
"""Numbers that a ladder may copy from its schedules at once."""
_PADDED = range(17, 4096)


class Batch(NamedTuple):
    """A trade whose fields are arrays of one type on `backend`, which broadcast to `shape`."""

    backend: Backend
    trade: Trade
    shape: tuple[int, ...]


def as_batch(
    contract: Contract,
    model: Model | BatchModel,
    choice: str | Backend | None,
    target: TargetPrice | ValuationTime | None = None,
    others: Sequence[Leaf] = (),
) -> Batch:
    """`others`, such as a seed, have a say in the back end and in nothing else."""
    check_pairing(contract, model)
    trade = Trade(contract, cast(BatchModel, model), target)
    fields = trade.fields()
    shape = batch_shape(fields)
    backend = choose_backend([*others, *fields], choice)
    if not (isinstance(model, LocalVol) and isinstance(model.vol, VolFunction)):
        backend = backend.holder((f.value for f in fields), partial(_working_size, trade, shape))
    dtype = choose_float_type(backend, fields)
    trade = trade.replace_fields([backend.asarray(value, dtype) for _, value, _ in fields])
    if isinstance(own := cast(Model, trade.model), LocalVol):
        trade = trade._replace(model=shifted(backend, own, trade.contract.expiry))
    elif isinstance(model, Futures | SeveralAssets):
        trade = _complete(backend, trade)
    return Batch(backend, trade, shape)


def _working_size(trade: Trade, shape: tuple[int, ...]) -> int:
    """About how many numbers a batch's Greeks take, with what a ladder copies of its schedules."""

    def series(part: Record) -> int:
        return sum(math.prod(x.shape[x.ndim - axes :]) for _, x, axes in leaves(part) if axes)

    rows, results = math.prod(shape), 16 + 2 * trade.assets() ** 2 + series(trade.model)
    return rows * results + min(rows * series(trade.contract), MOST_REPEATED)


def on_worker(batch: Batch, others: Sequence[Leaf] = ()) -> Batch:
    """The batch on the back end that does its work best: NumPy, for JAX's arrays on a CPU."""
    backend, trade, shape = batch

    def arrays() -> Iterator[Array]:  # most back ends never look
        yield from (field.value for field in (*trade.fields(), *others))

    if (worker := backend.worker(arrays())) is backend:
        return batch
    if isinstance(model := trade.model, ShiftedLocalVol) and isinstance(model.local, VolFunction):
        function, one = model.local, backend.xp.ones_like(trade.contract.expiry, shape=(1, 1))
        if not backend.is_concrete(backend.asarray(function(one, one))):
            return batch
        own = VolFunction(function=lambda *places: function(*map(backend.asarray, places)))
        trade = trade._replace(model=model._replace(local=own))
    moved = trade.replace_fields(worker.asarray(field.value) for field in trade.fields())
    return Batch(worker, moved, shape)


def _complete(backend: Backend, trade: Trade) -> Trade:
    """Give a basket its one fixing at expiry, and each asset or future its own vol and dividend."""
    xp, (contract, model, target) = backend.xp, trade

    def one_each(model: M, count: int, *names: str) -> M:
        given = {name: getattr(model, name) for name in names}
        return model._replace(
            **{name: xp.broadcast_to(x, (*x.shape[:-1], count)) for name, x in given.items()}
        )

    def with_vols(own: M) -> M:
        if not isinstance(own, Futures) or smiles(own):
            return own
        return one_each(own, own.times.shape[-1], "vols")

    with backend.context():
        if isinstance(contract, Basket) and contract.averaging is None:
            fixing = Discrete(times=xp.reshape(contract.expiry, (*contract.expiry.shape, 1)))
            contract = contract._replace(averaging=fixing)
        if isinstance(model, MultiBlackScholes):
            model = one_each(model, trade.assets(), "vol", "dividend")
        elif isinstance(model, Correlated):
            model = model._replace(models=tuple(map(with_vols, model.models)))
        return Trade(contract, with_vols(model), target)


def padded(contract: C, xp: Namespace = np) -> C:
    """With fixings of no weight added to a schedule of `xp`'s arrays, up to one of a few lengths.

    Each length is recorded as a program of its own, which takes as long as thousands of prices.
    """
    schedule = contract.averaging
    if not isinstance(schedule, Discrete) or schedule.past_fixings is not None:
        return contract
    series = (part for part in (schedule.times, schedule.weights) if part is not None)
    if (length := schedule.times.shape[-1]) not in _PADDED or not all(
        isinstance(part, xp.ndarray) for part in series
    ):
        return contract
    unit = 1 << (length.bit_length() - 2)
    numbers = xp.arange(-(-length // unit) * unit)
    rows = xp.minimum(numbers, length - 1)
    given = (
        schedule.times.dtype.type(1) if schedule.weights is None else schedule.weights[..., rows]
    )
    weights = xp.where(numbers < length, given, schedule.times.dtype.type(0))
    schedule = schedule._replace(times=schedule.times[..., rows], weights=weights)
    return cast(C, contract._replace(averaging=schedule))
