import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

import asian_xp as ax
from asian_xp.calendars._expiries import last_trading_day, product_named, product_of_root
from asian_xp.calendars._rules import business_days

ROOTS = ["CL", "B", "NG", "HO", "RB", "G"]

# Each contract's delivery month and last trading day, from the expiry table of the R package RTL
# (github.com/risktoollib/RTL).
PUBLISHED = [
    ("CL", "2027-07", "2027-06-22"),
    ("CL", "2027-08", "2027-07-20"),  # The 25th is a Sunday.
    ("CL", "2027-09", "2027-08-20"),
    ("CL", "2027-10", "2027-09-21"),  # The 25th is a Saturday.
    ("CL", "2027-11", "2027-10-20"),
    ("CL", "2027-12", "2027-11-19"),  # The 25th is Thanksgiving.
    ("CL", "2020-06", "2020-05-19"),  # The 25th is Memorial Day.
    ("CL", "2022-01", "2021-12-20"),  # Christmas is kept on the 24th.
    ("CL", "2025-01", "2024-12-19"),  # Christmas Eve counts.
    ("CL", "2006-12", "2006-11-17"),  # The day after Thanksgiving was a holiday,
    ("CL", "2017-12", "2017-11-20"),  # and now counts.
    ("CL", "2007-12", "2007-11-16"),  # These four are exceptions to the rule.
    ("CL", "2008-01", "2007-12-18"),
    ("CL", "2011-12", "2011-11-18"),
    ("CL", "2012-12", "2012-11-16"),
    ("B", "2003-02", "2003-01-16"),
    ("B", "2016-02", "2016-01-14"),  # The old rule's last, whose 15th day is a Sunday.
    ("B", "2016-03", "2016-01-29"),
    ("B", "2020-10", "2020-08-28"),  # ICE settles on the 31st, which is a bank holiday.
    ("B", "2027-07", "2027-05-28"),  # Likewise.
    ("B", "2024-05", "2024-03-28"),  # Good Friday.
    ("B", "2025-01", "2024-11-29"),
    ("B", "2024-02", "2023-12-28"),  # New Year's Eve is a Sunday.
    ("B", "2025-02", "2024-12-30"),
    ("NG", "2013-12", "2013-11-26"),  # The day after Thanksgiving counts,
    ("NG", "2021-12", "2021-11-26"),  # and may be the last day.
    ("NG", "2022-01", "2021-12-29"),  # New Year's Day is a Saturday.
    ("NG", "2024-04", "2024-03-26"),  # Good Friday.
    ("NG", "2027-06", "2027-05-26"),  # Memorial Day.
    ("NG", "2003-12", "2003-11-25"),  # These five are exceptions to the rule.
    ("NG", "2008-12", "2008-11-24"),
    ("NG", "2009-12", "2009-11-24"),
    ("NG", "2010-12", "2010-11-24"),
    ("NG", "2011-01", "2010-12-28"),
    ("HO", "2003-12", "2003-11-26"),
    ("HO", "2005-01", "2004-12-30"),
    ("HO", "2024-12", "2024-11-29"),
    ("HO", "2027-06", "2027-05-28"),
    ("RB", "2006-01", "2005-12-30"),
    ("RB", "2022-01", "2021-12-31"),
    ("RB", "2024-04", "2024-03-28"),
    ("G", "2017-04", "2017-04-12"),  # The 14th is Good Friday.
    ("G", "2020-04", "2020-04-08"),  # ICE settles on Easter Monday, but does not count it.
    ("G", "2024-04", "2024-04-11"),  # The 14th is a Sunday.
    ("G", "2025-04", "2025-04-10"),
    ("G", "2027-04", "2027-04-12"),
]
NAMES = {
    "CL": "WTI, nymex wti, CL, CL=F, cl1 Comdty, CLc1, WTI Crude Oil (CL), NYMEX crude, "
    "West Texas Intermediate",
    "B": "Brent, ICE Brent, ice_brent, Brent crude futures, BRN, CO, CO1 Comdty, LCOc1",
    "NG": "Henry Hub, HenryHub, NG, NG=F, HH, Henry Hub natural gas, NYMEX nat. gas",
    "HO": "Heating oil, ULSD, HO, NY Harbor ULSD, ULSD (heating oil)",
    "RB": "RBOB, RB, XB1, RBOB gasoline, CME RBOB",
    "G": "Gasoil, gas oil, ICE Gasoil, LSGO, ICE Low Sulphur Gasoil, LGO, QS",
}
OTHERS = (
    "ICE WTI, WTI Midland, WTI Houston, Micro WTI, WTI-Brent, CL2, CLF, Dated Brent, NYMEX Brent, "
    "BZ=F, CO2, Coco, Singapore gasoil, NYMEX gasoil, gas, ICE gas, natural gas, ICE Henry Hub, "
    "crude, crude oil, TTF, gasoline, Gulf Coast ULSD, NY Harbor, HO-RB, NYMEX, futures, B, G, "
)

months = st.integers(0, 12 * 95 - 1).map(
    lambda n: np.datetime64("2006-01") + np.timedelta64(n, "M")
)


@pytest.mark.parametrize(("root", "month", "day"), PUBLISHED)
def test_published_expiries(root, month, day):
    assert str(last_trading_day(product_of_root(root), np.datetime64(month))) == day


@pytest.mark.parametrize("root", ROOTS)
def test_names(root):
    product = product_of_root(root)
    assert product.root == root
    for name in [*NAMES[root].split(", "), product.title]:
        assert product_named(name) == product, name


def test_a_name_that_could_be_another_contract_is_not_known():
    assert [name for name in OTHERS.split(", ") if product_named(name)] == []


def test_roots():
    for roots in ("B brn CO LCO", "G GAS qs LGO", "RB XB"):
        assert {product_of_root(root).root for root in roots.split()} == {roots.split()[0]}
    assert not any(map(product_of_root, ["", "C", "T", "BZ", "GC", "B BRN"]))


def test_lots():
    assert [product_of_root(root)[1:3] for root in ROOTS] == [
        (1000, "barrels"),
        (1000, "barrels"),
        (10_000, "MMBtu"),
        (42_000, "gallons"),
        (42_000, "gallons"),
        (100, "tonnes"),
    ]


@pytest.mark.parametrize("root", ROOTS)
def test_a_pickled_product_has_an_expiry_in_the_last_month(root):
    product = pickle.loads(pickle.dumps(product_of_root(root)))
    assert product == product_of_root(root)
    assert str(last_trading_day(product, np.datetime64("2100-12"))).startswith("2100-1")


@pytest.mark.parametrize(
    ("root", "month"), [("CL", "2003-01"), ("RB", "2005-12"), ("B", "2101-01"), ("G", "NaT")]
)
def test_a_month_outside_the_rule_is_refused(root, month):
    with pytest.raises(ax.InputError, match=f"not for {month}. Give a date"):
        last_trading_day(product_of_root(root), np.datetime64(month, "M"))


@given(st.sampled_from(ROOTS), months)
def test_an_expiry_is_a_settlement_day_in_the_right_month(root, month):
    day = last_trading_day(product_of_root(root), month)
    lag = {"G": 0, "B": 2 if month >= np.datetime64("2016-03") else 1}.get(root, 1)
    assert day.dtype == "M8[D]"
    assert day.astype("M8[M]") == month - np.timedelta64(lag, "M")
    if day >= np.datetime64("2007"):  # ICE's calendar starts here.
        calendar = "ICE" if root in ("B", "G") else "NYMEX"
        assert np.is_busday(day, busdaycal=business_days(calendar, day, day))


@given(st.integers(2016, 2099))
def test_brent_avoids_the_business_days_before_christmas_and_new_year(year):
    day = last_trading_day(product_of_root("B"), np.datetime64(f"{year + 1}-02"))
    december = ax.fixing_dates(f"{year}-12-01", f"{year}-12-31", "daily", "London")
    assert day == december[-2]
    assert day > np.datetime64(f"{year}-12-25")
