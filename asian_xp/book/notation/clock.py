"""Times, which are dates or years, and the conventions that turn the first into the second."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...calendars._rules import business_days
from ...dates import year_fractions
from ...errors import InputError

DATED = 1e7
"""A time is a number of years, or this plus a date's days since 1970."""
MOST_YEARS = 1000


def day_text(time: float) -> str:
    return str(np.datetime64(int(time - DATED), "D"))


def time_text(time: float) -> str:
    """A date, or a number of years. Nothing for NaN."""
    return day_text(time) if time > MOST_YEARS else "" if time != time else f"{time:.6g}"


def dated(day: np.datetime64) -> float:
    """A day, or the first of a month, as `DATED` describes."""
    return DATED + float(day.astype("M8[D]").astype(int))


class Clock(NamedTuple):
    today: float | None
    """As `DATED` describes."""
    day_count: str
    calendar: str
    since: float | None = None
    """An earlier day. What has been paid from then on is kept, at the sum that was paid."""

    def dated_today(self, user: str) -> float:
        if self.today is None:
            raise InputError(f"{user} needs today's date. Give it with --date.")
        return self.today

    def years(self, name: str, times: ArrayLike) -> NDArray[np.float64]:
        """Times that may be dates, in years."""
        years = np.array(times, float)
        if (dates := years > MOST_YEARS).any():
            if self.today is None:
                raise InputError(
                    f"{name} is {day_text(years[dates][0])}, which looks like a date. Give "
                    "today's date with --date, or a number of years from today."
                )
            days = (years[dates] - DATED).astype(int).astype("M8[D]")
            found = year_fractions(days, day_text(self.today), self.day_count, self.calendar)
            if self.day_count == "bus/252":  # a roll on a holiday comes before the next fixing
                last = days.max() + np.timedelta64(30, "D")
                open_days = business_days(self.calendar, days.min(), last)
                wait = np.busday_offset(days, 0, "forward", busdaycal=open_days) - days
                found = found - 1e-11 * wait.astype(float) * (found != 0)
            years[dates] = found
        return years
