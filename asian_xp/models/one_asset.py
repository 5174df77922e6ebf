"""Models in which one random factor moves one asset."""

from __future__ import annotations

from collections.abc import Callable, Hashable

from asian_xp_backends import Array

from .._fields import Numbers, NumbersOr, Record, record
from ..curves import CashDividends, ForwardCurve, LocalVolSurface, VolCurve, VolSurface, ZeroCurve
from ..errors import InputError


@record
class BlackScholes(Record):
    """A model of one asset whose spot price is lognormal.

    Parameters
    ----------
    spot : array_like
        Today's price, which must be above zero.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal: 0.05 is 5% a year.
    vol : array_like or VolCurve or VolSurface
        The annual vol, as a decimal: 0.3 is 30%.
    dividend : array_like or ZeroCurve, default 0.0
        The continuously compounded dividend yield. For a currency, it is the foreign rate.
    cash_dividends : CashDividends, optional
        Dividends that are known sums of money, besides the yield.

    Examples
    --------
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=[0.2, 0.3], dividend=0.02)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model).value.round(2))
    [5.18 7.37]
    """

    spot: Numbers
    rate: NumbersOr[ZeroCurve]
    vol: NumbersOr[VolCurve | VolSurface]
    dividend: NumbersOr[ZeroCurve] = 0.0
    cash_dividends: CashDividends | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cash_dividends, CashDividends | None):
            raise InputError(
                "cash_dividends must be a CashDividends(times=, amounts=); "
                f"got {self.cash_dividends!r}."
            )
        super().__post_init__()


@record
class Black(Record):
    """A model of lognormal futures prices, which all move together.

    Parameters
    ----------
    forward : array_like or ForwardCurve
        Today's futures price, which must be above zero, or a strip of such prices.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal. It is used only to discount.
    vol : array_like or VolCurve or VolSurface
        The annual vol, as a decimal: 0.3 is 30%.

    Examples
    --------
    >>> model = ax.Black(forward=70.0, rate=0.05, vol=0.3)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=70.0, expiry=1.0), model).value.round(2))
    4.59
    """

    forward: NumbersOr[ForwardCurve]
    rate: NumbersOr[ZeroCurve]
    vol: NumbersOr[VolCurve | VolSurface]


@record
class Bachelier(Record):
    """A model of normal futures prices, which all move together and may be negative.

    Parameters
    ----------
    forward : array_like or ForwardCurve
        Today's futures price or differential, of either sign, or a strip of such prices.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal. It is used only to discount.
    vol : array_like or VolCurve
        The annual vol, in the units of the price: 9.0 is a standard deviation of 9 in a year.

    Examples
    --------
    >>> model = ax.Bachelier(forward=-3.5, rate=0.04, vol=9.0)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=-5.0, expiry=1.0), model).value.round(2))
    2.79
    """

    forward: NumbersOr[ForwardCurve]
    rate: NumbersOr[ZeroCurve]
    vol: NumbersOr[VolCurve]


@record
class VolFunction(Record):
    """Keeps a function out of a pytree's leaves."""

    function: Callable[[Array, Array], Array]
    samples: Hashable = None
    """Some of its values, so that compiled code is not reused once they have changed."""

    _static = ("function", "samples")

    def __call__(self, time: Array, spot: Array) -> Array:
        return self.function(time, spot)


@record
class LocalVol(Record):
    """A model of one asset whose vol depends on time and on the price itself.

    Parameters
    ----------
    spot : array_like
        Today's price, which must be above zero.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal: 0.05 is 5% a year.
    vol : LocalVolSurface or callable
        The instantaneous annual vol, as a decimal. A function is called as `vol(time, spot)`.
        It must work elementwise on the back end's arrays, and it serves the whole batch.
    dividend : array_like or ZeroCurve, default 0.0
        The continuously compounded dividend yield. For a currency, it is the foreign rate.
    breaks : array_like of shape (..., n), optional
        The times, in years from today, at which the vol changes suddenly, such as the start and
        end of an announcement. The library also scans a function for such times, but the scan
        can miss an event that lasts under five minutes.

    Examples
    --------
    >>> model = ax.LocalVol(spot=100.0, rate=0.05, vol=lambda time, spot: 3.0 / np.sqrt(spot))
    >>> print(ax.price(ax.FixedStrikeAsian(strike=110.0, expiry=1.0), model).value.round(1))
    3.9
    """

    spot: Numbers
    rate: NumbersOr[ZeroCurve]
    vol: LocalVolSurface | VolFunction | Callable[[Array, Array], Array]
    dividend: NumbersOr[ZeroCurve] = 0.0
    breaks: NumbersOr[None] = None

    _series = ("breaks",)

    def __post_init__(self) -> None:
        if isinstance(self.breaks, list | tuple) and not self.breaks:
            self.__dict__["breaks"] = None
        if not isinstance(self.vol, LocalVolSurface | VolFunction):
            if not callable(self.vol):
                raise InputError(
                    "vol must be a LocalVolSurface, or a function of time and spot; got a "
                    f"{type(self.vol).__name__}. For a number or a VolCurve, use BlackScholes. "
                    "For a VolSurface, use LocalVol.from_implied."
                )
            self.__dict__["vol"] = VolFunction(function=self.vol)
        super().__post_init__()

    @classmethod
    def from_implied(cls, model: Record) -> LocalVol:
        """Make the local vol that reprices a model's smile, by Dupire's formula.

        Parameters
        ----------
        model : BlackScholes or Black or Futures
            Its vol must be a `VolSurface`. A strip of futures becomes
            [one price that steps at each roll](smiles.md#local-vol), so `decay` is not used.

        Returns
        -------
        LocalVol
            It has the same forwards and discount factors, and its `vol` is a `LocalVolSurface`.

        Warns
        -----
        AccuracyWarning
            If the smile has an arbitrage, so that no local vol reprices it.

        Examples
        --------
        >>> smile = ax.VolSurface(times=[1.0], strikes=[80, 100, 120], vols=[[0.34, 0.3, 0.28]])
        >>> desk = ax.BlackScholes(spot=100.0, rate=0.05, vol=smile)
        >>> put = ax.FixedStrikeAsian(strike=90.0, expiry=1.0, call=False)
        >>> for model in (desk, ax.LocalVol.from_implied(desk)):
        ...     print(ax.price(put, model).value.round(2))
        2.3
        2.38
        """
        from .._solving.dupire import local_vol_model  # it is built on the models

        return local_vol_model(model)
