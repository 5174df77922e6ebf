"""`explain` against `price` on the two days, and on markets in which one thing moves."""

import numpy as np
import pandas as pd
import pytest

import asian_xp as ax
from asian_xp.book.valuation.explain import PARTS
from tests.support import wti
from tests.support.desk import column
from tests.support.wti import PRICES, market

BOOK = """id,underlying,type,strike,period,quantity,calendar,payment
strip,WTI,call,69,Jun27-Sep27,-20000,CME,5bd
month,WTI,put,72,Jun-27,30000,CME,5bd
swap,WTI,swap,70,Q3-27,4000,CME,
future,WTI,future,69,Jul-27,3000,CME,"""
EVENTS = {
    "roll": ("2027-06-22", "2027-06-23"),
    "expiry": ("2027-06-29", "2027-07-01"),
    "payment": ("2027-07-08", "2027-07-09"),
    "all": ("2027-06-02", "2027-08-25"),
}


def explain(among, first, last, **files):
    line = f"explain book.csv --market market.csv --date {last} --history history.csv"
    return among(f"{line} --from-date {first} --from-market before.csv", **files)


def values(among, day, prices):
    rows = among(f"price book.csv --market {prices}.csv --date {day} --history history.csv")[1]
    return np.nan_to_num(column(rows, "position_value"))


def test_a_days_change(among):
    text = "underlying,type,strike,calendar,period,quantity\nWTI,call,71,CME,Sep-27,1000"
    line = "explain book.csv --market market.csv --date 2027-06-02 --from-date 2027-06-01"
    files = {"book": text, "market": market(prices=1.02 * PRICES), "before": market()}
    status, rows, err = among(f"{line} --from-market before.csv", **files)
    assert (status, err, column(rows, "change")) == (0, "", pytest.approx([702.4711392], abs=0.1))
    assert [name for name in PARTS if float(rows[0][name])] == ["time", "prices"]


@pytest.mark.parametrize("kind", ["flat", "contract_vol", "delta"])
@pytest.mark.parametrize(("first", "last"), EVENTS.values(), ids=EVENTS)
def test_the_parts_add_up_to_the_change_that_price_gives(among, kind, first, last):
    text = BOOK if first <= wti.ROLLS[0] else BOOK.rpartition("\n")[0]
    rolled = sum(roll < last for roll in wti.ROLLS)
    later = market(kind, PRICES * np.linspace(1.02, 1.01, 6), 0.01, 0.045, rolled)
    files = {"book": text, "market": later, "before": market(kind), "history": wti.history(last)}
    status, rows, err = explain(among, first, last, **files)
    before, after = values(among, first, "before"), values(among, last, "market")
    parts = np.array([column(rows, name) for name in PARTS])
    assert (status, err) == (0, "")
    assert column(rows, "change") == pytest.approx(after - before, abs=1e-8 * 3000)
    assert parts.sum(axis=0) == pytest.approx(after - before, abs=1e-8 * 3000)
    assert column(rows, "unexplained") == pytest.approx(0 * after, abs=1e-8 * 3000)


def test_what_is_paid_leaves_at_the_sum_that_was_paid(among):
    files = {"book": BOOK, "market": market(first=1), "before": market()}
    _, rows, _ = explain(
        among, "2027-06-21", "2027-07-12", history=wti.history("2027-07-12"), **files
    )
    fixings = pd.read_csv("history.csv", index_col="date")["price"]
    june = fixings["2027-06-01":"2027-06-30"].mean()
    paid = [-20000 * (june - 69), 30000 * (72 - june), 0, 3000 * (fixings["2027-06-22"] - 69)]
    assert column(rows, "payments") == pytest.approx(-np.array(paid))
    assert column(rows, "value")[1::2] == [0, 0]


def test_fixings_are_what_they_differ_by_from_the_earlier_futures(among):
    text = "underlying,type,strike,period,quantity,calendar\nWTI,swap,70,Jun-27,2100,CME"
    files = {"book": text, "market": market(rate=0), "before": market(rate=0)}
    _, (row,), _ = explain(
        among, "2027-06-21", "2027-06-23", history=wti.history("2027-06-23"), **files
    )
    surprise = pd.read_csv("history.csv")["price"][-2:] - PRICES[:2]
    assert (float(row["time"]), float(row["fixings"])) == pytest.approx(
        (0, 100 * surprise.sum()), abs=1e-9
    )


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        ("prices", "71.4", "72"),
        ("vols", "38%", "39%"),
        ("vols", "0.3", "0.5"),
        ("vols", "8.5%", "9%"),
        ("rates", "2%", "3%"),
        ("fx", "1.1", "1.2"),
        ("fx", "EURUSD,,1.1,,,8.5%,WTI,0.3", "USDEUR,,0.8,,,8.5%,WTI,-0.3"),
    ],
)
def test_each_move_is_in_its_own_part(among, part, old, new):
    text = "underlying,type,strike,period,currency,fx\nWTI,call,65,Aug-27,EUR,EURUSD"
    prices = """underlying,currency,spot,future,rate,vol,with,correlation
        ,USD,,,4%
        ,EUR,,,2%
        WTI,USD,,71.4,,38%
        EURUSD,,1.1,,,8.5%,WTI,0.3"""
    files = {
        "book": text,
        "before": prices,
        "market": prices.replace(old, new),
        "history": wti.history(wti.TODAY),
    }
    status, (row,), err = explain(among, wti.TODAY, wti.TODAY, **files)
    assert (status, err, row["input_fx"], row[part]) == (0, "", "EURUSD", row["change"])
    assert [name for name in PARTS if float(row[name])] == [part]


def test_a_contract_that_is_new_or_gone_changes_nothing(among):
    files = {
        "book": BOOK,
        "history": wti.history("2027-06-23"),
        "market": market("delta", 1.01 * PRICES, 0.01, first=1),
    }
    expected = explain(among, "2027-06-22", "2027-06-23", before=market("delta"), **files)[1]
    fewer = "\n".join(line for line in market("delta").split("\n") if "Z27" not in line)
    found = explain(among, "2027-06-22", "2027-06-23", before=fewer)[1]
    for name in PARTS:
        assert column(found, name) == pytest.approx(column(expected, name), abs=1e-6)


@pytest.mark.parametrize("lacking", ["market", "before"])
def test_a_contract_that_either_day_lacks_is_not_passed_over(among, lacking):
    files = {"book": BOOK, "market": market(), "before": market()}
    files[lacking] = market(first=1)
    status, rows, err = explain(
        among, "2027-06-02", "2027-06-03", history=wti.history("2027-06-03"), **files
    )
    text = "on 2027-06-02, " * (lacking == "before") + "the market file has no future of WTI"
    assert (status, f"1 more: {text} for Jul-27, so its fixings take" in err) == (1, True)
    assert (rows[3]["change"], rows[3]["status"].startswith(text)) == ("", True)


def test_an_arbitrage_on_the_earlier_day_is_named(among):
    prices = market("strike")
    files = {"market": prices, "before": prices.replace("0.357,70,", "0.6,70,")}
    _, _, err = explain(
        among, "2027-06-02", "2027-06-03", book=BOOK, history=wti.history("2027-06-03"), **files
    )
    assert "on 2027-06-02, the smile of WTI has an arbitrage" in err


def test_a_trade_that_was_made_since_gets_a_warning(among):
    rows = (f"WTI,future,69,Oct-27,{day}" for day in ("2027-06-02", "3 Jun 2027", "", "tbc"))
    text = "\n".join(["underlying,type,strike,period,Trade Date", *rows])
    files = {"market": market(), "before": market(), "history": wti.history("2027-06-03")}
    status, _, err = explain(among, "2027-06-02", "2027-06-03", book=text, **files)
    assert (status, "line 3: the trade was made after 2027-06-02" in err) == (0, True)


def test_todays_past_average_is_not_taken_for_yesterdays(among):
    fixed = pd.Series([float(line[-7:]) for line in wti.history("2027-06-10").split("\n")[-8:]])
    text = "underlying,type,strike,period,calendar,past_average\nWTI,call,70,Jun-27,CME,"
    files = {"market": market(), "before": market(), "history": wti.history("2027-06-10")}
    expected = column(explain(among, "2027-06-08", "2027-06-10", book=text, **files)[1], "change")
    status, rows, _ = explain(among, "2027-06-08", "2027-06-10", book=f"{text}{fixed.mean()}")
    assert (status, column(rows, "change")) == (0, expected)
    status, (row,), _ = explain(
        among, "2027-06-08", "2027-06-10", history="date,underlying,price\n2027-01-04,WTI,70"
    )
    assert (status, row["change"], "past_average is today's" in row["status"]) == (1, "", True)


def test_a_fault_on_the_earlier_day_names_it(among):
    files = {
        "book": BOOK,
        "market": market(),
        "before": market("none"),
        "history": wti.history("2027-06-03"),
    }
    status, rows, _ = explain(among, "2027-06-02", "2027-06-03", **files)
    assert (status, [bool(row["change"]) for row in rows]) == (1, [False, False, True, True])
    assert rows[0]["status"].startswith("on 2027-06-02, vol is blank")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--date 2027-06-01 --from-date 2027-06-02 --from-market market.csv", "which is after"),
        ("--date 2027-06-02 --from-date 2027-06-01", "give both --market and --from-market"),
        (
            "--date 2027-06-02 --from-date 2027-06-01 --from-market before.csv -o before.csv",
            "itself",
        ),
    ],
)
def test_bad_options(among, words, message):
    status, rows, err = among(
        f"explain book.csv --market market.csv {words}", book=BOOK, market=market(), before=market()
    )
    assert (status, rows, message in err) == (2, [], True)


def test_frames_and_totals_have_the_same_parts(among):
    files = {
        "book": BOOK,
        "market": market(shift=0.01),
        "before": market(),
        "history": wti.history("2027-06-03"),
    }
    _, rows, _ = explain(among, "2027-06-02", "2027-06-03 --totals totals.csv", **files)
    given = {
        "market": "market.csv",
        "from_market": pd.read_csv("before.csv"),
        "history": "history.csv",
    }
    found = ax.explain_book(
        pd.read_csv("book.csv"), date="2027-06-03", from_date="2027-06-02", **given
    )
    totals = pd.read_csv("totals.csv").iloc[-1]
    for name in ("change", *PARTS):
        assert found[name].tolist() == pytest.approx(column(rows, name))
        assert totals[name] == pytest.approx(found[name].sum())
    assert totals["trades"] == 4
