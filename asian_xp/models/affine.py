"""Models of one asset with stochastic vol or jumps, whose transforms are known in closed form."""

from __future__ import annotations

from typing import ClassVar

from .._fields import NOT_NEGATIVE, Numbers, NumbersOr, Range, Record, record
from ..curves import ZeroCurve
from ..errors import InputError
from .jumps import LAWS, Jumps, MertonJumps

VARIANCES = ("variance", "long_variance")
"""The fields of a `Heston` that are the square of a vol."""


@record
class Heston(Record):
    """A model of one asset whose variance moves at random. With jumps, it is Bates's model.

    The variance follows `dv = reversion * (long_variance - v) dt + vol_of_vol * sqrt(v) dW`.

    Parameters
    ----------
    spot : array_like
        Today's price, which must be above zero.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal: 0.05 is 5% a year.
    variance : array_like
        Today's variance, which is the square of the vol: 0.04 is a vol of 20%.
    reversion : array_like
        The speed, per year, at which the variance returns to `long_variance`.
    long_variance : array_like
        The mean of the variance in the long run.
    vol_of_vol : array_like
        The size of the variance's moves. Feller's condition need not hold.
    correlation : array_like
        Between the moves of the price and of the variance, from -1 to 1.
    dividend : array_like or ZeroCurve, default 0.0
        The continuously compounded dividend yield. For a currency, it is the foreign rate.
    jumps : MertonJumps, optional
        Jumps in the price.

    Examples
    --------
    >>> model = ax.Heston(spot=100.0, rate=0.03, variance=0.04, reversion=1.5,
    ...                   long_variance=0.04, vol_of_vol=0.7, correlation=-0.9)
    >>> option = ax.FixedStrikeAsian(strike=106.0, expiry=1.0, averaging=ax.Discrete.evenly(12, 1))
    >>> print(ax.price(option, model).value.round(2))
    1.74
    """

    spot: Numbers
    rate: NumbersOr[ZeroCurve]
    variance: Numbers
    reversion: Numbers
    long_variance: Numbers
    vol_of_vol: Numbers
    correlation: Numbers
    dividend: NumbersOr[ZeroCurve] = 0.0
    jumps: MertonJumps | None = None

    _ranges: ClassVar = {
        **dict.fromkeys(("variance", "reversion", "long_variance", "vol_of_vol"), NOT_NEGATIVE),
        "correlation": Range(-1, 1),
    }

    def __post_init__(self) -> None:
        if not isinstance(self.jumps, MertonJumps | None):
            raise InputError(
                f"jumps of a Heston must be a MertonJumps; got a {type(self.jumps).__name__}. "
                "The other laws go with Levy."
            )
        super().__post_init__()


@record
class Levy(Record):
    """A model of one asset whose log price is a Brownian motion plus independent jumps.

    The drift is whatever makes the forward grow at `rate - dividend`.

    Parameters
    ----------
    spot : array_like
        Today's price, which must be above zero.
    rate : array_like or ZeroCurve
        The continuously compounded interest rate, as a decimal: 0.05 is 5% a year.
    jumps : MertonJumps or KouJumps or VarianceGamma or NormalInverseGaussian or CGMY
        The law of the jumps.
    vol : array_like, default 0.0
        The annual vol of the Brownian motion, as a decimal: 0.3 is 30%.
    dividend : array_like or ZeroCurve, default 0.0
        The continuously compounded dividend yield. For a currency, it is the foreign rate.

    Examples
    --------
    >>> jumps = ax.MertonJumps(intensity=[0.0, 1.0], mean=-0.1, deviation=0.15)
    >>> model = ax.Levy(spot=100.0, rate=0.05, jumps=jumps, vol=0.2)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model).value.round(2))
    [5.76 7.02]
    """

    spot: Numbers
    rate: NumbersOr[ZeroCurve]
    jumps: Jumps
    vol: Numbers = 0.0
    dividend: NumbersOr[ZeroCurve] = 0.0

    _ranges: ClassVar = {"vol": Range(0, hint="For 30%, pass 0.3.")}

    def __post_init__(self) -> None:
        if not isinstance(self.jumps, Jumps):
            laws = ", ".join(law.__name__ for law in LAWS)
            raise InputError(
                f"jumps must be one of {laws}; got {self.jumps!r}. With none, use BlackScholes."
            )
        super().__post_init__()
