"""Put a contract and a model on one back end, as arrays of one float type."""

from collections.abc import Sequence
from typing import NamedTuple, cast

from asian_xp_backends import Array, Arrays, Backend

from .._fields import Leaf, batch_shape, choose_backend, choose_float_type
from ..contracts import Basket, Contract, Discrete
from ..errors import InputError
from ..models import LocalVol, Model, MultiBlackScholes
from .local_vol import shifted
from .trade import BatchModel, TargetPrice, Trade, ValuationTime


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
    check_contract(contract)
    if not isinstance(model, Model):
        raise InputError(
            "model must be a BlackScholes, a Black, a LocalVol or a MultiBlackScholes; "
            f"got a {type(model).__name__}."
        )
    if isinstance(contract, Basket) != isinstance(model, MultiBlackScholes):
        raise InputError(
            f"a {type(contract).__name__} cannot be priced under a {type(model).__name__}. "
            "A Basket needs a MultiBlackScholes, and the others a model of one asset."
        )
    trade = Trade(contract, cast(BatchModel, model), target)
    fields = trade.fields()
    shape = batch_shape(fields)
    backend = choose_backend([*others, *fields], choice)
    dtype = choose_float_type(backend, fields)
    trade = trade.replace_fields(backend.asarray(field.value, dtype) for field in fields)
    if isinstance(own := cast(Model, trade.model), LocalVol):
        trade = trade._replace(model=shifted(backend, own, trade.contract.expiry))
    elif isinstance(trade.contract, Basket):
        trade = _complete(backend, trade, trade.contract)
    return Batch(backend, trade, shape)


def check_contract(contract: object) -> None:
    if not isinstance(contract, Contract):
        raise InputError(
            "contract must be a FixedStrikeAsian, a FloatingStrikeAsian, a Basket or a "
            f"TradedAccount; got a {type(contract).__name__}. "
            "For many contracts, give one of them array fields."
        )


def _complete(backend: Backend, trade: Trade, basket: Basket) -> Trade:
    """Give a basket its one fixing at expiry, and each asset its own vol and dividend."""
    model, assets = trade.model, trade.assets()
    if basket.weights.shape[-1] != assets:
        raise InputError(
            f"weights has {basket.weights.shape[-1]} entries along its last axis, but spot has "
            f"{assets} assets. Give one weight for each asset."
        )
    with backend.context():
        if basket.averaging is None:
            fixing = Discrete(times=backend.xp.reshape(basket.expiry, (*basket.expiry.shape, 1)))
            basket = basket._replace(averaging=fixing)
        fields = dict(vars(model))
        for name in ("vol", "dividend"):
            fields[name] = backend.xp.broadcast_to(fields[name], (*fields[name].shape[:-1], assets))
    return Trade(basket, MultiBlackScholes._trusted(**fields), trade.target)


def sort_fixings(batch: Batch) -> Batch:
    backend, trade, shape = batch
    schedule = trade.contract.averaging
    if not isinstance(schedule, Discrete):
        return batch
    xp, times = backend.xp, schedule.times
    unsorted = times[..., 1:] < times[..., :-1]
    if backend.is_concrete(unsorted) and not backend.any(unsorted):
        return batch

    def sort(*series: Array) -> Arrays:
        order = xp.argsort(series[0], axis=-1)
        return tuple(xp.take_along_axis(part, order, axis=-1) for part in series)

    series = [times] if schedule.weights is None else xp.broadcast_arrays(times, schedule.weights)
    names = ("averaging.times", "averaging.weights")
    ordered = (
        sort(*series) if backend.is_concrete(unsorted) else backend.when(unsorted, sort, *series)
    )
    fresh = dict(zip(names, ordered, strict=False))
    values = (fresh.get(name, value) for name, value, _ in trade.fields())
    return Batch(backend, trade.replace_fields(values), shape)
