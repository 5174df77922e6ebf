"""How a price is averaged."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._fields import ArrayLike, Numbers, NumbersOr, Record, record
from .._fields.schedules import SAME_TIME, check_count, even_schedule, wrong_past_count
from ..errors import InputError, first_index


class _Averaging(Record):
    geometric: bool
    _static = ("geometric",)

    def __post_init__(self) -> None:
        if not isinstance(self.geometric, bool | np.bool_):
            raise InputError(
                f"geometric must be True or False, for the whole batch; got {self.geometric!r}. "
                "Price arithmetic and geometric averages in separate calls."
            )
        super().__post_init__()


@record
class Continuous(_Averaging):
    """An average of the price over every instant of a window.

    Parameters
    ----------
    start : array_like, default 0.0
        When the window opens, in years from today. It is negative if averaging has begun.
    end : array_like, optional
        When the window closes, in years from today. The default is the contract's expiry.
    past_average : array_like, optional
        The mean price from `start` until today. It is required if `start` is negative.
    geometric : bool, default False
        Whether the average is geometric rather than arithmetic, for the whole batch.

    Examples
    --------
    >>> begun = ax.Continuous(start=-0.5, past_average=104.0)
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=0.5, averaging=begun)
    >>> print(ax.price(option, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)).value.round(2))
    3.84
    """

    start: Numbers = 0.0
    end: NumbersOr[None] = None
    past_average: NumbersOr[None] = None
    geometric: bool = False


@record
class Discrete(_Averaging):
    """A weighted average of the price at a list of fixing times.

    Parameters
    ----------
    times : array_like of shape (..., n)
        The fixing times, in years from today and in any order. A time of 0 fixes at today's spot.
    weights : array_like of shape (..., n), optional
        The weights are equal by default, and are scaled to sum to 1. Zeros pad a short schedule.
    past_average : array_like, optional
        The weighted mean of the past prices. Negative times need either this or `past_fixings`.
    geometric : bool, default False
        Whether the average is geometric rather than arithmetic, for the whole batch.
    past_fixings : array_like of shape (..., k), optional
        The prices at the `k` negative times, in the order of `times`.

    Examples
    --------
    >>> fixings = ax.Discrete(times=[-0.25, 0.25, 0.5], weights=[1, 1, 2], past_fixings=[104.0])
    >>> option = ax.FixedStrikeAsian(strike=100.0, expiry=0.5, averaging=fixings)
    >>> print(ax.price(option, ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)).value.round(2))
    6.63
    """

    times: Numbers
    weights: NumbersOr[None] = None
    past_average: NumbersOr[None] = None
    geometric: bool = False
    past_fixings: NumbersOr[None] = None

    _series = ("times", "weights")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("times", self.times.shape[-1])
        if self.past_fixings is None:
            return
        if self.past_average is not None:
            raise InputError("past_average and past_fixings are both given. Give only one.")
        if not (shape := getattr(self.past_fixings, "shape", ())):
            raise InputError(
                "past_fixings needs a price for each negative time. Pass a list or an array, "
                "or give their mean as past_average."
            )
        if shape[-1] > (length := self.times.shape[-1]):
            raise InputError(
                f"past_fixings has {shape[-1]} along its last axis, but times has only {length}. "
                "Keep the past fixings in times, as negative times."
            )
        # Pricing checks this too, but can only give NaN under a trace.
        if isinstance(self.times, np.ndarray):
            counts = np.asarray(np.count_nonzero(self.times < -SAME_TIME, axis=-1))
            if (wrong := counts != shape[-1]).any():
                text = wrong_past_count(shape[-1]).format(counts[wrong][0])
                raise InputError(f"times{first_index(wrong)} {text}")

    def _axes(self, name: str) -> int:
        return name == "past_fixings" or super()._axes(name)

    @classmethod
    def evenly(
        cls,
        count: ArrayLike,
        end: ArrayLike,
        start: ArrayLike = 0.0,
        past_average: ArrayLike | None = None,
        geometric: bool = False,
        past_fixings: ArrayLike | None = None,
    ) -> Discrete:
        """Make a schedule of evenly spaced fixings, of which the last is at `end`.

        Parameters
        ----------
        count : int or array_like of int
            The number of fixings. If counts differ, short schedules are padded with zero weights.
        end : array_like
            The time of the last fixing, in years from today.
        start : array_like, default 0.0
            The time one interval before the first fixing, in years from today.
        past_average, past_fixings : array_like, optional
            The mean of the past prices, or the prices themselves, as in `Discrete`.
        geometric : bool, default False
            Whether the average is geometric rather than arithmetic, for the whole batch.

        Returns
        -------
        Discrete
            Its `times` are `start + (end - start) * i / count`, for `i` from 1 to `count`.
            Their shape is `(..., n)`, where `n` is the largest count.

        Examples
        --------
        >>> ax.Discrete.evenly(4, end=1.0).times.tolist()
        [0.25, 0.5, 0.75, 1.0]
        """
        times, weights = even_schedule(count, start, end)
        return cls(
            times=times,
            weights=weights,
            past_average=past_average,
            geometric=geometric,
            past_fixings=past_fixings,
        )


Averaging: TypeAlias = Continuous | Discrete


def check_averaging(averaging: object, name: str = "averaging") -> None:
    if not isinstance(averaging, Averaging):
        raise InputError(
            f"{name} must be a Continuous or a Discrete; got {averaging!r}. "
            "For a list of fixing times, pass Discrete(times=...)."
        )
