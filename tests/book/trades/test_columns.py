"""A desk's headings, positions and calendars."""

import io
import math

import pandas as pd
import pytest
from hypothesis import given, strategies as st

import asian_xp as ax
from asian_xp.book.notation.headings import locate
from asian_xp.book.notation.schemas import BOOK
from tests.support.crude import MARKET, PRICE, PRICES, book, near, positions
from tests.support.desk import column

LADDER = PRICE.replace("price", "ladder") + " --spot 0 --vol 0"


@pytest.mark.parametrize(
    ("headings", "call", "put", "expected", "warning"),
    [
        ("Buy/Sell,quantity", "Buy,10000", "Sell,5000", [10000, -5000], ""),
        ("B/S,Qty", "B,10", "S,-5", [10, -5], ""),
        ("Long/Short", "long", "SHORT", [1, -1], ""),
        ("Position,Volume", "Short,7", "Long,2", [-7, 2], ""),
        ("Volume", "25000", "-10000", [25000, -10000], ""),
        ("Notional (bbl)", "30000", "15000", [30000, 15000], ""),
        ("Lots,Lot Size", "25,1000", "-40,100", [25000, -4000], ""),
        ("side,lots,lot_size", "sell,25,1000", "buy,4,100", [-25000, 400], ""),
        ("quantity,lot_size", "2,1000", "3,", [2000, 3], ""),
        ("Volume (bbl),lots,lot_size", "2000,2,1000", "300,3,100", [2000, 300], ""),
        ("quantity", '"10,000"', '"(5,000)"', [10000, -5000], ""),
        ("quantity", "10 bbl", "5-", [10, -5], ""),
        ("lots", "2", "3", [2, 3], "lots has no lot_size"),
        ("P/S,Volume,Lot Size", 'P,"2,000 bbl",1000', "S,300 bbl,100", [2000, -300], ""),
        ("Lots,Volume", "-2,2000", "3,300", [-2000, 300], ""),
        ("quantity,lot_size", "2000,1000", "3,100", [2e6, 300], "large enough to be the whole"),
        ("Lots,Size", "2,1000", "3,100", [1000, 100], "rename it 'lot_size'"),
        ("Volume,UoM", "2,bbl", "3,kbbl", [2, 3], "'UoM' is not used. It holds 'kbbl'"),
        ("Volume", "n/a", "3", [1, 3], "quantity is blank"),
        ("side,quantity", "buy,-2", "sell,3", [-2, -3], "a negative quantity stays short"),
        ("side,quantity", ",2", "sell,3", [2, -3], "side is blank"),
        ("quantity,lots,lot_size", "50,2,100", "300,3,100", [50, 300], "not lots times lot_size"),
    ],
)
def test_positions(among, headings, call, put, expected, warning):
    status, rows, err = among(PRICE, book=book(headings, call, put), market=MARKET)
    assert (status, column(rows)) == (0, near(PRICES))
    assert positions(rows) == pytest.approx(expected)
    assert warning in err if warning else not err


@pytest.mark.parametrize(
    "header",
    [
        "Trade Ref,Commodity,P/C,Strike ($/bbl),Pricing Start,Expiry Date,Frequency",
        "Deal,Product,Call or Put,Strike USD/bbl,First Fixing,Last Fixing,Averaging",
        "id,underlying,type,strike [USD],Start (yyyy-mm-dd),Maturity (date),fixings",
    ],
)
def test_a_desks_headings(among, header):
    _, *trades = book().splitlines()
    status, rows, err = among(PRICE, book="\n".join([header, *trades]), market=MARKET)
    assert (status, err, column(rows)) == (0, "", near(PRICES))


def test_the_last_fixing_may_come_before_expiry(among):
    text = """
        id,underlying,type,strike,First Fixing,Last Fixing,expiry,fixings
        A1,WTI,call,74,2027-04-01,2027-04-30,2027-05-07,daily"""
    assert column(among(PRICE, book=text, market=MARKET)[1]) == near([1.71414032])


@given(st.permutations(list(BOOK.columns)), st.sampled_from([str.upper, str.title, " {} ".format]))
def test_each_released_column_keeps_its_meaning_in_any_order(names, spelt):
    headings = [spelt(name.replace("_", " ")) for name in names]
    places = locate(headings, [[]] * len(names), BOOK, pytest.fail)
    assert places == {name: place for place, name in enumerate(names)}


@pytest.mark.parametrize(
    ("row", "what"),
    [
        ("Total,,,,,,,3000", "a total"),
        (",WTI subtotal,,,,,,3000", "a total"),
        (",,,,,,,3000", "a total"),
        ("Source: middle office", "a note"),
        (book("quantity").splitlines()[0], "the header again"),
    ],
)
def test_a_row_that_is_no_trade_is_kept_and_not_counted(among, row, what):
    text = f"{book('quantity', '2000', '1000')}\n{row}"
    status, rows, err = among(PRICE, book=text, market=MARKET)
    assert (status, rows[2]["status"]) == (0, f"not a trade, but {what}")
    assert f"line 4: this is {what}" in err
    whole = among(LADDER)[1][-1]
    assert (whole["trades"], whole["unpriced"]) == ("2", "0")
    assert float(whole["value"]) == pytest.approx(6763.30855, abs=0.2)


def test_a_trade_with_no_type_is_a_fault_and_not_a_total(among):
    text = book("counterparty", "Total", "Total").replace("put", "")
    status, rows, _ = among(PRICE, book=text, market=MARKET)
    assert (status, rows[1]["status"]) == (1, "type is blank, but must be call or put.")


def test_a_side_that_cannot_be_read_is_not_taken_for_a_purchase(among):
    status, rows, _ = among(PRICE, book=book("side", "Buy", "Sel"), market=MARKET)
    assert (status, rows[1]["position_value"]) == (1, "")
    assert rows[1]["status"] == "side is 'Sel', but must be buy or sell."


def test_terms_in_a_frames_index_are_read():
    frame, market = (pd.read_csv(io.StringIO(t)) for t in (book("B/S", "B", "S"), MARKET))
    frame = frame.set_index(["id", "B/S", "start"])
    priced = ax.price_book(frame, date="2027-03-15", market=market)
    assert priced.position_value.tolist() == near([PRICES[0], -PRICES[1]])
    assert priced[frame.columns].equals(frame)


def test_currencies_are_not_added(among):
    text = book("quantity,Ccy", "2000,EUR", "1000,USD").replace("WTI,call,74", "TTF,call,34")
    status, rows, err = among(LADDER, book=text, market=f"{MARKET}\nTTF,33.20,55%,")
    expected = pytest.approx([3237.37902, 3332.397] * 2 + [math.nan], abs=0.1, nan_ok=True)
    assert (status, column(rows, "value")) == (0, expected)
    assert "mixes currencies (EUR, USD)" in err
    names = [(row["underlying"], row["currency"]) for row in rows]
    assert names[1:] == [("WTI", "USD"), ("(all EUR)", "EUR"), ("(all USD)", "USD"), ("(all)", "")]


@pytest.mark.parametrize(
    ("today", "trade", "market", "expected"),
    [
        ("2026-06-24", "call,72,2026-07-01,2026-07-31,CME", "71.4,0.36", 1.97638129),
        ("2026-06-24", "put,70,2026-11-01,2026-11-30,CME", "71.4,0.36", 5.48014625),
        ("2026-06-24", "call,73,2027-01-01,2027-01-29,CME", "71.4,0.36", 6.74833497),
        ("2026-06-24", "put,69,2027-05-17,2027-06-11,NYMEX", "71.4,0.36", 8.13427968),
        ("2027-03-15", "call,75,2027-03-16,2027-03-31,UK", "75.3,0.33", 1.2797636),
        ("2027-03-15", "put,74,2027-08-01,2027-08-31,London", "75.3,0.33", 5.52271199),
        ("2027-03-01", "call,84,2027-05-01,2027-06-04,LME", "82.5,0.41", 5.33261584),
        ("2027-03-01", "put,75,2027-03-15,2027-04-09,ICE", "75.3,0.33", 2.26560376),
        ("2027-03-01", "call,90,2027-03-15,2027-04-09,EEX", "88.2,0.52", 3.64722865),
        ("2027-03-01", "put,100,2027-08-01,2027-08-31,SGX", "101.5,0.29", 6.9132952),
    ],
)
def test_trades_fix_on_their_exchanges_days(among, today, trade, market, expected):
    text = f"type,strike,start,expiry,calendar,spot,vol,rate,dividend,fixings\n{trade},{market}"
    status, rows, err = among(f"price book.csv --date {today}", book=f"{text},4%,4%,daily")
    assert (status, err, column(rows)) == (0, "", near([expected]))
