"""`risk` against `price` under moved markets."""

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import asian_xp as ax
from tests.support import wti
from tests.support.desk import column
from tests.support.wti import CODES, PRICES, market

OPTIONS = "book.csv --market market.csv --date 2027-06-10 --history history.csv"
BOOK = """underlying,type,strike,period,lots,lot_size,calendar,strike_type,strike_start,strike_end
WTI,call,72,Jun27-Sep27,-20,1000,CME,,,
WTI,put,64,Oct-27,30,1000,CME,,,
WTI,call,,Aug-27,7,1000,CME,floating,,
WTI,call,1,Sep-27,9,1000,CME,,2027-07-01,2027-07-30
WTI,swap,70,Q3-27,4,1000,CME,,,
WTI,future,69,Nov-27,3,1000,CME,,,"""


def worth(among, options=OPTIONS, **files):
    status, rows, _ = among(f"price {options}", **files)
    assert status == 0
    return sum(column(rows, "position_value"))


def test_a_swaps_delta_is_its_discounted_share_of_fixings(among):
    text = "underlying,type,strike,calendar,period,quantity\nWTI,swap,71,CME,Sep-27,10000"
    status, rows, err = among(wti.PRICE.replace("price", "risk"), book=text, market=market())
    expected = 10_000 * np.exp(-0.04 * 121 / 365) * np.array([0, 0, 0, 14, 7, 0]) / 21
    assert (status, err, [row["date"] for row in rows]) == (0, "", wti.ROLLS)
    assert column(rows, "delta") == pytest.approx(expected)
    assert column(rows, "hedge_lots") == pytest.approx(-expected / 1000)
    assert column(rows, "gamma") == column(rows, "vega") == [0] * 6


@pytest.mark.parametrize("kind", wti.KINDS)
def test_a_hedged_book_has_no_delta_and_moves_only_by_its_gamma(among, kind):
    _, rows, _ = among(
        f"risk {OPTIONS}", book=BOOK, market=market(kind), history=wti.history("2027-06-10")
    )
    assert {row["smile"] for row in rows} == {
        {"strike": "by strike"}.get(kind, "by delta" if kind in wti.KINDS[4:] else "")
    }
    hedges = (f"\nWTI,future,70,{row['contract']},{row['hedge_lots']},1000,,,," for row in rows)
    status, hedged, _ = among(f"risk {OPTIONS}", book=BOOK + "".join(hedges))
    assert (status, min(map(abs, column(rows, "delta"))) > 10) == (0, True)
    assert column(hedged, "delta") == pytest.approx([0] * 6, abs=1e-8)
    base, h = worth(among), 0.05
    for move, gamma in zip(h * np.eye(6), column(hedged, "gamma"), strict=True):
        up, down = (worth(among, market=market(kind, PRICES + x)) - base for x in (move, -move))
        assert (up - down) / (2 * h) == pytest.approx(0, abs=1)  # of a thousand barrels a lot
        assert (up + down) / h**2 == pytest.approx(gamma, rel=5e-3, abs=0.5)


@pytest.mark.parametrize("kind", ["curve", "contract_vol", "strike", "delta"])
def test_each_contracts_vega(among, kind):
    files = {"book": BOOK, "history": wti.history("2027-06-10")}
    vegas = np.array(column(among(f"risk {OPTIONS}", market=market(kind), **files)[1], "vega"))
    for move, vega in zip(1e-4 * np.eye(6), vegas / (3.6 if kind == "curve" else 1), strict=True):
        up, down = (worth(among, market=market(kind, shift=x)) for x in (move, -move))
        assert vega == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=10)


@pytest.mark.parametrize("pair", ["EURUSD", "USDEUR"])
def test_baskets_and_conversions_are_hedged_in_each_underlyings_own_units(among, pair):
    text = """underlying,type,strike,period,expiry,quantity,weights,currency,fx
        WTI GOLD,call,20,Sep-27,,1000,1 -0.5,EUR,EURUSD
        WTI,put,63,Sep-27,,2000,,EUR,EURUSD"""
    levels = np.array([70.0, 69.0, 90.0, 1.1 if pair == "EURUSD" else 0.9])

    def prices(move=0.0):
        return """underlying,contract,currency,future,spot,rate,vol,with,correlation
            ,,USD,,,4%\n,,EUR,,,2%\nWTI,V27,USD,{},,,,GOLD,0.4\nWTI,X27,,{}\nWTI,,,,,,38%
            GOLD,,USD,,{},,20%,{pair},0.1\n{pair},,,,{},,8%,WTI,0.2""".format(
            *levels + move, pair=pair
        )

    options = "book.csv --market market.csv --date 2027-06-01"
    status, rows, _ = among(f"risk {options}", book=text, market=prices())
    base, euro = worth(among, options), 1.1 if pair == "EURUSD" else 1 / 0.9
    assert (status, [row["underlying"] for row in rows]) == (0, ["WTI", "WTI", "GOLD", pair])
    for row, move in zip(rows, np.diag(1e-3 * levels), strict=True):
        up, down = (worth(among, options, market=prices(x)) for x in (move, -move))
        unit, h = 1.0 if row["underlying"] == "USDEUR" else euro, move.sum()
        assert float(row["delta"]) == pytest.approx(unit * (up - down) / (2 * h), rel=1e-4)
        assert float(row["gamma"]) == pytest.approx(unit * (up + down - 2 * base) / h**2, rel=5e-3)


def test_other_kinds_of_option_and_a_spread_at_expiry(among):
    text = """underlying,type,strike,period,expiry,quantity,weights,average,model,vol,correlation
        WTI,call,70,Sep-27,,1000,,geometric,,,
        WTI,put,70,Aug-27,,1000,,,normal,21,
        WTI TIN,call,35,,2027-11-01,1000,1 -0.5,,,,0.9"""
    options = "book.csv --market market.csv --date 2027-06-01"
    tin = "\nTIN,,70,0.3,,,,"
    _, rows, _ = among(f"risk {options}", book=text, market=market() + tin)
    base, h = worth(among, options), 0.05
    for row, move in zip(rows[2:6], h * np.eye(6)[2:], strict=True):
        up, down = (
            worth(among, options, market=market(prices=PRICES + x) + tin) for x in (move, -move)
        )
        assert float(row["delta"]) == pytest.approx((up - down) / (2 * h), abs=0.02)
        assert float(row["gamma"]) == pytest.approx((up + down - 2 * base) / h**2, rel=1e-3)


def test_rows_follow_the_market_file_and_count_what_is_left_out(among):
    prices = """underlying,date,future,vol,rate
        WTI,2027-10-20,69.6
        WTI,2027-05-20,72
        WTI,2027-09-21,70
        WTI,,,0.38,0"""
    text = """underlying,type,strike,period,spot,rate,lots,lot_size
        WTI,future,1,X27,,,1,500
        WTI,swap,70,Sep27-Nov27,,,1,500
        TIN,future,1,Sep-27,32,0,2,5"""
    status, rows, err = among(
        "risk book.csv --market market.csv --date 2027-06-01", book=text, market=prices
    )
    assert (status, "line 3: Oct-27: " in err) == (1, True)
    assert [[row[name] for name in ("contract", "delta", "lots", "unpriced")] for row in rows] == [
        ["Nov-27", "500.0", "0.5", "1"],
        ["Jun-27", "0.0", "0.0", "1"],
        ["Oct-27", "0.0", "0.0", "1"],
        ["", "10.0", "2.0", "0"],
    ]


@pytest.mark.parametrize(("library", "backend"), [(pd, "numpy"), (pl, "jax")])
def test_frames_and_workbooks_have_the_same_risk(among, library, backend):
    files = {"book": BOOK, "market": market("delta"), "history": wti.history("2027-06-10")}
    expected = column(among(f"risk {OPTIONS}", **files)[1], "lots")
    given = {"market": "market.csv", "history": "history.csv", "date": "2027-06-10"}
    found = ax.book_risk(library.read_csv("book.csv"), backend=backend, **given)
    assert (list(found["contract"]), list(found["lots"])) == (CODES, pytest.approx(expected))
    among(f"risk {OPTIONS} -o risk.xlsx")
    workbook = openpyxl.load_workbook("risk.xlsx")
    assert [cell.value for cell in workbook["risk"]["F"][1:]] == expected
    assert sum(len(sheet._charts) for sheet in workbook) == 1
