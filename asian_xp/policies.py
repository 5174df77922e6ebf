"""What the holder of an option with a choice does best to do."""

from __future__ import annotations

from asian_xp_backends import Array, Arrays, Backend, BackendName

from ._batches import Trade, ValuationTime, as_batch
from ._dispatch import dispatch
from ._fields import ArrayLike
from ._solving import Calculation, Method, Pricer, Solution
from .contracts import Asian, FixedStrikeAsian, FloatingStrikeAsian, TradedAccount
from .errors import InputError
from .models import Model
from .pricing import Result


def optimal_position(
    contract: TradedAccount,
    model: Model,
    method: Method | None = None,
    *,
    backend: BackendName | Backend | None = None,
) -> Array:
    """Find the best position to hold today in a traded account.

    The best position is always one of the contract's two limits. To find it for another time or
    state, change the contract's `expiry` and `account`.

    Parameters
    ----------
    contract : TradedAccount
        The option, with the account's value today.
    model : BlackScholes or Black
        The market, which must have flat inputs and no curves.
    method : HJB, optional
        The solver. The default is `HJB()`.
    backend : str, optional
        Where to compute: "numpy", "cupy" or "jax". By default this follows the input arrays.

    Returns
    -------
    array
        The number of units of the underlying to hold, with the batch shape.

    Raises
    ------
    InputError
        If the input is invalid, or the contract is not a `TradedAccount`.

    Warns
    -----
    AccuracyWarning
        If the option's price misses the method's tolerance.

    Examples
    --------
    The holder of this passport option should be long after a loss, and short after a gain:

    >>> passport = ax.TradedAccount(expiry=1.0, account=[-10, 10])
    >>> print(ax.optimal_position(passport, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)))
    [ 1. -1.]
    """
    if not isinstance(contract, TradedAccount):
        raise InputError(f"contract must be a TradedAccount; got a {type(contract).__name__}.")
    batch = as_batch(contract, model, backend)
    return batch.backend.delivered(dispatch(batch, method, _PolicyCalculation())[1:2])[0]


def exercise_boundary(
    contract: FixedStrikeAsian | FloatingStrikeAsian,
    model: Model,
    method: Method | None = None,
    *,
    time: ArrayLike = 0.0,
    backend: BackendName | Backend | None = None,
) -> Result:
    """Find the average so far at which it becomes best to exercise early.

    Exercise a fixed-strike call or a floating-strike put when the average is at or above the
    boundary. Exercise the other two kinds when it is at or below the boundary.

    Parameters
    ----------
    contract : FixedStrikeAsian or FloatingStrikeAsian
        The option, which must have an `exercise`.
    model : BlackScholes or Black or LocalVol
        The market. Its spot is taken as the price at `time`.
    method : PDE2D, optional
        The solver. The default is `PDE2D()`.
    time : array_like, default 0.0
        When the decision is made, in years from today and no later than expiry. It broadcasts
        into the batch, so a row of times and a column of spots give a whole surface.
    backend : str, optional
        Where to compute: "numpy", "cupy" or "jax". By default this follows the input arrays.

    Returns
    -------
    Result
        The boundary in `value`, in the units of the price, and its estimated error in `error`.
        Both have the batch shape. The boundary is NaN where exercise is not allowed, or is not
        best at any average within about three standard deviations of the spot and the strike.

    Raises
    ------
    InputError
        If the input is invalid, or the contract has no early exercise.

    Examples
    --------
    This call can be exercised after six months, but not after three:

    >>> quarterly = ax.Discrete.evenly(4, end=1.0)
    >>> option = ax.FixedStrikeAsian(
    ...     strike=100.0, expiry=1.0, averaging=quarterly, exercise=ax.Bermudan(times=[0.5])
    ... )
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> print(ax.exercise_boundary(option, model, time=[0.25, 0.5]).value.round(1))
    [  nan 105.2]
    """
    if not isinstance(contract, Asian) or contract.exercise is None:
        raise InputError("the contract has no early exercise. Give it exercise=American(), say.")
    batch = as_batch(contract, model, backend, ValuationTime(time=time))
    value, error = batch.backend.delivered(dispatch(batch, method, _PolicyCalculation())[1:])
    return Result(value=batch.backend.constant(value), error=error)


class _PolicyCalculation(Calculation):
    gives_price = False

    def __call__(self, backend: Backend, trade: Trade, pricer: Pricer) -> tuple[Arrays, Solution]:
        solution = pricer(backend, trade)
        return (solution.value, solution.policy, solution.error), solution
