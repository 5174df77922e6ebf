"""Options on a sum of several prices, or of several averages."""

from __future__ import annotations

from collections.abc import Sequence

from .._fields import Numbers, NumbersOr, Record, record, whole_number
from ..errors import InputError
from .averaging import Continuous, Discrete, check_averaging

MAX_LEGS = 100


@record
class Basket(Record):
    """An option on a weighted sum of several assets' prices.

    A call pays `max(sum - strike, 0)`, and a put pays `max(strike - sum, 0)`. Its model is a
    `MultiBlackScholes` or a `Correlated`.

    Parameters
    ----------
    weights : array_like of shape (..., assets)
        The units held of each asset. They are not normalised, and may be negative for a spread.
    strike : array_like
        The strike, in the same units as the prices.
    expiry : array_like
        When the payoff is determined, in years from today.
    call : bool or array_like of bool, default True
        True for a call, and False for a put.
    averaging : Continuous or Discrete, optional
        An arithmetic average of the sum, to use in place of its value at expiry.
        Its `past_average` or `past_fixings` are values of the whole basket.
    payment : array_like, optional
        When the payoff is paid, in years from today. The default is `expiry`.

    Examples
    --------
    >>> model = ax.MultiBlackScholes(spot=[100, 96], rate=0.05, vol=[0.2, 0.3], correlation=0.5)
    >>> print(ax.price(ax.Basket(weights=[1, -1], strike=4.0, expiry=1.0), model).value.round(2))
    10.27
    """

    weights: Numbers
    strike: Numbers
    expiry: Numbers
    call: Numbers = True
    averaging: Continuous | Discrete | None = None
    payment: NumbersOr[None] = None

    barrier = exercise = None
    _series = ("weights",)

    def __post_init__(self) -> None:
        if self.averaging is not None:
            check_averaging(self.averaging)
            if self.averaging.geometric:
                raise InputError("a basket's averaging must be arithmetic. Set geometric=False.")
        super().__post_init__()


@record
class Leg(Record):
    """One average of one asset, as a part of a `MultiLegAsian`.

    Parameters
    ----------
    averaging : Continuous or Discrete
        An arithmetic average, with its own schedule and past.
    weight : array_like, default 1.0
        The units of the average that are held. It is negative for a leg that is paid.
    asset : int, default 0
        Which of the model's assets is averaged, counting from 0.
    fx : int, optional
        For an asset that is quoted in another currency than the payoff, the asset that is the
        price of that currency in the payoff's. Each fixing then converts at that day's rate, and
        the past in `averaging` is of converted prices. Give the asset's model in its own currency:
        the library changes the measure.
    fx_averaging : Continuous or Discrete, optional
        Converts the whole average at this average of the exchange rate instead. The past in
        `averaging` is then in the asset's own currency.

    Examples
    --------
    Oil is quoted in dollars, and the option pays euros:

    >>> oil = ax.Black(forward=80.0, rate=0.045, vol=0.35)
    >>> dollar = ax.BlackScholes(spot=0.92, rate=0.025, vol=0.1, dividend=0.045)
    >>> model = ax.Correlated(models=[oil, dollar], correlation=-0.3, rate=0.025)
    >>> leg = ax.Leg(averaging=ax.Discrete.evenly(12, end=1.0), fx=1)
    >>> print(ax.price(ax.MultiLegAsian(legs=[leg], strike=72.0, expiry=1.0), model).value.round(2))
    6.14
    """

    averaging: Continuous | Discrete
    weight: Numbers = 1.0
    asset: int = 0
    fx: int | None = None
    fx_averaging: Continuous | Discrete | None = None

    _static = ("asset", "fx")

    def __post_init__(self) -> None:
        for name in ("averaging", *["fx_averaging"] * (self.fx_averaging is not None)):
            check_averaging(averaging := getattr(self, name), name)
            if averaging.geometric:
                raise InputError(f"a leg's {name} must be arithmetic. Set geometric=False.")
        for name in ("asset", *["fx"] * (self.fx is not None)):
            whole_number(self, name, 0, 1_999)
        if self.fx == self.asset:
            raise InputError(f"fx and asset are both {self.fx}. fx is the exchange rate's place.")
        if self.fx is None and self.fx_averaging is not None:
            raise InputError("fx_averaging is given without fx. Say which asset is the rate.")
        super().__post_init__()


@record
class MultiLegAsian(Record):
    """An option on a weighted sum of averages, each with its own asset, schedule and past.

    A call pays `max(sum - strike, 0)`, and a put pays `max(strike - sum, 0)`, where `sum` is that
    of `weight * average` over the legs. Its model may have one asset or several.

    Parameters
    ----------
    legs : sequence of Leg
        From 1 to 100 legs. Their numeric fields broadcast into the batch.
    strike : array_like
        The strike, in the payoff's currency. It may be zero or negative.
    expiry : array_like
        When the payoff is determined, in years from today.
    call : bool or array_like of bool, default True
        True for a call, and False for a put.
    payment : array_like, optional
        When the payoff is paid, in years from today. The default is `expiry`.

    Examples
    --------
    The last month's average, against the first month's:

    >>> first, last = ax.Discrete.evenly(21, 1 / 12), ax.Discrete.evenly(21, 1.0, start=11 / 12)
    >>> legs = [ax.Leg(averaging=last), ax.Leg(averaging=first, weight=-1)]
    >>> option = ax.MultiLegAsian(legs=legs, strike=0.0, expiry=1.0)
    >>> print(ax.price(option, ax.Black(forward=70.0, rate=0.05, vol=0.3)).value.round(2))
    7.49
    """

    legs: Sequence[Leg]
    strike: Numbers
    expiry: Numbers
    call: Numbers = True
    payment: NumbersOr[None] = None

    averaging = barrier = exercise = None
    _lists = (("legs", MAX_LEGS),)
