"""Contracts and smiles in a market file."""

import math
import re

import numpy as np
import pytest

import asian_xp as ax
from tests.support import wti
from tests.support.desk import column
from tests.support.wti import PRICE, SEPTEMBER_CALL, TODAY

HEADER = "underlying,type,strike,calendar,period"
CALL = f"{HEADER}\nWTI,call,71,CME,Sep-27"
SMILE = "underlying,future,strike,vol,rate\n,,,,0.04\nWTI,71.4,,,\n" + "\n".join(
    f"WTI,,{k},{vol}," for k, vol in ((61, 0.45), (69, 0.41), (71, 0.4), (81, 0.37), (91, 0.39))
)
YEARS = ax.year_fractions(ax.fixing_dates("2027-09-01", "2027-09-30", calendar="CME"), TODAY)


def september(strike, model):
    averaging = ax.Discrete(times=YEARS)
    return float(
        ax.price(
            ax.FixedStrikeAsian(strike=strike, expiry=YEARS[-1], averaging=averaging), model
        ).value
    )


@pytest.mark.parametrize(
    ("name", "october", "november"),
    [("WTI", "V27", "X27"), ("WTI", "Oct-27", "2027-11"), ("Crude", "CLV7", "CLX27 Comdty")],
)
def test_a_contract_gives_its_roll(among, name, october, november):
    prices = f"""underlying,contract,future,vol,rate
        {name},{november},69.6
        {name},{october},70.05
        {name},,,38%,4%"""
    status, rows, err = among(PRICE, book=CALL.replace("WTI", name), market=prices)
    assert (status, err, column(rows)) == (0, "", pytest.approx([SEPTEMBER_CALL], abs=7e-5))


def test_a_date_wins_and_an_unknown_rule_asks_for_one(among):
    prices = """underlying,contract,date,future,contract_vol,rate
        WTI,V27,,,38%
        WTI,V27,2027-08-31,70.05
        WTI,X27,,69.6,30%
        ,,,,,4%"""
    expected = september(71, ax.Black(forward=69.6, rate=0.04, vol=0.3))
    assert column(among(PRICE, book=CALL, market=prices)[1]) == pytest.approx([expected], abs=7e-5)
    status, rows, _ = among(
        PRICE, book=CALL.replace("WTI", "GULF"), market=prices.replace("WTI", "GULF")
    )
    assert (status, "for Nov-27 needs a date" in rows[0]["status"]) == (1, True)


@pytest.mark.parametrize(("code", "month", "line"), [("N27", "Jul-27", 3), ("V27", "Oct-27", 2)])
def test_a_missing_contract_is_named_for_the_trades_that_fix_on_it(among, code, month, line):
    prices = re.sub(rf"(?<={code},)[\d.]+", "", wti.market())
    status, _, err = among(PRICE, book=f"{CALL}\nWTI,swap,71,CME,Jun-27", market=prices)
    assert (status, err.count("warning")) == (0, 1)
    assert f"line {line}: the market file has no future of WTI for {month}" in err


@pytest.mark.parametrize("label", ["strike\nWTI,70,0,30%,100%", "delta\nWTI,70,0,30%,0"])
def test_one_vol_is_no_smile(among, label):
    status, rows, err = among(PRICE, book=CALL, market=f"underlying,future,rate,vol,{label}")
    assert (status, "has no smile" in err) == (0, True)
    assert column(rows) == pytest.approx([september(71, ax.Black(forward=70, rate=0, vol=0.3))])


def test_strikes_that_are_shares_of_the_forward_get_a_warning(among):
    prices = "underlying,future,rate,strike,vol\nWTI,71,0,90,39%\nWTI,,,100,35%\nWTI,,,110,34%"
    assert "strikes are all far from its price" in among(PRICE, book=CALL, market=prices)[2]


def test_a_smile_is_read_at_the_strike_that_the_rest_must_reach(among):
    """Both values are by quadrature, at the vols of the strikes 81 and 69."""
    status, rows, err = among(PRICE, book=CALL.replace("71", "81"), market=SMILE)
    assert (status, err, column(rows)) == (0, "", pytest.approx([2.2952803], abs=7e-5))
    days = ax.fixing_dates("2027-09-01", "2027-09-15", calendar="CME")
    past = "\n".join(["date,underlying,price", *(f"{day},WTI,73.2" for day in days)])
    line = PRICE.replace(TODAY, "2027-09-15") + " --history history.csv"
    _, rows, _ = among(line, book=CALL.replace("call", "put"), history=past)
    assert column(rows) == pytest.approx([0.2864662], abs=7e-5)


def test_each_contract_may_have_strikes_of_its_own_or_one_vol(among):
    prices = """underlying,contract,future,strike,contract_vol,rate
        ,,,,,4%
        WTI,U27,70.5,,
        WTI,V27,70.05,80,31%
        WTI,V27,70.05,71,33%
        WTI,V27,,60,37%
        WTI,X27,69.6,,29%"""
    rolls = ax.year_fractions(wti.ROLLS[3:5], TODAY)
    expected = september(
        71, ax.Futures(times=rolls, prices=[70.05, 69.6], vols=[0.33, 0.29], rate=0.04)
    )
    _, rows, _ = among(PRICE, book=f"{CALL}\nWTI,call,71,CME,Aug-27", market=prices)
    assert column(rows) == pytest.approx([expected, math.nan], abs=1e-6, nan_ok=True)
    assert "no contract_vol for the future of WTI that rolls on 2027-08-20" in rows[1]["status"]


@pytest.mark.parametrize(
    "quotes",
    [
        "delta,vol\n-0.1,9.6%\n-0.25,8.7%\n0.5,8%\n0.25,7.7%\n0.1,7.8%",
        "delta,vol\n10C,7.8%\n25d call,7.7%\nATM,8%\n25DP,8.7%\nP10,9.6%",
        "delta,vol\n90,9.6%\n75%,8.7%\n,8%\n25,7.7%\n10,7.8%",
        "ATM,25d RR,25d BF,RR10,Fly 10\n8%,-1%,0.2%,-1.8%,0.7%",
        "vol (%),rr25 (%),bf25 (%),rr10 (%),bf10 (%)\n8,-1,0.2,-1.8,0.7",
        "vol,delta,risk_reversal,butterfly\n0.08,25,-0.01,0.002\n,10,-0.018,0.007",
    ],
)
def test_the_ways_to_quote_a_smile_by_delta(among, quotes):
    header, *lines = quotes.split("\n")
    prices = "\n".join(
        [f"underlying,spot,rate,dividend,{header}", *(f"EURUSD,1.1,4%,2%,{x}" for x in lines)]
    )
    smile = ax.VolSurface.by_delta(
        [1.0], [-0.1, -0.25, 0.5, 0.25, 0.1], [[0.096, 0.087, 0.08, 0.077, 0.078]]
    )
    status, rows, err = among(PRICE, book=f"{HEADER}\nEURUSD,call,1.07,CME,Sep-27", market=prices)
    expected = september(1.07, ax.BlackScholes(spot=1.1, rate=0.04, dividend=0.02, vol=smile))
    assert (status, column(rows)) == (0, pytest.approx([expected], abs=1e-9))
    assert "read from '25d RR' and '25d BF' and 'Fly 10'" in err if "25d RR" in header else not err


@pytest.mark.parametrize(
    ("quotes", "message"),
    [
        ("strike,delta,vol\n70,,30%\n,25,31%", "both by strike and by delta"),
        ("strike,vol\n70,30%\n70,31%", "Remove one"),
        ("strike,vol\n80,30%\n-70,30%", "strike is '-70', but must be above zero"),
        ("strike,vol\n80,30%\n90%,30%", "strike is '90%'"),
        ("strike,vol\n70,-30%\n80,30%", "cannot be negative"),
        ("delta,vol\n,30%\n1,30%", "delta is '1', but must be such as"),
        ("delta,vol\n,30%\n25X,30%", "delta is '25X'"),
        ("vol,rr25,bf25\n30%,-0.05,0.01", "Give them both a % sign"),
        ("vol,rr25,bf25\n0.3,-0.5,0.2", "larger than the vol"),
        ("vol,rr,bf\n30%,1%,1%", "needs a delta below 50"),
        ("date,vol,rr25,bf25\n1,30%,,\n2,,1%,1%", "needs a vol with the same date"),
    ],
)
def test_a_smile_that_is_in_doubt_stops_the_trades_that_need_it(among, quotes, message):
    header, *lines = quotes.split("\n")
    prices = "\n".join(
        [f"underlying,future,rate,{header}", "WTI,70,0", *(f"WTI,,,{line}" for line in lines)]
    )
    status, rows, _ = among(PRICE, book=f"{CALL}\nWTI,swap,71,CME,Sep-27", market=prices)
    assert (status, message in rows[0]["status"], column(rows)[1]) == (1, True, pytest.approx(-1))


@pytest.mark.parametrize("verb", ["price", "check", "risk"])
def test_an_arbitrage_is_named(among, verb):
    status, _, err = among(
        PRICE.replace("price", verb), book=CALL, market=SMILE.replace("71,0.4,", "71,0.5,")
    )
    assert (status, "the smile of WTI has an arbitrage near the strike 71" in err) == (0, True)


def test_an_exchange_rates_smile_is_read_at_its_forward_either_way_round(among):
    text = f"{HEADER},currency,fx\nWTI,call,65,CME,Sep-27,EUR,EURUSD"
    prices = """underlying,currency,spot,future,rate,strike,vol,with,correlation
        ,USD,,,4%
        ,EUR,,,4%
        WTI,USD,,71.4,,,38%
        EURUSD,,1.1,,,,,WTI,0.3
        """
    expected = column(among(PRICE, book=text, market=prices + "EURUSD,,,,,,8%")[1])
    smile = "EURUSD,,,,,1.0,9%\nEURUSD,,,,,1.1,8%\nEURUSD,,,,,1.25,8.2%"
    assert column(among(PRICE, market=prices + smile)[1]) == pytest.approx(expected, abs=1e-7)


def test_local_vol_is_given_beside_the_convention_and_takes_barriers(among):
    text = f"{HEADER},barrier,barrier_type\nWTI,call,81,CME,Sep-27,,\nWTI,call,81,CME,Sep-27,50,DO"
    _, rows, _ = among(PRICE, book=text, market=SMILE)
    assert "Give --local-vol" in rows[1]["status"]
    status, rows, err = among(f"{PRICE} --local-vol")
    smile = ax.VolSurface(
        times=[1.0], strikes=[61, 69, 71, 81, 91], vols=[[0.45, 0.41, 0.4, 0.37, 0.39]]
    )
    local = september(81, ax.LocalVol.from_implied(ax.Black(forward=71.4, rate=0.04, vol=smile)))
    assert (status, err, column(rows)[0]) == (0, "", pytest.approx(local, abs=1e-9))
    assert column(rows, "smile_price") == pytest.approx(
        [2.2952803, math.nan], abs=7e-5, nan_ok=True
    )
    assert 0 < local - column(rows)[1] < 0.02


def test_local_vol_on_a_strip_keeps_its_forwards_and_its_last_roll(among):
    text = f"{HEADER}\nWTI,call,1,CME,Sep-27\nWTI,swap,1,CME,Sep-27\nWTI,call,71,CME,Dec-27"
    _, rows, _ = among(f"{PRICE} --local-vol", book=text, market=wti.market("delta"))
    assert (np.ptp(column(rows)[:2]) < 1.4e-3, "last roll" in rows[2]["status"]) == (True, True)
