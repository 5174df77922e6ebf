"""Dates: fixing schedules on business-day calendars, and day counts."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from asian_xp_backends import Array

from ._fields import check_count
from .calendars._days import Date, Dates, Days, as_days as as_days
from .calendars._rules import business_days
from .errors import InputError

FREQUENCIES = ("daily", "weekly", "monthly")
DAY_COUNTS = ("act/365f", "act/360", "act/act", "30/360", "bus/252")


def fixing_dates(
    start: Date, end: Date, frequency: str = "daily", calendar: str = "weekdays"
) -> Days:
    """List the fixing dates from `start` to `end`, both included.

    A weekly or monthly schedule counts back from `end`, so a monthly one from 1 January to the
    next 1 January has 13 dates. If `end` is the last business day of its month, a monthly
    schedule keeps to month ends. A date that is not a business day moves back to the business day
    before it, even if that is before `start`.

    Parameters
    ----------
    start, end : str or date or datetime64
        The first and last days of the period. Text must be in ISO form, such as "2027-03-04".
    frequency : str, default "daily"
        How often the price is fixed: "daily" (every business day), "weekly" or "monthly".
    calendar : str, default "weekdays"
        Which days are business days. It is "weekdays", "all", or the name of an exchange, a
        financial centre or a country, such as "NYMEX", "ICE Brent" or "London". Join several
        names with "+" to skip the holidays of all of them.

    Returns
    -------
    ndarray of datetime64[D] with shape (n,)
        The dates, in ascending order.

    Raises
    ------
    InputError
        If an argument is not understood, if `start` is after `end`, or if the schedule would
        have no dates or more than 100,000.

    Examples
    --------
    >>> print(ax.fixing_dates("2027-01-01", "2027-03-31", "monthly"))
    ['2027-01-29' '2027-02-26' '2027-03-31']

    Good Friday is not a business day for Brent:

    >>> print(ax.fixing_dates("2027-03-25", "2027-03-29", calendar="ICE Brent"))
    ['2027-03-25' '2027-03-29']
    """
    first, last = as_days("start", start), as_days("end", end)
    if first.ndim or last.ndim:
        raise InputError("start and end must be single dates.")
    if (word := str(frequency).strip().lower()) not in FREQUENCIES:
        raise InputError(f"frequency must be daily, weekly or monthly; got {frequency!r}.")
    if first > last:
        raise InputError(f"start is {first}, which is after the averaging ends on {last}.")
    span = int((last - first).astype(int))
    check_count(f"a {word} schedule", span // {"daily": 1.5, "weekly": 7, "monthly": 31}[word])
    days = business_days(calendar, first, last)
    if word == "daily":
        dates = first + np.arange(span + 1).astype("m8[D]")
        dates = dates[np.is_busday(dates, busdaycal=days)]
    else:
        if word == "weekly":
            dates = last - np.arange(0, span + 1, 7).astype("m8[D]")
        else:
            months = last.astype("M8[M]") - np.arange(span // 28 + 2).astype("m8[M]")
            starts = months.astype("M8[D]")
            ends = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
            at_end = last >= np.busday_offset(ends[0], 0, "backward", busdaycal=days)
            dates = ends if at_end else np.minimum(starts + (last - starts[0]), ends)
        dates = np.unique(np.busday_offset(dates[dates >= first], 0, "backward", busdaycal=days))
    if not dates.size:
        raise InputError(f"the {calendar} calendar has no business day from {first} to {last}.")
    check_count(f"a {word} schedule", dates.size)
    return np.asarray(dates)


def year_fractions(
    dates: Dates, today: Dates, day_count: str = "act/365f", calendar: str = "weekdays"
) -> NDArray[np.float64]:
    """Turn dates into times in years from today, as contracts and curves need them.

    Parameters
    ----------
    dates : array_like of str or date or datetime64
        The dates, in any shape. Text must be in ISO form, such as "2027-03-04".
    today : str or date or datetime64
        The date that is time 0.
    day_count : str, default "act/365f"
        The day count: "act/365f", "act/360", "act/act" (ISDA), "30/360" (bond basis) or "bus/252".
        The last counts the business days from the earlier date up to, but not on, the later one.
    calendar : str, default "weekdays"
        The business days for "bus/252", named as for `fixing_dates`.

    Returns
    -------
    ndarray of float
        The times, with the shape of `dates`. Past dates are negative, and only `today` gives 0.

    Raises
    ------
    InputError
        If a date or the day count is not understood.

    Examples
    --------
    >>> ax.year_fractions(["2027-01-01", "2028-01-06"], today="2027-01-06").round(4).tolist()
    [-0.0137, 1.0]
    """
    then, now = as_days("dates", dates), as_days("today", today)
    days, rule = (then - now).astype(float), day_count_name(day_count)
    if rule == "act/act":
        years = _calendar_years(then) - _calendar_years(now)
    elif rule == "30/360":
        months = [day.astype("M8[M]") for day in (now, then)]
        first, second = (
            (day - m).astype(float) + 1 for day, m in zip((now, then), months, strict=True)
        )
        second = np.where(first >= 30, np.minimum(second, 30), second)
        years = (30 * (months[1] - months[0]).astype(float) + second - np.minimum(first, 30)) / 360
    elif rule == "bus/252" and days.size:
        first, last = np.minimum(then, now), np.maximum(then, now)
        open_days = business_days(calendar, first.min(), last.max())
        years = np.sign(days) * np.busday_count(first, last, busdaycal=open_days) / 252
    else:
        years = days / (360 if rule == "act/360" else 365)
    return np.asarray(np.where(years * days > 0, years, 1e-9 * days))


def day_count_name(text: str) -> str:
    bare = re.sub(r"[\s()]|ual|ixed|isda|iness", "", str(text).lower())
    if (bare := "act/365f" if bare == "act/365" else bare) not in DAY_COUNTS:
        raise InputError(f"the day count is {text!r}, but must be one of {', '.join(DAY_COUNTS)}.")
    return bare


def _calendar_years(days: Days) -> Array:
    year = days.astype("M8[Y]")
    start, following = year.astype("M8[D]"), (year + np.timedelta64(1, "Y")).astype("M8[D]")
    return year.astype(float) + (days - start) / (following - start)
