"""Periods, strips, swaps and futures."""

import datetime
import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import asian_xp as ax
from tests.support.desk import column
from tests.support.wti import PRICE, Q3_CALL, SEPTEMBER_CALL, TODAY, history, market

HEADER = "underlying,type,strike,calendar,period"
SEPTEMBER_SWAP = -1.08551
"""14 fixings on the October future and 7 on the November, less 71, discounted over 121 days."""


def near(*values):
    return pytest.approx(list(values), abs=7e-5, nan_ok=True)


def test_a_month_a_strip_a_swap_and_a_future(among):
    rows = ["call,71,CME,Sep-27", "call,71,CME,Q3-27", "swap,71,CME,U27", "future,71,CME,Oct-27"]
    text = "\n".join([f"{HEADER},side,lots,lot_size", *(f"WTI,{row},Sell,2,1000" for row in rows)])
    status, rows, err = among(f"{PRICE} --totals totals.csv", book=text, market=market())
    assert (status, err) == (0, "")
    assert column(rows) == near(SEPTEMBER_CALL, Q3_CALL, SEPTEMBER_SWAP, -0.95)
    held = -2000 * np.array([1, 3, 1, 1]) * column(rows)
    assert column(rows, "position_value") == pytest.approx(held)
    _, trades, unpriced, value, _ = Path("totals.csv").read_text().split()[-1].split(",")
    assert (trades, unpriced, float(value)) == ("4", "0", pytest.approx(held.sum()))


@pytest.mark.parametrize("kind", ["flat", "delta"])
def test_a_strip_is_its_months_and_leaves_out_those_that_are_paid(among, kind):
    line = PRICE.replace(TODAY, "2027-07-06") + " --history history.csv --greeks"
    files = {"market": market(kind), "history": history("2027-07-06")}
    months = (
        "06-01,2027-06-30,2027-07-08",
        "07-01,2027-07-30,2027-08-06",
        "08-01,2027-08-31,2027-09-08",
    )
    text = "underlying,type,strike,calendar,fixings,quantity,start,expiry,payment\n"
    _, each, _ = among(
        line, book=text + "\n".join(f"WTI,put,71,CME,daily,5,2027-{m}" for m in months), **files
    )
    status, rows, err = among(
        line, book=f"{HEADER},quantity,payment\nWTI,put,71,CME,May27-Aug27,5,5bd"
    )
    assert (status, err) == (0, "")
    for name in ("price", "delta", "theta"):
        assert column(rows, name) == pytest.approx([np.mean(column(each, name))], abs=1e-6)
    assert column(rows, "position_vega") == pytest.approx([sum(column(each, "position_vega"))])


def test_a_past_average_is_that_of_the_month_in_progress(among):
    line, text = PRICE.replace(TODAY, "2027-07-12"), f"{HEADER},past_average\n"
    _, each, _ = among(
        line, book=f"{text}WTI,call,71,CME,Jul-27,72\nWTI,call,71,CME,Aug-27,", market=market()
    )
    status, rows, err = among(line, book=f"{text}WTI,call,71,CME,Jun27-Aug27,72")
    assert (status, err, column(rows)) == (0, "", near(np.mean(column(each))))


def test_one_bad_month_leaves_the_strip_unpriced_and_is_named(among):
    text = f"{HEADER},quantity\nWTI,call,71,CME,Q4-27,1\nWTI,call,71,CME,Sep-27,1"
    status, rows, _ = among(PRICE, book=text, market=market())
    assert (status, column(rows)) == (1, near(math.nan, SEPTEMBER_CALL))
    assert rows[0]["status"].startswith("Nov-27: the futures' last roll is on 2027-11-19,")
    whole = among(PRICE.replace("price", "ladder") + " --spot 0 --vol 0")[1][-1]
    assert (whole["trades"], whole["unpriced"], [float(whole["value"])]) == (
        "2",
        "1",
        near(SEPTEMBER_CALL),
    )


@pytest.mark.parametrize(
    ("period", "warning"),
    [
        ("Sep-27", ""),
        ("FY27 H2", "where it is 'FY27 H2'"),
        ("Q3-27", "dates of its own"),
        ("Dec27-Jan27", "not used"),
    ],
)
def test_a_row_with_dates_of_its_own_keeps_them(among, period, warning):
    text = f"{HEADER},start,expiry,fixings\nWTI,call,71,CME,{period},2027-09-01,2027-09-30,daily"
    status, rows, err = among(PRICE, book=text, market=market())
    assert (status, column(rows), warning in err, bool(err)) == (
        0,
        near(SEPTEMBER_CALL),
        True,
        bool(warning),
    )


@pytest.mark.parametrize(
    ("cells", "same", "warning"),
    [
        ("Sep-27,2027-09-15,,,", "2027-09-15,,2027-09-30,daily", ""),
        ("Sep-27,2027-09-01,2027-09-30,,", "2027-09-01,,2027-09-30,daily", ""),
        ("Sep-27,,,2027-10-04,", "2027-09-01,2027-09-30,2027-10-04,daily", "those of period"),
        ("Q3-27,,,2027-09-30,4", ",,2027-09-30,4", "period is not used"),
        ("Sep-27,,,0.25,", ",,0.25,", "period is not used"),
    ],
)
def test_a_period_beside_some_dates(among, cells, same, warning):
    text = f"{HEADER},start,end,expiry,fixings\nWTI,call,71,CME,"
    status, rows, err = among(PRICE, book=text + cells, market=market())
    assert (status, warning in err, bool(err)) == (0, True, bool(warning))
    assert column(rows) == column(among(PRICE, book=f"{text},{same}")[1])


@pytest.mark.parametrize("heading", ["side", "Pay/Rec"])
@pytest.mark.parametrize(
    ("side", "sign"),
    [("Pay", 1), ("REC", -1), ("pay fixed", 1), ("Receive Fixed", -1), ("pay floating", -1)],
)
def test_to_pay_the_fixed_price_is_to_buy(among, heading, side, sign):
    text = f"{HEADER},{heading}\nWTI,swap,60,CME,Sep-27,{side}"
    status, rows, err = among(PRICE, book=text, market=market())
    assert (status, column(rows, "position_value")) == (0, [sign * column(rows)[0]])
    assert "so pay is buy" in err if " " not in side else not err


def test_the_markets_lot_size_serves_a_row_with_dates_too(among):
    text = f"""{HEADER},start,expiry,fixings,lots
        WTI,call,71,CME,Sep-27,,,,3
        WTI,call,71,CME,,2027-09-01,2027-09-30,daily,3"""
    prices = market().replace(",rate", ",rate,lot_size") + "\nWTI,,,,,,,,500"
    status, rows, err = among(PRICE, book=text, market=prices)
    expected = pytest.approx([1500 * SEPTEMBER_CALL] * 2, abs=0.1)
    assert (status, err, column(rows, "position_value")) == (0, "", expected)


@pytest.mark.parametrize("last", [71.4, 70.9])
def test_a_future_that_rolls_today_takes_the_historys_price(among, last):
    files = {"book": f"{HEADER}\nWTI,future,70,CME,N27", "market": market()}
    line = "price book.csv --market market.csv --date 2027-06-22 --history history.csv"
    _, rows, err = among(line, history=f"date,underlying,price\n2027-06-22,WTI,{last}", **files)
    assert (column(rows), "rolls today" in err) == (near(last - 70), last != 71.4)


def test_our_own_output_prices_again_with_no_advice(among):
    among(f"{PRICE} -o out.csv", book=f"{HEADER}\nWTI,call,71,CME,Sep-27", market=market())
    _, rows, err = among(PRICE.replace("book.csv", "out.csv"))
    assert (column(rows), "not used" in err) == (near(SEPTEMBER_CALL), False)


def test_a_total_volume_is_for_the_whole_strip(among):
    text = f"{HEADER},Total Volume (bbl)\nWTI,call,71,CME,Q3-27,3000"
    _, rows, err = among(PRICE, book=text, market=market())
    assert column(rows, "position_value") == pytest.approx([3000 * Q3_CALL], abs=0.2)
    assert "shared equally" in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("payment\nWTI,swap,71,CME,Sep-27,5", "a date or a lag such as 5bd"),
        ("expiry\nWTI,future,71,CME,Aug-27,2027-09-21", "not that of the future for Aug-27"),
        ("weights\nGULF WTI,future,4,CME,V27,1 -1", "use two rows"),
        ("payment\nWTI,swap,71,CME,May27-Jul27,5bd", "May-27: it has expired, and is paid on"),
        ("payment\nWTI,swap,71,CME,Q3-27,2027-08-05", "Aug-27: payment is 2027-08-05, which is"),
        ("desk\nWTI,swap,71,,Sep-27,oil", "fixes on the holidays of NYMEX"),
    ],
)
def test_what_may_be_meant_otherwise_gets_a_message(among, text, message):
    assert message in among(PRICE, book=f"{HEADER},{text}", market=market())[2]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("WTI,call,71,CME,27-Jun,", "period is '27-Jun', but must be a month or a strip"),
        ("WTI,call,71,CME,Q1-27,", "has been paid"),
        ("WTI,call,71,CME,Sep-27,2027-08-02", "start is not in Sep-27"),
        ("WTI,call,71,Mars,Sep-27,", "'MARS' is not known"),
        ("WTI,swap,,CME,Sep-27,", "the price at which it was traded"),
        ("WTI,future,71,CME,Jan-28,", "no future of WTI for Jan-28, which expires on 2027-12-20"),
        ("WTI,future,71,CME,Jun-27,", "the future has rolled"),
        ("WTI,future,71,CME,NGV7,", "has the root 'NG'"),
        ("WTI,future,71,CME,,", "period is blank"),
        ("WTI,forward,71,CME,Sep-27,", "call, put, swap or future"),
    ],
)
def test_faults(among, row, message):
    status, rows, _ = among(
        PRICE, book=f"{HEADER},start\n{row}\nWTI,swap,71,CME,Sep-27,", market=market()
    )
    assert (status, column(rows), message in rows[0]["status"]) == (
        1,
        near(math.nan, SEPTEMBER_SWAP),
        True,
    )


@pytest.mark.parametrize(
    "terms",
    [
        "WTI,,1,2027-09-01,daily,,,,",
        "WTI,,65,2027-09-01,,,,,",
        "WTI,,,2027-09-01,daily,floating,,,",
        "WTI,,1,2027-09-01,daily,,2027-07-01,2027-07-30,",
        "WTI GOLD,1 -0.5,4,2027-09-01,daily,,,,",
        "GOLD GOLD,1 1,200,,,,,,",
        "WTI,,65,2027-09-01,daily,,,,EURUSD",
    ],
)
def test_a_swap_is_a_call_less_a_put_and_needs_no_vol(among, terms):
    prices = (
        "underlying,contract,currency,spot,future,rate,vol,with,correlation\n,,USD,,,4%\n,,EUR,,,2%"
    )
    prices += "\nWTI,V27,USD,,70\nWTI,X27,,,69\nGOLD,,USD,100\nEURUSD,,,1.1"
    vols = "\nWTI,,,,,,38%,GOLD,0.5\nGOLD,,,,,,20%\nEURUSD,,,,,,8%,WTI,0.3"
    header = (
        "type,expiry,underlying,weights,strike,start,fixings,strike_type,strike_start,strike_end,fx"
    )
    text = "\n".join([header, *(f"{kind},2027-09-30,{terms}" for kind in ("call", "put"))])
    _, options, _ = among(f"{PRICE} --greeks", book=text, market=prices + vols)
    status, swap, _ = among(
        f"{PRICE} --greeks", book=f"{header}\nswap,2027-09-30,{terms}", market=prices
    )
    for name in ("price", "rho", "theta"):
        assert column(swap, name) == pytest.approx(-np.diff(column(options, name)), abs=1e-5), name
    assert (status, swap[0]["error"]) == (0, "0.0")


def test_a_swap_on_a_differential_below_zero(among):
    prices = "underlying,date,future,rate\nDIFF,2027-09-21,-1.2,0\nDIFF,2027-10-20,0.3,0"
    status, rows, err = among(PRICE, book=f"{HEADER}\nDIFF,swap,-1.5,CME,Sep-27", market=prices)
    assert (status, err, column(rows)) == (0, "", pytest.approx([(14 * -1.2 + 7 * 0.3) / 21 + 1.5]))


@pytest.mark.parametrize(
    ("name", "futures"),
    [
        ("WTI", "2027-08-20,,70.5\nWTI,2027-09-21,,70.05\nWTI,2027-10-20,,69.6"),
        ("WTI", "2027-08-16,,70.5\nWTI,2027-09-15,,70.05\nWTI,2027-10-14,,69.6"),
        ("GULF", "2027-08-31,U27,70.5\nGULF,2027-09-30,V27,70.05\nGULF,2027-10-29,X27,69.6"),
        ("GULF", ",,70.05"),
    ],
)
def test_a_future_finds_its_contract_and_needs_no_rate(among, name, futures):
    prices = f"underlying,date,contract,future\n{name},{futures}"
    text = f"{HEADER}\n{name},future,71,,Oct-27\n{name},Futures,71,,V7"
    status, rows, err = among(PRICE, book=text, market=prices)
    assert (status, err, column(rows)) == (0, "", pytest.approx([-0.95, -0.95]))


def test_a_future_is_not_guessed_from_an_unknown_rule_or_a_stray_expiry(among):
    prices = "underlying,date,future\nGULF,2027-09-30,70\nGULF,2027-10-29,69"
    text = f"""{HEADER},expiry
        GULF,future,71,,Oct-27,
        GULF,future,71,,,2027-10-01
        GULF,future,71,,,2027-10-29"""
    _, rows, _ = among(PRICE, book=text, market=prices)
    assert column(rows) == near(math.nan, math.nan, -2)
    assert (
        "Name its contract" in rows[0]["status"],
        "no future of GULF rolls" in rows[1]["status"],
    ) == (True, True)


def test_lots_are_the_market_files_or_else_the_exchanges(among):
    text = f"{HEADER},lots\nWTI,future,70,,Oct-27,2"
    _, rows, err = among(PRICE, book=text, market=market())
    assert (column(rows, "position_value"), "1,000 barrels" in err) == (near(100), True)
    _, rows, err = among(PRICE, market="underlying,future,lot_size\nWTI,70.05,100")
    assert (column(rows, "position_value"), err) == (near(10), "")


def test_a_workbook_keeps_a_month_as_its_first_day(among):
    workbook = openpyxl.Workbook()
    for row in HEADER.split(","), ["WTI", "call", 71, "CME", datetime.date(2027, 9, 1)]:
        workbook.active.append(row)
    workbook.active["E2"].number_format = "mmm-yy"
    workbook.save("book.xlsx")
    status, rows, err = among(PRICE.replace("book.csv", "book.xlsx"), market=market())
    assert (status, err, rows[0]["period"], column(rows)) == (0, "", "Sep-27", near(SEPTEMBER_CALL))


def test_bus_252_counts_the_days_of_the_calendar(among):
    text = f"{HEADER}\nWTI,swap,0,CME,Sep-27"
    _, rows, err = among(f"{PRICE} --day-count bus/252 --calendar CME", book=text, market=market())
    days = ax.fixing_dates(TODAY, "2027-09-29", calendar="CME").size
    assert (err, column(rows)) == ("", pytest.approx([69.9 * math.exp(-0.04 * days / 252)]))
    assert "the days of --calendar" in among(f"{PRICE} --day-count bus/252")[2]
    # Saturday and Monday are the same time, but Monday's fixing comes after Saturday's roll.
    prices = "underlying,date,future,rate\nWTI,2027-09-04,1,0\nWTI,2027-12-31,0.5,0"
    _, rows, _ = among(f"{PRICE} --day-count bus/252", book=text.replace("CME", ""), market=prices)
    assert column(rows) == pytest.approx([(3 + 19 * 0.5) / 22])
