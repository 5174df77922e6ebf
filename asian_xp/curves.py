"""Term structures. Their nodes run along the last axis; other axes broadcast into the batch."""

from __future__ import annotations

from typing import TypeAlias

from ._fields import ArrayLike, Numbers, NumbersOr, Record, record
from .errors import InputError

MAX_POINTS = 500
"""In one smile."""


@record
class ZeroCurve(Record):
    """Interest rates or dividend yields by maturity.

    Discount factors are log-linear between the nodes. The first rate applies before the first
    node, and the last rate after the last node.

    Parameters
    ----------
    times : array_like of shape (..., n)
        The maturities, in years from today. They must increase, and cannot be negative.
    rates : array_like of shape (..., n)
        The continuously compounded zero rate to each maturity, as a decimal.

    Examples
    --------
    >>> rates = ax.ZeroCurve(times=[0.5, 1.0], rates=[0.04, 0.05])
    >>> model = ax.BlackScholes(spot=100.0, rate=rates, vol=0.3)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model).value.round(2))
    7.8
    """

    times: Numbers
    rates: Numbers

    _series = ("times", "rates")


@record
class VolCurve(Record):
    """Implied vols by maturity.

    Total variance, `vol^2 * time`, is linear between the nodes, and must not fall from one node
    to the next. The first vol applies before the first node, and the last vol after the last node.

    Parameters
    ----------
    times : array_like of shape (..., n)
        The maturities, in years from today. They must increase, and cannot be negative.
    vols : array_like of shape (..., n)
        The annual implied vol to each maturity, as a decimal.

    Examples
    --------
    >>> vols = ax.VolCurve(times=[0.5, 1.0], vols=[0.35, 0.3])
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=vols)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model).value.round(2))
    8.78
    """

    times: Numbers
    vols: Numbers

    _series = ("times", "vols")


@record
class VolSurface(Record):
    """Implied vols by maturity and strike, for `BlackScholes`, `Black` or `Futures`.

    Each fixing's vol is read at the strike that the remaining average must reach. That is a desk's
    convention, and not a model: for one, see `LocalVol.from_implied`. The vol is a cubic spline in
    the log of the strike, and total variance is linear in time. [Smiles](smiles.md) has the rules.

    Parameters
    ----------
    times : array_like of shape (..., n)
        The maturities, in years from today. They must increase, and cannot be negative.
    strikes : array_like of shape (..., m), optional
        The strikes, as prices and not as shares of the forward. They must increase. With as many
        axes as `vols`, each time has its own. Pad a short smile by repeating its last strike and
        vol.
    vols : array_like of shape (..., n, m)
        Annual implied vols, as decimals, with a row for each time.
    deltas : array_like of shape (..., m), optional
        In place of `strikes`, as `by_delta` describes.

    Examples
    --------
    >>> smile = ax.VolSurface(times=[1.0], strikes=[80, 100, 120], vols=[[0.36, 0.3, 0.28]])
    >>> option = ax.FixedStrikeAsian(strike=[80, 100], expiry=1.0)
    >>> print(ax.price(option, ax.BlackScholes(spot=100.0, rate=0.05, vol=smile)).value.round(2))
    [22.39  7.95]
    """

    times: Numbers
    strikes: NumbersOr[None] = None  # type: ignore[assignment]
    vols: Numbers
    deltas: NumbersOr[None] = None  # type: ignore[assignment]

    def _axes(self, name: str) -> int:
        own, vols = (getattr(self.__dict__[field], "ndim", 0) for field in (name, "vols"))
        return 2 if name == "vols" or (name != "times" and own == vols) else 1

    def _check_shapes(self) -> None:
        if (self.strikes is None) == (self.deltas is None):
            raise InputError("a VolSurface needs either strikes or deltas, and not both.")
        name = "strikes" if self.deltas is None else "deltas"
        times, points, vols = (
            tuple(getattr(getattr(self, field), "shape", ())) for field in ("times", name, "vols")
        )
        fits = times and points and vols[-2:] == (times[-1], points[-1]) and 0 not in vols[-2:]
        if not fits or (len(points) == len(vols) and points[-2] != times[-1]):
            raise InputError(
                f"vols has shape {vols}, with times {times} and {name} {points}. Give lists of "
                f"times and of {name}, and a row of vols for each time with an entry for each."
            )
        if points[-1] > MAX_POINTS:
            raise InputError(f"{name} has {points[-1]:,} entries, and the limit is {MAX_POINTS}.")

    @classmethod
    def by_delta(cls, times: ArrayLike, deltas: ArrayLike, vols: ArrayLike) -> VolSurface:
        """Make a surface whose points are deltas, so that its smile moves with the forward.

        Parameters
        ----------
        times : array_like of shape (..., n)
            The maturities, in years from today.
        deltas : array_like of shape (..., m)
            Black's forward deltas, in order of rising or falling strike. A call's is between 0 and
            1, and a put's is negative, so -0.25 is the same point as 0.75.
        vols : array_like of shape (..., n, m)
            Annual implied vols, as decimals, with a row for each time.

        Returns
        -------
        VolSurface
            Its `strikes` are None.

        Examples
        --------
        >>> smile = ax.VolSurface.by_delta([1.0], [-0.25, 0.5, 0.25], [[0.34, 0.3, 0.29]])
        >>> model = ax.Black(forward=70.0, rate=0.05, vol=smile)
        >>> print(ax.price(ax.FixedStrikeAsian(strike=65.0, expiry=1.0), model).value.round(2))
        7.51
        """
        return cls(times=times, deltas=deltas, vols=vols)


@record
class ForwardCurve(Record):
    """A strip of futures prices, for the `Black` and `Bachelier` models.

    Each fixing uses the first future that has not yet rolled. It is an error for a contract to
    need a price after the last roll.

    Parameters
    ----------
    times : array_like of shape (..., n)
        When each future rolls, in years from today. The times must increase.
    prices : array_like of shape (..., n)
        Today's futures prices, which `Black` needs above zero. `prices[..., i]` is the forward for
        fixings up to and including `times[..., i]`.

    Examples
    --------
    Here the first two fixings use the future at 70, and the last two use the future at 72:

    >>> strip = ax.ForwardCurve(times=[0.5, 1.0], prices=[70.0, 72.0])
    >>> option = ax.FixedStrikeAsian(strike=71.0, expiry=1.0, averaging=ax.Discrete.evenly(4, 1.0))
    >>> print(ax.price(option, ax.Black(forward=strip, rate=0.05, vol=0.3)).value.round(2))
    5.54
    """

    times: Numbers
    prices: Numbers

    _series = ("times", "prices")


@record
class CashDividends(Record):
    """Dividends that are known sums of money, for the `BlackScholes` model.

    They follow the escrowed model. The value of those up to the option's expiry is set aside from
    spot, and what is left is lognormal with the model's vol. Later ones have no effect.

    Parameters
    ----------
    times : array_like of shape (..., n)
        The ex-dividend dates, in years from today. A fixing on such a date is without the dividend,
        so one at 0 or earlier has been paid.
    amounts : array_like of shape (..., n)
        The sums paid, in the units of the price. They cannot be negative.

    Examples
    --------
    >>> dividends = ax.CashDividends(times=[0.25, 0.75], amounts=[2.0, 2.0])
    >>> model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3, cash_dividends=dividends)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model).value.round(2))
    6.73
    """

    times: Numbers
    amounts: Numbers

    _series = ("times", "amounts")


@record
class LocalVolSurface(Record):
    """Local vols on a grid of times and prices, for the `LocalVol` model.

    These are instantaneous vols, and not implied ones. The vol is linear in time and in price
    between the nodes, and flat beyond the edges of the grid.

    Parameters
    ----------
    times : array_like of shape (..., n)
        The grid's times, in years from today. They must increase.
    spots : array_like of shape (..., m)
        The grid's prices. They must increase.
    vols : array_like of shape (..., n, m)
        Annual vols, as decimals. `vols[..., i, j]` is at `times[..., i]` and `spots[..., j]`.

    Examples
    --------
    >>> skew = ax.LocalVolSurface(times=[0, 1], spots=[50, 200], vols=[[0.4, 0.2], [0.35, 0.2]])
    >>> model = ax.LocalVol(spot=100.0, rate=0.05, vol=skew)
    >>> print(ax.price(ax.FixedStrikeAsian(strike=100.0, expiry=1.0), model).value.round(1))
    8.5
    """

    times: Numbers
    spots: Numbers
    vols: Numbers

    def _axes(self, name: str) -> int:
        return 2 if name == "vols" else 1

    def _check_shapes(self) -> None:
        times, spots, vols = (tuple(getattr(getattr(self, n), "shape", ())) for n in self._numeric)
        if not times or not spots or vols[-2:] != (times[-1], spots[-1]) or 0 in vols[-2:]:
            raise InputError(
                f"vols has shape {vols}, with times {times} and spots {spots}. Give lists of times "
                "and of spots, and a row of vols for each time with an entry for each spot."
            )


Curve: TypeAlias = ZeroCurve | VolCurve | ForwardCurve
