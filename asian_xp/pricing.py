"""Prices."""

from __future__ import annotations

from asian_xp_backends import Array, Backend, BackendName

from ._batches import as_batch
from ._dispatch import dispatch, in_one_call
from ._fields import Record, record, seed_fields
from ._solving import Calculation, Method
from .contracts import Contract
from .models import Model


@record
class Result(Record):
    """Values with an estimate of their errors, as `price` and `exercise_boundary` return them.

    Both are arrays on the back end that computed them. For one contract their shape is `()`.

    Attributes
    ----------
    value : array
        The prices, or the exercise boundary, with the batch shape.
    error : array
        The estimated absolute error of each value, in the same units and shape. It is the
        standard error for `MonteCarlo`, 0 for `ClosedForm`, and NaN for bounds and
        approximations, such as `MomentMatching`.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> result = ax.price(option, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3))
    >>> print(result.value.round(3), result.error < 1e-4)
    7.946 True
    """

    value: Array
    error: Array

    def __post_init__(self) -> None:
        """Results are arrays already."""


def price(
    contract: Contract,
    model: Model,
    method: Method | None = None,
    *,
    backend: BackendName | Backend | None = None,
) -> Result:
    """Price a contract, or a batch of contracts, under a model.

    Every numeric field of the contract and the model may be a number, a list or an array. The
    fields broadcast together as NumPy arrays do, and the resulting shape is the *batch shape*.
    The last axis of a schedule or a curve runs along its dates, and is not part of the batch.

    Parameters
    ----------
    contract : FixedStrikeAsian or FloatingStrikeAsian or MultiLegAsian or Basket or TradedAccount
        What is paid.
    model : Model
        How prices move, such as `BlackScholes`, `Futures` or `Heston`. A `Basket` needs a model of
        several assets, and a `MultiLegAsian` may have one. The others need a model of one asset.
    method : Method, optional
        How to compute the price. The default is `PDE()` for an arithmetic average and
        `ClosedForm()` for a geometric one, or `PDE2D()` with local vol, a barrier or early
        exercise. It is `Quadrature()` where there is more than one factor, as in a basket or a
        strip of futures, `ClosedForm()` under `Bachelier`, and `HJB()` for a traded account.
        `Heston` and `Levy` have `ADI()`, `Convolution()` and `Fourier()`, or with a barrier
        `MonteCarlo()`.
    backend : str, optional
        Where to compute: "numpy", "cupy" or "jax". By default this follows the input arrays, and
        is NumPy if there are none.

    Returns
    -------
    Result
        Today's prices in `value`, and their estimated errors in `error`. Both have the batch shape.

    Raises
    ------
    InputError
        If the input is invalid, or the method cannot price the contract.
    BackendUnavailableError
        If the back end cannot run on this machine.

    Warns
    -----
    AccuracyWarning
        If some prices miss the method's tolerance.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=[90, 100, 110], expiry=1.0)
    >>> result = ax.price(option, ax.BlackScholes(spot=100.0, rate=0.15, vol=0.3))
    >>> print(result.value.round(3))
    [16.513 10.21   5.73 ]

    A column of two vols against the row of three strikes gives a grid of prices:

    >>> ax.price(option, ax.BlackScholes(spot=100.0, rate=0.15, vol=[[0.2], [0.3]])).value.shape
    (2, 3)
    """
    found = (
        in_one_call(contract, model, method, Calculation()) if backend in (None, "numpy") else None
    )
    if found is None:
        batch = as_batch(contract, model, backend, others=seed_fields(method))
        found = batch.backend.delivered(dispatch(batch, method, Calculation()))
    value, error = found
    return Result(value=value, error=error)
