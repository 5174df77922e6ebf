import numpy as np
import pytest
from hypothesis import given, strategies as st

import asian_xp as ax
from asian_xp.book.notation.periods import contract_of, months_of


@pytest.mark.parametrize(
    ("first", "count", "texts"),
    [
        ("2027-06", 1, "Jun-27|Jun27|M27|2027-06|JUNE 2027|jun'27|m2027|2027-06-01|Jun\u201327"),
        ("2027-08", 1, "Q27|Q2027"),
        ("2027-03", 1, "H27"),
        ("2027-07", 3, "Q3-27|Q3 2027|3Q27|2027-Q3|2027Q3|q327|Jul-Sep 27|N27-U27"),
        ("2027-07", 6, "Jul27-Dec27|Jul-27 - Dec-27|Jul-27 to Dec-27|H2-27|2H27|Q3-27-Q4-27"),
        ("2027-11", 5, "Nov-Mar 28|2027-11 to 2028-03|X27-H28"),
        ("2028-01", 12, "Cal-28|CAL 2028|Cal28|CY28"),
    ],
)
def test_periods(first, count, texts):
    for text in texts.split("|"):
        assert months_of(text) == tuple(np.datetime64(first) + np.arange(count).astype("m8[M]")), (
            text
        )


@pytest.mark.parametrize(
    "text", ["", "Q3", "H1", "2028", "27-Jun", "Q5-27", "Jul27/Aug27", "FY27", "2027-06-27", "3M"]
)
def test_what_could_be_something_else_is_no_period(text):
    assert months_of(text) == ()


@pytest.mark.parametrize("text", ["Dec27-Jul27", "Jan27-Dec99"])
def test_a_period_runs_forward_and_not_for_ever(text):
    with pytest.raises(ax.InputError, match="at most 360 months"):
        months_of(text)


@given(
    st.integers(2020, 2080),
    st.integers(-1, 8),
    st.integers(0, 11),
    st.sampled_from(["", "CL", "NG"]),
)
def test_a_tickers_year_is_the_next_that_fits(today, ahead, month, root):
    year, letter = today + ahead, "FGHJKMNQUVXZ"[month]
    for digits in (year % 10, f"{year % 100:02}", year):
        found = contract_of(f"{root}{letter}{digits}", today)
        assert found == (root, np.datetime64(f"{year}-{month + 1:02}"))
