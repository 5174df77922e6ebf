import datetime

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st

import asian_xp as ax

DAYS = st.dates(datetime.date(2023, 1, 1), datetime.date(2035, 12, 31))


def theirs(day):
    return ql.Date(day.day, day.month, day.year)


@pytest.mark.parametrize(
    ("name", "calendar"),
    [
        ("weekdays", ql.WeekendsOnly()),
        ("all", ql.NullCalendar()),
        ("nyse", ql.UnitedStates(ql.UnitedStates.NYSE)),
        ("TARGET", ql.TARGET()),
        ("GB-ENG", ql.UnitedKingdom()),
        ("NYSE + ECB", ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.NYSE), ql.TARGET())),
    ],
)
def test_business_days_agree_with_quantlib(name, calendar):
    days = calendar.businessDayList(ql.Date(1, 1, 2026), ql.Date(31, 12, 2030))
    ours = ax.fixing_dates("2026-01-01", "2030-12-31", "daily", name)
    assert ours.tolist() == [day.to_date() for day in days]


@given(DAYS, st.integers(10, 800), st.sampled_from(["weekly", "monthly"]))
def test_schedules_agree_with_quantlib(end, length, frequency):
    start, calendar = end - datetime.timedelta(length), ql.TARGET()
    unit = ql.Weeks if frequency == "weekly" else ql.Months
    days = [theirs(end) - ql.Period(count, unit) for count in range(120)]
    if unit == ql.Months and theirs(end) >= calendar.endOfMonth(theirs(end)):
        days = [ql.Date.endOfMonth(day) for day in days]
    rolled = {calendar.adjust(day, ql.Preceding).to_date() for day in days if day >= theirs(start)}
    assert ax.fixing_dates(start, end, frequency, "ECB").tolist() == sorted(rolled)


@given(DAYS, st.integers(2, 4000))
def test_day_counts_agree_with_quantlib(today, days):
    later = today + datetime.timedelta(days)
    for name, count in {
        "Actual/365 (Fixed)": ql.Actual365Fixed(),
        "act/360": ql.Actual360(),
        "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    }.items():
        expected = count.yearFraction(theirs(today), theirs(later))
        assert ax.year_fractions(later, today, name) == pytest.approx(expected, abs=1e-12)


def test_only_today_is_time_zero():
    times = ax.year_fractions(["2027-03-29", "2027-03-30", "2027-03-31"], "2027-03-30", "30/360")
    assert np.sign(times).tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("2027-02-01", "2027-01-01"), "start is 2027-02-01, which is after"),
        (("03/04/2027", "2027-06-01"), "start must be a date"),
        (("2027-01-01", "2027-06-01", "hourly"), "daily, weekly or monthly"),
        (("2027-01-01", "2027-06-01", "daily", "Narnia"), "'NARNIA' is not known"),
        (("2027-01-02", "2027-01-03"), "no business day"),
        (("0001-01-01", "9999-01-01"), "the limit is 100,000"),
    ],
)
def test_bad_schedules(arguments, message):
    with pytest.raises(ax.InputError, match=message):
        ax.fixing_dates(*arguments)


@pytest.mark.parametrize("today", ["2027-06-01", "2027-07-03", "2027-12-25"])
def test_bus_252_matches_quantlib(today):
    days = np.datetime64(today) + np.arange(0, 800, 3).astype("m8[D]")
    count, start = ql.Business252(ql.TARGET()), ql.DateParser.parseISO(today)
    expected = [count.yearFraction(start, ql.DateParser.parseISO(str(day))) for day in days]
    found = ax.year_fractions(days, today, "BUS/252", "TARGET")
    assert found == pytest.approx(expected, abs=1e-8)
    assert ax.year_fractions(today, days, "bus/252", "TARGET") == pytest.approx(-found)
    assert (found[1:] > 0).all()
