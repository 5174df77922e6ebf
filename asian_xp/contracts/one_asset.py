"""Options on one asset."""

from __future__ import annotations

from .._fields import Numbers, NumbersOr, Record, record
from ..errors import InputError
from ..provisions import American, Barrier, Bermudan
from .averaging import Continuous, Discrete, check_averaging

_WHOLE_LIFE = Continuous()


class _Asian(Record):
    averaging: Continuous | Discrete
    barrier: Barrier | None
    exercise: American | Bermudan | None

    def __post_init__(self) -> None:
        check_averaging(self.averaging)
        if not isinstance(self.barrier, Barrier | None):
            raise InputError(f"barrier must be a Barrier(level=, up=); got {self.barrier!r}.")
        if not isinstance(self.exercise, American | Bermudan | None):
            raise InputError(
                "exercise must be American(), Bermudan(times=), or None for expiry alone; "
                f"got {self.exercise!r}."
            )
        at_fixings = self.barrier is not None and self.barrier.watch == "fixings"
        if at_fixings and isinstance(self.averaging, Continuous):
            raise InputError(
                "the barrier is watched at fixings, but a continuous average has none. "
                "Give fixings, or watch it continuously."
            )
        super().__post_init__()


@record
class FixedStrikeAsian(_Asian):
    """An option on the average price against a fixed strike.

    A call pays `max(average - strike, 0)`, and a put pays `max(strike - average, 0)`.

    Parameters
    ----------
    strike : array_like
        The strike, in the same units as the price.
    expiry : array_like
        When the payoff is determined, in years from today.
    call : bool or array_like of bool, default True
        True for a call, and False for a put.
    averaging : Continuous or Discrete, default Continuous()
        How the price is averaged. By default it is averaged continuously from today to expiry.
    payment : array_like, optional
        When the payoff is paid, in years from today. The default is `expiry`.
    barrier : Barrier, optional
        A level that knocks the option out or in.
    exercise : American or Bermudan, optional
        The right to exercise early. Payment then follows exercise by `payment - expiry`.

    Examples
    --------
    >>> both = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, call=[True, False])
    >>> print(ax.price(both, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)).value.round(2))
    [7.95 5.53]
    """

    strike: Numbers
    expiry: Numbers
    call: Numbers = True
    averaging: Continuous | Discrete = _WHOLE_LIFE
    payment: NumbersOr[None] = None
    barrier: Barrier | None = None
    exercise: American | Bermudan | None = None


@record
class FloatingStrikeAsian(_Asian):
    """An option on the price at expiry against the average price.

    A call pays `max(multiplier * price - average, 0)`. For a put, the two terms change places.

    Parameters
    ----------
    expiry : array_like
        When the payoff is determined, in years from today.
    multiplier : array_like, default 1.0
        The factor that multiplies the price at expiry.
    call : bool or array_like of bool, default True
        True for a call, and False for a put.
    averaging : Continuous or Discrete, default Continuous()
        How the price is averaged. By default it is averaged continuously from today to expiry.
    payment : array_like, optional
        When the payoff is paid, in years from today. The default is `expiry`.
    barrier : Barrier, optional
        A level that knocks the option out or in.
    exercise : American or Bermudan, optional
        The right to exercise early. Payment then follows exercise by `payment - expiry`.

    Examples
    --------
    >>> put = ax.FloatingStrikeAsian(expiry=1.0, call=False)
    >>> print(ax.price(put, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)).value.round(2))
    5.63
    """

    expiry: Numbers
    multiplier: Numbers = 1.0
    call: Numbers = True
    averaging: Continuous | Discrete = _WHOLE_LIFE
    payment: NumbersOr[None] = None
    barrier: Barrier | None = None
    exercise: American | Bermudan | None = None


@record
class TradedAccount(Record):
    """An option that pays the final value of a trading account, if that is positive.

    The holder trades the underlying freely between two limits. Limits of -1 and 1 make a
    passport option, 0 and 1 a vacation call, and -1 and 0 a vacation put.

    Parameters
    ----------
    expiry : array_like
        When trading ends, in years from today.
    lower : array_like, default -1.0
        The lowest position allowed, in units of the underlying.
    upper : array_like, default 1.0
        The highest position allowed, in units of the underlying.
    account : array_like, default 0.0
        The account's value today, in the same units as the price.
    account_rate : array_like, optional
        The continuously compounded rate that the account's cash earns. The default is the
        model's rate minus its dividend yield, at which trading has no expected gain.
    payment : array_like, optional
        When the payoff is paid, in years from today. The default is `expiry`.

    Examples
    --------
    >>> passport = ax.TradedAccount(expiry=1.0)
    >>> print(ax.price(passport, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)).value.round(2))
    13.14
    """

    expiry: Numbers
    lower: Numbers = -1.0
    upper: Numbers = 1.0
    account: Numbers = 0.0
    account_rate: NumbersOr[None] = None
    payment: NumbersOr[None] = None

    averaging = barrier = exercise = None
