"""What the holder of an option with a choice does best to do."""

from __future__ import annotations

from asian_xp_backends import Array, Arrays, Backend

from ._batch import Trade, as_batch
from ._dispatch import dispatch
from ._method import Job, Method, Quote, Quoter
from .contracts import TradedAccount
from .errors import InputError
from .models import Model


def optimal_position(
    contract: TradedAccount,
    model: Model,
    method: Method | None = None,
    *,
    backend: str | Backend | None = None,
) -> Array:
    """The number of units to hold today. For other times and states, vary `expiry` and `account`.

    >>> import asian_xp as ax
    >>> passport = ax.TradedAccount(expiry=1.0, account=[-10, 10])
    >>> ax.optimal_position(passport, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3))
    array([ 1., -1.])
    """
    if not isinstance(contract, TradedAccount):
        raise InputError(f"contract must be a TradedAccount; got a {type(contract).__name__}.")
    return dispatch(as_batch(contract, model, backend), method, _PolicyJob())[1]


class _PolicyJob(Job):
    priced = False

    def __call__(self, backend: Backend, trade: Trade, quoter: Quoter) -> tuple[Arrays, Quote]:
        quote = quoter(backend, trade)
        return (quote.value, quote.policy), quote
