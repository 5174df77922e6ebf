"""Fit a model's parameters to quoted prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from asian_xp_backends import Backend, BackendName

from .._batches import as_batch, on_worker
from .._fields import (
    ArrayLike,
    Numbers,
    Record,
    record,
    seed_fields,
    whole_number,
)
from .._solving import Method
from ..contracts import Contract
from ..errors import AccuracyWarning, InputError, held_warnings, warn
from ..models import Model
from ._problem import Problem
from ._unknowns import Floats, unknowns_of

M = TypeVar("M", bound=Model)


@dataclass(frozen=True, kw_only=True)
class Calibration(Generic[M]):
    """A fitted model, as `calibrate` returns it.

    Attributes
    ----------
    model : Model
        The starting model, with the best values found for the fields that were fitted.
    residuals : numpy.ndarray
        That model's prices less the quotes, with the batch shape. They are not weighted.
    converged : bool
        Whether the search ended at a minimum. That may be a local one, and the fit may still be
        poor, so read the residuals too.
    message : str
        Why the search ended.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=[90.0, 110.0], expiry=1.0)
    >>> start = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.2)
    >>> fit = ax.calibrate(option, start, [16.6, 5.6], fields=["vol"])
    >>> print(round(fit.model.vol, 3), fit.residuals.round(2), fit.converged)
    0.297 [-0.12  0.06] True
    """

    model: M
    residuals: Floats
    converged: bool
    message: str


@record
class _Quotes(Record):
    price: Numbers
    weights: Numbers


@dataclass(frozen=True)
class _Limit:
    max_evaluations: int

    def __post_init__(self) -> None:
        whole_number(self, "max_evaluations", 1, 100_000)


def calibrate(
    contract: Contract,
    model: M,
    price: ArrayLike,
    *,
    fields: Sequence[str],
    weights: ArrayLike | None = None,
    method: Method | None = None,
    max_evaluations: int = 200,
    backend: BackendName | Backend | None = None,
) -> Calibration[M]:
    """Fit some fields of a model to quoted prices, by least squares.

    The search is SciPy's trust-region method, on this library's derivatives. Each field stays in
    its range. It cannot be traced by JAX.

    Parameters
    ----------
    contract : FixedStrikeAsian or FloatingStrikeAsian or MultiLegAsian or Basket
        The quoted options, as a batch. A plain European option is an average of one fixing.
    model : Model
        Where the search starts. It may be any model but one with a surface of vols.
    price : array_like
        The quotes, with the batch shape. They are prices, and not vols.
    fields : list of str
        The names of the fields to fit, such as "vol_of_vol". A jump's parameter is named as
        "intensity" or "jumps.intensity". "jumps" names all of them, and a curve's name all of its
        levels. Each field has one value for the whole batch.
    weights : array_like, optional
        What each residual is multiplied by, before it is squared. One over each quote's vega makes
        the fit about even in implied vol. A quote of weight 0 is left out, and may be NaN.
    method : Method, optional
        How to compute the prices. The default is the same as for `price`.
    max_evaluations : int, default 200
        How many times the search may price the batch.
    backend : str, optional
        Where to compute: "numpy", "cupy" or "jax". By default this follows the input arrays.

    Returns
    -------
    Calibration
        The fitted `model`, its `residuals`, and whether the search `converged`.

    Raises
    ------
    InputError
        If the input is invalid, or there are fewer quotes than numbers to fit.

    Warns
    -----
    AccuracyWarning
        If the search has not converged.

    Examples
    --------
    >>> puts = ax.FixedStrikeAsian(strike=[80, 90, 100, 110], expiry=1.0, call=False,
    ...                            averaging=ax.Discrete(times=[1.0]))
    >>> start = ax.Heston(spot=100.0, rate=0.03, variance=0.04, reversion=1.5,
    ...                   long_variance=0.04, vol_of_vol=0.3, correlation=-0.3)
    >>> fit = ax.calibrate(puts, start, [1.62, 3.13, 5.73, 10.25],
    ...                    fields=["vol_of_vol", "correlation"])
    >>> print(round(fit.model.vol_of_vol, 1), round(fit.model.correlation, 1), fit.converged)
    0.5 -0.8 True
    """
    from scipy.optimize import least_squares  # it is slow to import

    limit = _Limit(max_evaluations).max_evaluations
    quotes = _Quotes(price=price, weights=1.0 if weights is None else weights)
    seeds = seed_fields(method)
    batch = on_worker(as_batch(contract, model, backend, quotes, seeds), seeds)  # type: ignore[arg-type]
    if not all(batch.backend.is_concrete(field.value) for field in batch.trade.fields()):
        raise InputError("calibrate cannot be traced by JAX. Call it outside jit, vmap and grad.")
    problem = Problem(batch, unknowns_of(batch.backend, model, fields), method)
    with held_warnings():
        problem.prices(problem.start)  # a fault in the start is the user's, and is raised
        found = least_squares(
            problem.residuals,
            problem.inner_start(),
            problem.jacobian,
            (problem.lows, problem.highs),
            x_scale="jac",
            gtol=None,
            max_nfev=limit,
        )
    values, errors = problem.prices(found.x)
    doubt = problem.doubt(found, errors, limit)
    if doubt:
        warn(AccuracyWarning(f"calibrate has not converged: {doubt}"))
    return Calibration(
        model=problem.with_values(model, found.x, lambda x: x if x.ndim else float(x)),
        residuals=(values - problem.quotes).reshape(batch.shape),
        converged=not doubt,
        message=doubt or "no small change in the fields would improve the fit.",
    )
