"""The one verb."""

from __future__ import annotations

import math

import numpy as np

from asian_xp_backends import Array, Backend

from ._batch import Batch, Trade, as_batch, sort_fixings
from ._checks import validate
from ._method import Method
from ._records import Record, record
from .analytic.closed_form import ClosedForm
from .contracts import Contract
from .errors import InputError
from .models import Model
from .pde.one_state import PDE


@record
class Result(Record):
    """Prices and their estimated absolute errors, each an array of the batch shape."""

    value: Array
    error: Array

    def __post_init__(self) -> None:
        """Results are arrays already."""


def price(
    contract: Contract,
    model: Model,
    method: Method | None = None,
    *,
    backend: str | Backend | None = None,
) -> Result:
    """Price a contract, or a batch of them, under a model.

    Numeric fields broadcast together. The default method is `PDE()`, or `ClosedForm()` for a
    geometric average. The back end follows the input arrays unless `backend` is "numpy", "cupy"
    or "jax".

    >>> import asian_xp as ax
    >>> option = ax.FixedStrikeAsian(strike=[90, 100, 110], expiry=1.0)
    >>> result = ax.price(option, ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3))
    >>> result.value.round(3)
    array([16.513, 10.21 ,  5.73 ])
    """
    batch = as_batch(contract, model, backend)
    method = choose_method(method, batch.trade)
    engine, xp = batch.backend, batch.backend.xp
    with engine.context():
        batch, bad = validate(batch)
        if math.prod(batch.shape) == 0:
            empty = xp.broadcast_to(xp.zeros_like(xp.sum(batch.trade.contract.expiry)), batch.shape)
            return Result(value=empty, error=empty)
        results = method._price(sort_fixings(batch))
        value, error = (xp.reshape(flat, batch.shape) for flat in results)
        if bad is None:
            require_finite(batch, value)
        else:
            value, error = xp.where(bad, math.nan, value), xp.where(bad, math.nan, error)
    return Result(value=value, error=error)


def choose_method(method: Method | None, trade: Trade) -> Method:
    if method is None:
        return ClosedForm() if trade.contract.averaging.geometric else PDE()
    if not isinstance(method, Method):
        raise InputError(f"method must be an object such as PDE() or ClosedForm(); got {method!r}.")
    if reason := method._refusal(trade):
        raise InputError(reason)
    return method


def require_finite(batch: Batch, value: Array) -> None:
    backend = batch.backend
    broken = ~backend.xp.isfinite(value)
    if backend.is_concrete(broken) and backend.any(broken):
        index = np.unravel_index(np.argmax(backend.to_numpy(broken)), batch.shape)
        where = f" at index {[int(i) for i in index]}" if index else ""
        raise InputError(f"the price{where} {OVERFLOW}")


OVERFLOW = (
    "overflows. Check that rate, dividend and vol are decimals (0.05 for 5%), "
    "and that times are in years."
)
