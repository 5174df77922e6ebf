import datetime
import math
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import asian_xp as ax
from tests.support import crude, desk

ROOT = Path(__file__).parents[3]
APRIL = ax.fixing_dates("2020-04-01", "2020-04-30", "daily", "NYSE").tolist()
# These tests use wild prices, so that a wrong one would show.
pytestmark = pytest.mark.filterwarnings("ignore:.*(far from today's price|those around it)")


def april(day, prices, spot=20.0, **terms):
    """One trade on `day`, with the given prices fixed."""
    book = {"id": "A7", "underlying": "WTI", "type": "call", "strike": 15.0, "fixings": "daily"}
    book |= {"start": "2020-04-01", "expiry": "2020-04-30", "payment": "2020-05-05"}
    history = pd.DataFrame({"date": APRIL[: len(prices)], "underlying": "wti", "price": prices})
    market = pd.DataFrame([{"underlying": "WTI", "future": spot, "rate": 0.02, "vol": 0.9}])
    priced = ax.price_book(
        pd.DataFrame([book | terms]), date=day, history=history, market=market, calendar="NYSE"
    )
    return priced.iloc[0]


def test_files_agree_with_trades_built_by_hand(command):
    status, rows, err = command("price", desk.FORMATS / "book.csv", *desk.options())
    assert (status, desk.unexpected(err)) == (0, [])
    assert desk.column(rows) == pytest.approx(desk.prices(), rel=1e-10)


def test_the_history_says_whether_a_barrier_has_been_hit():
    day, fixed = APRIL[5], [20.0, 26.0, 21.0, 19.0, 20.0]
    plain = april(day, fixed).price

    def knock(way, level=25.0, **terms):
        return april(day, fixed, barrier=level, barrier_type=f"up-and-{way}", **terms)

    assert (knock("out").price, knock("in").price) == pytest.approx((0, plain), abs=2e-3)
    assert knock("out", 22.9, barrier_on="average").price == 0
    assert 0 < knock("out", 23.1, barrier_on="average").price < plain
    assert knock("out", 27.0, barrier_hit="yes").price == 0
    with pytest.warns(ax.BookWarning, match="the history reaches it on 2020-04-02"):
        knock("out", barrier_hit="no")


def test_after_expiry_the_spot_cannot_reach_a_barrier():
    fixed, terms = [20.0] * len(APRIL), {"spot": 40.0, "barrier": 30.0}
    paid = april("2020-05-04", fixed).price
    assert april("2020-05-04", fixed, barrier_type="UO", **terms).price == pytest.approx(paid)
    assert april("2020-05-04", fixed, barrier_type="UI", **terms).price == pytest.approx(0)


def test_a_bermudan_can_be_exercised_on_a_day_that_has_fixed():
    row = april(APRIL[3], [30.0] * 4, spot=10.0, exercise="bermudan", payment="")
    assert row.price == pytest.approx(15)


def test_a_slip_in_a_market_name_is_not_quiet(command, tmp_path):
    text = (desk.FORMATS / "market.csv").read_text()
    arguments = "price", desk.FORMATS / "book.csv", *desk.options(), "--market", tmp_path / "m.csv"
    (tmp_path / "m.csv").write_text(text.replace("WTI", "\uff37\uff34\uff29", 1), "utf-8")
    assert desk.column(command(*arguments)[1]) == pytest.approx(desk.prices(), rel=1e-10)
    (tmp_path / "m.csv").write_text(text.replace("WTI", "WTI.", 1))
    assert "'WTI.' and 'WTI', as two underlyings" in command(*arguments)[2]


@pytest.mark.parametrize("slip", ["WIT", "<b>WTI</b>", "WTI crude"])
def test_a_node_that_has_slipped_off_its_curve_is_named(among, slip):
    text = (ROOT / "examples/crude/market.csv").read_text().replace("WTI", slip, 1)
    err = among(crude.PRICE, book=crude.book(), market=text)[2]
    assert f"{slip!r} and 'WTI', as two underlyings" in err


def test_a_seasoned_trade_agrees_with_quantlib():
    today, fixed = APRIL[8], [20.3, 25.3, 28.3, 26.1, 23.6, 25.1, 22.8, 22.4]
    ours = april(today, fixed, spot=20.1, strike=21.5, payment="")

    now, count = ql.Date.from_date(today), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate, before = now, ql.Settings.instance().evaluationDate
    curve = ql.YieldTermStructureHandle(ql.FlatForward(now, 0.02, count))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(now, ql.NullCalendar(), 0.9, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(20.1)), curve, curve, vol)
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        sum(fixed) + 20.1,
        9,
        [ql.Date.from_date(day) for day in APRIL[9:]],
        ql.PlainVanillaPayoff(ql.Option.Call, 21.5),
        ql.EuropeanExercise(ql.Date(30, 4, 2020)),
    )
    engine = ql.MCDiscreteArithmeticAPEngine(
        process, "pr", antitheticVariate=True, requiredSamples=100_000, seed=1
    )
    option.setPricingEngine(engine)
    value, error = option.NPV(), option.errorEstimate()
    ql.Settings.instance().evaluationDate = before
    assert abs(ours.price - value) < 3 * error < 0.01


@pytest.mark.parametrize("negative", [False, True])
@pytest.mark.parametrize("call", [False, True])
def test_rolled_through_a_month_the_value_becomes_the_payoff(negative, call):
    path = 20 * np.exp(np.cumsum(np.random.default_rng(4).normal(0, 0.04, len(APRIL))))
    fixings = np.where((np.arange(len(APRIL)) == 12) & negative, -37.63, path)
    strike, sign = fixings.mean() + (-0.3 if call else 0.3), 1 if call else -1
    terms = {"strike": strike, "type": "call" if call else "put"}
    for count, day in enumerate(APRIL, 1):
        row = april(day, fixings[:count], path[count - 1], **terms)
        left = len(APRIL) - count
        forward = (fixings[:count].sum() + left * path[count - 1]) / len(APRIL)
        discount = math.exp(-0.02 * (datetime.date(2020, 5, 5) - day).days / 365)
        time_value = row.price / discount - max(sign * (forward - strike), 0)
        # At most that of options at the money on each fixing that is left.
        most = 0.4 * 0.9 * path[count - 1] * math.sqrt((APRIL[-1] - day).days / 365) * left / 21
        assert -1e-5 < time_value < most + 1e-12
    assert row.price == pytest.approx(0.3 * discount)
    assert april("2020-05-05", fixings, **terms).price == pytest.approx(0.3)


def test_todays_fixing_is_the_historys_or_else_spot():
    fixed = [20.0] * 20
    discount = math.exp(-0.02 * 5 / 365)
    assert april(APRIL[-1], fixed, spot=41.0).price == pytest.approx(6 * discount)
    assert april(APRIL[-1], [*fixed, 62.0], spot=41.0).price == pytest.approx(7 * discount)
    assert april(APRIL[3], fixed).price == april(APRIL[3], fixed[:4] + [99.0] * 9).price


def test_a_floating_strike_settles_on_the_final_price():
    fixed = [*[20.0] * 20, 41.0]
    row = april("2020-05-05", fixed, spot=5.0, strike_type="floating", strike=None)
    assert row.price == pytest.approx(41 - 21)


@pytest.mark.parametrize(
    ("day", "fixed", "terms", "message"),
    [
        (APRIL[5], [20.0] * 3, {}, "trade A7 needs the fixing of WTI on 2020-04-06 and 1 more"),
        (APRIL[2], [20.0, None, 20.0], {}, "trade A7 needs the fixing of WTI on 2020-04-02,"),
        (APRIL[2], [20.0, 22.0], {"past_average": 42}, "the history, which gives 21"),
        (APRIL[2], [20.0, -1.0], {"average": "geometric"}, "2020-04-02 is not above zero"),
        (APRIL[2], [20.0] * 2, {"underlying": "Brent"}, "market file has none for 'Brent'"),
        (APRIL[2], [20.0] * 2, {"fixings": 21}, "past_average is missing"),
        ("2020-05-06", [20.0] * 21, {}, "has been paid"),
    ],
)
def test_seasoning_that_cannot_be_right_gets_no_price(day, fixed, terms, message):
    with pytest.warns(ax.BookWarning, match="1 of 1 row has a fault"):
        row = april(day, fixed, **terms)
    assert message in row.status
    assert math.isnan(row.price)


@pytest.mark.parametrize(
    ("name", "line", "message", "stopped"),
    [
        ("history", "2027-03-01,wti,70", "line 15: WTI has two prices on 2027-03-01", [0]),
        ("history", "0.5,WTI,70", "line 15: date is '0.5', but must be a date", [0]),
        ("history", "2027-03-12,WTI,70,5", "line 15: the row has 4 cells", [0]),
        ("history", "2027-03-14,WTI,70,5", "line 15: the row has 4 cells", []),
        ("market", "GOLD,,2000,,,,,,", "line 8: spot is 2000, but was 2415.5", [1, 2, 5]),
        ("market", "WTI,,70,,,,,,", "WTI: it has both a spot and a future", [0, 4]),
        ("market", "WTI,2027-05-20,,,,,0.1,,", "WTI: vol", [0, 4]),
        ("market", "TIN,,30,,,,25,,", "line 8: vol is 25, which would mean 2500%", []),
    ],
)
def test_bad_data_stops_only_the_trades_that_need_it(
    command, tmp_path, name, line, message, stopped
):
    for other in ("history", "market"):
        text = (desk.FORMATS / f"{other}.csv").read_text()
        (tmp_path / f"{other}.csv").write_text(text + line * (other == name))
    status, rows, err = command("price", desk.FORMATS / "book.csv", *desk.options(tmp_path))
    assert status == bool(stopped)
    assert f"{name}.csv: {message}" in err
    expected = [math.nan if row in stopped else price for row, price in enumerate(desk.prices())]
    assert desk.column(rows) == pytest.approx(expected, rel=1e-10, nan_ok=True)
    assert all(message in rows[row]["status"] for row in stopped)


def test_the_readmes_crude_book(command, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = (ROOT / "README.md").read_text().replace("\\\n", "")
    line = re.search(r"asian-xp (price examples/crude.*)", text)[1]
    status, rows, err = command(*shlex.split(line))
    assert (status, err, len(rows)) == (0, "", 7)
    quoted = re.findall(r"\| (01\d\d) \|.*\| (\S+) \|", text)
    assert len(quoted) == 3
    assert set(quoted) < {(row["id"], f"{float(row['price']):.4f}") for row in rows}
    plain = re.sub("--history.*", "--history examples/crude/history.csv", line)
    assert command(*shlex.split(plain)) == (status, rows, err)
