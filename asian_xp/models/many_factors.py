"""Models with several random factors: a strip of futures, or several assets."""

from __future__ import annotations

from collections.abc import Sequence

from asian_xp_backends import Array

from .._fields import Numbers, NumbersOr, Record, record
from ..curves import VolSurface, ZeroCurve
from ..errors import InputError
from .one_asset import Black, BlackScholes

MAX_ASSETS = 2_000
MAX_MODELS = 100


@record
class Futures(Record):
    """A strip of lognormal futures, each with its own vol.

    Each fixing follows the first future that has not yet rolled. It is an error for a contract to
    need a price after the last roll.

    Parameters
    ----------
    times : array_like of shape (..., n)
        When each future rolls, in years from today. The times must increase. Future `i` gives the
        fixings up to and including `times[..., i]`.
    prices : array_like of shape (..., n)
        Today's futures prices, which must be above zero.
    vols : float or array_like of shape (..., n) or VolSurface
        Each future's own annual vol, as a decimal. One number applies to every future. A surface
        is read at each future's own time.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal. It is used only to discount.
    decay : array_like, default 0.0
        How quickly futures come apart. Two of them have the correlation
        `exp(-decay * abs(times[i] - times[j]))`, so by default they all move together.

    Examples
    --------
    A month's average, over the roll from a future with a vol of 60% to one with 40%:

    >>> strip = ax.Futures(times=[0.55, 0.63], prices=[80.0, 78.5], vols=[0.6, 0.4], rate=0.04)
    >>> month = ax.Discrete.evenly(21, start=0.5, end=0.58)
    >>> option = ax.FixedStrikeAsian(strike=80.0, expiry=0.58, averaging=month)
    >>> print(ax.price(option, strip).value.round(2))
    11.46
    """

    times: Numbers
    prices: Numbers
    vols: NumbersOr[VolSurface]
    rate: NumbersOr[ZeroCurve]
    decay: Numbers = 0.0

    _series = ("times", "prices")

    def _axes(self, name: str) -> int:
        return getattr(self.vols, "ndim", 0) > 0 if name == "vols" else super()._axes(name)

    def _check_shapes(self) -> None:
        super()._check_shapes()
        count = self.times.shape[-1]
        if self._axes("vols") and (length := vars(self)["vols"].shape[-1]) not in (1, count):
            raise InputError(
                f"vols has {length} entries along its last axis, but times has {count} futures. "
                "Give one for each future, or one number for all."
            )


@record
class MultiBlackScholes(Record):
    """A model of several correlated lognormal spots, each with a flat vol and dividend yield.

    Parameters
    ----------
    spot : array_like of shape (..., assets)
        Today's prices, which must be above zero. There may be up to 2,000 assets.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal. All the assets share it.
    vol : float or array_like of shape (..., assets)
        The annual vols, as decimals. One number applies to every asset.
    correlation : float or array_like of shape (..., assets, assets)
        The correlation matrix, which must be symmetric and positive semi-definite. One number
        applies to every pair of assets, and a one-dimensional array is a batch of such numbers.
    dividend : float or array_like of shape (..., assets), default 0.0
        The continuously compounded dividend yields. One number applies to every asset.

    Examples
    --------
    >>> matrix = [[1.0, 0.5], [0.5, 1.0]]
    >>> model = ax.MultiBlackScholes(spot=[100, 96], rate=0.05, vol=[0.2, 0.3], correlation=matrix)
    >>> basket = ax.Basket(weights=[0.5, 0.5], strike=100.0, expiry=1.0)
    >>> print(ax.price(basket, model).value.round(2))
    9.85
    """

    spot: Numbers
    rate: NumbersOr[ZeroCurve]
    vol: Numbers
    correlation: Numbers
    dividend: Numbers = 0.0

    _series = ("spot",)

    def _axes(self, name: str) -> int:
        dimensions = getattr(self.__dict__[name], "ndim", 0)
        if name == "correlation":
            return 2 if dimensions >= 2 else 0
        return name != "rate" and dimensions > 0

    def _check_shapes(self) -> None:
        super()._check_shapes()
        assets = self.spot.shape[-1]
        if assets > MAX_ASSETS:
            raise InputError(f"spot has {assets:,} assets, and the limit is {MAX_ASSETS:,}.")
        for name in ("vol", "dividend"):
            if self._axes(name) and (length := getattr(self, name).shape[-1]) not in (1, assets):
                raise InputError(
                    f"{name} has {length} entries along its last axis, but spot has {assets} "
                    "assets. Give one for each asset, or one number for all."
                )
        _check_correlation(self.correlation, assets, f"spot has {assets} assets")


@record
class Correlated(Record):
    """A model of several correlated assets, each with its own model and curves.

    Parameters
    ----------
    models : sequence of BlackScholes, Black or Futures
        From 1 to 100 assets. Their fields broadcast into the batch.
    correlation : float or array_like of shape (..., assets, assets)
        The correlation of the assets' moves at each instant, given as for `MultiBlackScholes`.
        For a strip that has a `decay`, it is that of the
        [front of the strip](commodities.md#correlation-between-strips).
    rate : array_like or ZeroCurve, optional
        The rate of the payoff's currency, which discounts. The default is the first model's.

    Examples
    --------
    >>> brent = ax.Futures(times=[0.3, 0.6], prices=[82.4, 81.8], vols=[0.33, 0.32], rate=0.04)
    >>> wti = ax.Black(forward=78.0, rate=0.04, vol=0.36)
    >>> model = ax.Correlated(models=[brent, wti], correlation=0.95)
    >>> print(ax.price(ax.Basket(weights=[1, -1], strike=4.0, expiry=0.5), model).value.round(2))
    2.33
    """

    models: Sequence[BlackScholes | Black | Futures]
    correlation: Numbers
    rate: NumbersOr[ZeroCurve | None] = None

    _lists = (("models", MAX_MODELS),)

    def _axes(self, name: str) -> int:
        return 2 * (name == "correlation" and getattr(self.correlation, "ndim", 0) >= 2)

    def _check_shapes(self) -> None:
        _check_correlation(self.correlation, len(self.models), f"models has {len(self.models)}")


def _check_correlation(correlation: Array, assets: int, count: str) -> None:
    if getattr(correlation, "ndim", 0) >= 2 and correlation.shape[-2:] != (assets, assets):
        raise InputError(
            f"correlation has shape {tuple(correlation.shape)}, but {count}. "
            f"Give a {assets} by {assets} matrix, or one number for every pair."
        )
