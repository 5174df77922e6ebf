"""The flat vol that gives a price."""

from __future__ import annotations

import dataclasses
import math
import warnings
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from asian_xp_backends import Array, Arrays, Backend, BackendName, Task

from ._batches import BY_LEGS, Batch, Kind, TargetPrice, Trade, as_batch, map_trades
from ._dispatch import dispatch
from ._fields import ArrayLike, positive, root, seed_fields, widen
from ._lowering.one_factor import largest_value, one_factor_sum
from ._lowering.sums.one_path import legs_sum, normal_sum
from ._solving import Calculation, Method, Pricer, Solution
from ._solving.vol_search import OfVol, rising, scan, secants, straighten
from .contracts import Asian, Basket, Contract, MultiLegAsian, TradedAccount
from .errors import ImpliedVolWarning, InputError, first_index
from .models import Affine, Bachelier, Black, BlackScholes, Futures, LocalVol, Model, SeveralAssets

MOST_VARIANCE = 25.0


class Reason(IntEnum):
    """Why `implied_vol` did or did not find a vol.

    `implied_vol(..., reasons=True)` returns these codes as an array of integers.

    Attributes
    ----------
    FOUND : int
        0: A vol was found. A price equal to the intrinsic value gives a vol of 0.
    TOO_LOW : int
        1: The price is below the no-arbitrage range, so every vol gives more.
    TOO_HIGH : int
        2: The price is above the no-arbitrage range, so every vol gives less.
    OUT_OF_REACH : int
        3: The price would need `vol^2 * time` to be above 25.
    UNDETERMINED : int
        4: The price does not depend on vol, or its time value is smaller than the pricing error.
    BAD_INPUT : int
        5: The input is invalid. This appears only under a JAX trace, where no error can be raised.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    >>> vols, codes = ax.implied_vol(option, model, price=[1.0, 8.0, 200.0], reasons=True)
    >>> [ax.Reason(code).name for code in codes]
    ['TOO_LOW', 'FOUND', 'TOO_HIGH']
    """

    FOUND = 0
    TOO_LOW = 1
    TOO_HIGH = 2
    OUT_OF_REACH = 3
    UNDETERMINED = 4
    BAD_INPUT = 5


EXPLANATIONS = {
    Reason.TOO_LOW: "is below the no-arbitrage range: every vol gives more",
    Reason.TOO_HIGH: "is above the no-arbitrage range: every vol gives less",
    Reason.OUT_OF_REACH: f"needs a total variance, vol^2 * time, above {MOST_VARIANCE:g}",
    Reason.UNDETERMINED: "does not settle the vol: its time value is lost in the pricing error",
}


def implied_vol(
    contract: Contract,
    model: Model,
    price: ArrayLike,
    method: Method | None = None,
    *,
    backend: BackendName | Backend | None = None,
    reasons: bool = False,
) -> Array:
    """Find the flat vol at which an Asian option is worth a given price.

    For a geometric average two vols can give the same price, and the lower one is returned.

    Parameters
    ----------
    contract : FixedStrikeAsian or FloatingStrikeAsian or MultiLegAsian
        The option, which must have no barrier and no early exercise.
    model : BlackScholes or Black or Bachelier or Futures or LocalVol or Heston or Levy
        The market. Its own vol, variance and jumps are ignored. Under `Futures` the result is one
        vol for every future, at the model's `decay`. Under `Bachelier` it is in the units of the
        price.
    price : array_like
        The option's price. It broadcasts into the batch with the other fields.
    method : Method, optional
        How to compute prices. The default is the same as for the function `price`.
    backend : str, optional
        Where to compute: "numpy", "cupy" or "jax". By default this follows the input arrays.
    reasons : bool, default False
        Whether to return a code for each contract in place of a warning.

    Returns
    -------
    vols : array
        Annual vols, as decimals, with the batch shape. They are NaN where no vol gives the price.
    codes : array of int
        The `Reason` for each result, with the batch shape. It is returned only with `reasons`.

    Raises
    ------
    InputError
        If the input is invalid, or the contract is not of a kind that is listed above.

    Warns
    -----
    ImpliedVolWarning
        If some prices have no implied vol, and `reasons` is False.
    AccuracyWarning
        If the prices at the vols that were found miss the method's tolerance.

    Examples
    --------
    >>> option = ax.FixedStrikeAsian(strike=[90, 100], expiry=1.0)
    >>> model = ax.BlackScholes(spot=100.0, rate=0.15, vol=0.2)
    >>> print(ax.implied_vol(option, model, price=[16.512910, 10.209829]).round(5))
    [0.3 0.3]
    """
    if isinstance(contract, Basket):
        raise InputError("a basket has a vol for each asset, so one price cannot imply them.")
    if isinstance(contract, TradedAccount):
        raise InputError("implied_vol takes Asian options only, and not a TradedAccount.")
    if isinstance(contract, Asian) and (contract.barrier or contract.exercise):
        raise InputError("implied_vol takes no barrier or early exercise.")
    if isinstance(model, LocalVol | Affine):
        model = BlackScholes(spot=model.spot, rate=model.rate, vol=0.0, dividend=model.dividend)
    if isinstance(contract, MultiLegAsian) and isinstance(model, SeveralAssets):
        raise InputError("the model has a vol for each asset, so one price cannot imply them.")
    batch = as_batch(
        contract, with_flat_vol(model, 0.0), backend, TargetPrice(price=price), seed_fields(method)
    )
    vol, code = dispatch(batch, method, _ImpliedVolCalculation())
    engine, xp = batch.backend, batch.backend.xp
    with engine.context():
        code = xp.astype(xp.where(xp.isnan(code), float(Reason.BAD_INPUT), code), xp.int32)
        failed = code != 0
        vol = xp.where(failed, math.nan, vol)
    if reasons:
        return engine.delivered((vol, code))
    if engine.any(failed):
        warnings.warn(_explain(engine.to_numpy(code)), ImpliedVolWarning, stacklevel=2)
    return engine.delivered((vol,))[0]


def with_flat_vol(model: Model, vol: float) -> Model:
    """For a model of one asset. Any other is left as it is."""
    if isinstance(model, Futures):
        return dataclasses.replace(model, vols=vol)
    one = isinstance(model, BlackScholes | Black | Bachelier)
    return dataclasses.replace(model, vol=vol) if one else model  # type: ignore[arg-type]


def _explain(codes: np.ndarray) -> str:
    parts = []
    for reason, text in EXPLANATIONS.items():
        if count := np.count_nonzero(flags := np.asarray(codes == reason)):
            more = f" (and {count - 1:,} more)" if count > 1 else ""
            parts.append(f"price{first_index(flags)}{more} {text}")
    return f"implied vol is NaN where {'; '.join(parts)}. Pass reasons=True for each one's reason."


class _ImpliedVolCalculation(Calculation):
    gives_price, searches = False, True

    def __call__(self, backend: Backend, trade: Trade, pricer: Pricer) -> tuple[Arrays, Solution]:
        xp = backend.xp
        size = trade.size()
        fixed = trade.replace_fields(backend.constant(field.value) for field in trade.fields())
        assert isinstance(trade.target, TargetPrice)
        price = trade.target.price
        target = widen(backend, backend.constant(price), size)

        def value(vol: Array) -> Array:
            return pricer(backend, at_vol(fixed, vol)).value

        gain, ceiling, size_of_sum, unit, horizon, most = _limits(backend, fixed, target)
        rounding = 8 * float(xp.finfo(target.dtype).eps) * (size_of_sum + xp.abs(target))

        miss: OfVol
        if trade.kind() is Kind.GEOMETRIC:
            floor = value(xp.zeros_like(target))
            start = scan(backend, value, target, floor, most)
            direction = xp.where(target < floor, -xp.ones_like(target), 1.0)
            missed = start.low >= most
            too_low, too_high = missed & (target < floor), missed & (target >= floor)
            flat = horizon <= 0

            def signed(vol: Array) -> Array:
                return direction * (value(vol) - target)

            miss = signed
        else:
            floor = xp.maximum(gain, 0.0)
            too_low, too_high = target < floor - rounding, target > ceiling + rounding
            flat = ceiling <= floor + rounding
            goal = straighten(xp, target - floor, gain)
            guess = xp.minimum(goal * xp.sqrt(3 / positive(xp, horizon)) / unit, most / 2)
            miss, start = rising(xp, value, target, floor, gain, guess, most)

        at_floor = xp.abs(target - floor) <= rounding
        too_low, too_high = too_low & ~at_floor, too_high & ~at_floor
        idle = too_low | too_high | at_floor | flat
        start = start._replace(vol=xp.where(idle, 0.0, start.vol), going=~idle)
        vol = secants(backend, miss, start)

        solution = pricer(backend, at_vol(fixed, vol))
        code = xp.zeros_like(target)
        error = xp.where(xp.isnan(solution.error), 0.0, solution.error)
        off = ~(xp.abs(solution.value - target) <= 2 * error + 64 * rounding + 1e-10 * unit)
        for flags, reason in (
            (off | (vol >= 0.999 * most), Reason.OUT_OF_REACH),
            (flat | (~at_floor & (xp.abs(target - floor) < error)), Reason.UNDETERMINED),
            (too_high, Reason.TOO_HIGH),
            (too_low, Reason.TOO_LOW),
        ):
            code = xp.where(flags, float(reason), code)

        vol = backend.implicit_root(
            lambda vol: pricer(backend, at_vol(trade, vol), solution.layout).value - price, vol
        )
        # Where there is no vol, there is no price to warn of or to refine.
        diagnostics = tuple(
            xp.where(code == Reason.OUT_OF_REACH.value, xp.zeros_like(v), v)
            for v in solution.diagnostics
        )
        return (vol, code), solution._replace(diagnostics=diagnostics)


class _Limits(NamedTuple):
    gain: Array
    """The payoff's value if it were always exercised."""
    ceiling: Array
    size: Array
    """Of what is summed to make the gain."""
    unit: Array
    """At the money, the time value is in proportion to `unit * vol * sqrt(horizon / 3)`."""
    horizon: Array
    most: Array
    """The highest vol to try."""


def _limits(backend: Backend, trade: Trade, target: Array) -> _Limits:
    xp, one = backend.xp, backend.xp.ones_like(target)
    trade = at_vol(trade, one)  # so that variance is time
    if trade.kind() is Kind.NORMAL:
        mean, variance, _, discount = normal_sum(backend, trade)
        gain, unit = discount * mean, discount * positive(xp, root(xp, variance))
        ceiling = xp.where(variance > 0, math.inf, xp.maximum(gain, 0.0))
        most = 10 * (xp.abs(target) + xp.abs(gain)) / unit + 1
        return _Limits(gain, ceiling, 8 * xp.abs(gain), unit, 3 * one, most)
    terms = (legs_sum if trade.kind() in BY_LEGS else one_factor_sum)(backend, trade)
    horizon = xp.max(xp.where(terms.amounts != 0, terms.variance, 0.0), axis=0)
    unit, total = terms.spot * terms.discount, xp.sum(terms.amounts, axis=0)
    gain, ceiling = (
        unit * terms.sign * (total + terms.constant),
        unit * largest_value(backend, terms),
    )
    size = unit * (
        xp.sum(xp.abs(terms.amounts), axis=0) if trade.kind() in BY_LEGS else xp.abs(total)
    )
    return _Limits(
        gain, ceiling, size, unit, horizon, xp.sqrt(MOST_VARIANCE / positive(xp, horizon))
    )


def _ceiling(backend: Backend, _: Task, trade: Trade) -> Arrays:
    zero = backend.xp.zeros_like(widen(backend, trade.contract.expiry, trade.size()))
    return (_limits(backend, trade, zero).ceiling + zero,)


def ceilings(batch: Batch) -> Array:
    """The prices that no vol can exceed. They need no solve."""
    return map_trades(batch, Task(_ceiling, None, 16 * (batch.trade.length() + 18)))[0]


def at_vol(trade: Trade, vol: Array, batch_first: bool = False) -> Trade:
    """A strip's `vols` are zero, and every one of them takes `vol`."""
    fields, each = trade.fields(), vol[..., None] if batch_first else vol
    return trade.replace_fields(
        vol if name == "vol" else each + value if name == "vols" else value
        for name, value, _ in fields
    )
