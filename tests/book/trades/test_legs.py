"""Rows with a vol for each contract, a second window, weights, normal prices or a conversion."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import asian_xp as ax

ROLLS = ["2027-06-22", "2027-07-20", "2027-08-20", "2027-09-21", "2027-10-20", "2027-11-19"]
SEPTEMBER = {"underlying": "WTI", "type": "call", "strike": 71, "fixings": "daily"}
SEPTEMBER |= {"start": "2027-09-01", "expiry": "2027-09-30"}
EUROS = {"strike": 65, "currency": "EUR", "fx": "EURUSD"}
RATES = """underlying,currency,spot,future,rate,vol,with,correlation
,USD,,,4%,,,
,EUR,,,2%,,,
WTI,USD,,71.4,,38%,,
EURUSD,,1.10,,,8%,WTI,0.3
"""
DAYS = ax.fixing_dates("2027-09-01", "2027-09-30", "daily", "CME")
TODAY = DAYS[9]


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


def strip(**columns):
    futures = {"underlying": "WTI", "date": ROLLS, "future": 71.4 - 0.45 * np.arange(6)}
    flat = {} if columns else {"underlying": "WTI", "vol": 0.38}
    others = pd.DataFrame([{"rate": 0.04}, flat]).dropna(how="all")
    return pd.concat([pd.DataFrame(futures | columns), others])


def priced(terms, market=RATES, date="2027-06-01", **options):
    """The row, and everything that was said about it."""
    market = table(market) if isinstance(market, str) else market
    book = pd.DataFrame([SEPTEMBER | terms])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        row = ax.price_book(book, market=market, date=str(date), calendar="CME", **options).iloc[0]
    return row, " ".join([*(str(w.message) for w in caught), *map(str, row)])


def history(days=9, pair="EURUSD", rates=None):
    rates = 1.09 + 0.001 * np.arange(days) if rates is None else np.asarray(rates)
    series = {"WTI": 70 + 0.2 * np.arange(days), pair: rates}
    return {n: pd.DataFrame({"date": DAYS[: p.size], "price": p}) for n, p in series.items()}


# The right values were worked out apart from the library.
@pytest.mark.parametrize(
    ("terms", "market", "expected"),
    [
        ({}, strip(contract_vol=[0.38, 0.357, 0.334, 0.312, 0.289, 0.266]), 3.931496),
        (
            {
                "start": "",
                "fixings": "2027-09-01 2027-09-13 2027-09-22 2027-09-30",
                "fixing_weights": "1 2 3 4",
            },
            strip(),
            5.0971341,
        ),
        (
            {"strike": 1, "strike_start": "2027-07-01", "strike_end": "2027-07-30"},
            strip(),
            3.1224992,
        ),
        (
            {"strike": -1.5, "model": "normal"},
            "underlying,future,vol,rate\nWTI,-1.2,3,4%",
            0.7836316,
        ),
        (EUROS, RATES, 4.7028905),
        (
            EUROS,
            RATES.replace("EURUSD,,1.10", f"USDEUR,,{1 / 1.1}").replace("0.3", "-0.3"),
            4.7028905,
        ),
        (EUROS | {"correlation": 0.3}, RATES.replace("0.3", "-0.9"), 4.7028905),
        (EUROS | {"fx": "USD/EUR", "correlation": -0.3}, RATES.replace("WTI,0.3", ","), 4.7028905),
    ],
    ids=["vols", "weights", "windows", "normal", "fx", "inverse", "own", "own inverse"],
)
def test_rows_have_their_right_values(terms, market, expected):
    row, _ = priced(terms, market)
    assert row.price == pytest.approx(expected, abs=7e-5)


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("days", [9, 10])
def test_a_seasoned_conversion_agrees_with_one_built_by_hand(days, inverse):
    """With ten days, the history has today's price but not today's rate."""
    rates = 1.09 + 0.001 * np.arange(9)
    given = history(days, "USDEUR", 1 / rates) if inverse else history(days, rates=rates)
    row, said = priced(EUROS, date=TODAY, history=given)
    times = (DAYS - TODAY).astype(float) / 365
    past = np.mean((70 + 0.2 * np.arange(days)) / np.r_[rates, 1.1][:days])
    fixings = ax.Discrete(times=times - 1e-6 * (np.arange(times.size) < days), past_average=past)
    oil = ax.Black(forward=71.4, rate=0.04, vol=0.38)
    dollar = ax.BlackScholes(spot=1 / 1.1, rate=0.02, dividend=0.04, vol=0.08)
    model = ax.Correlated(models=[oil, dollar], correlation=-0.3, rate=0.02)
    option = ax.MultiLegAsian(legs=[ax.Leg(averaging=fixings, fx=1)], strike=65, expiry=times[-1])
    assert row.price == pytest.approx(ax.price(option, model).value, abs=1e-7)
    assert "inverse" not in said


def test_an_option_on_an_exchange_rate_earns_both_currencies_rates():
    terms = {"underlying": "EURUSD", "strike": 1.1, "start": "", "expiry": 1, "fixings": 12}
    option = ax.FixedStrikeAsian(strike=1.1, expiry=1, averaging=ax.Discrete.evenly(12, end=1))
    model = ax.BlackScholes(spot=1.1, rate=0.04, dividend=0.02, vol=0.08)
    assert priced(terms)[0].price == pytest.approx(ax.price(option, model).value, abs=1e-9)


def test_a_spread_takes_each_legs_own_curve_and_calendar():
    wti = strip(contract_vol=np.linspace(0.38, 0.3, 6))
    brent = wti[:6].assign(underlying="Brent", future=lambda frame: frame.future + 4)
    brent["date"] = np.array(ROLLS, "datetime64[D]") - np.timedelta64(9, "D")
    terms = {"underlying": "Brent WTI", "weights": "1 -1", "strike": 4, "correlation": 0.95}
    row, _ = priced(terms | {"calendar": "weekdays CME"}, pd.concat([brent.astype(str), wti]))

    def years(days):
        return (np.array(days, "datetime64[D]") - np.datetime64("2027-06-01")).astype(float) / 365

    models = [
        ax.Futures(times=years(f.date), prices=f.future, vols=f.contract_vol, rate=0.04)
        for f in (brent, wti[:6])
    ]
    every = ax.fixing_dates("2027-09-01", "2027-09-30", "daily", "weekdays")
    assert every.size == DAYS.size + 1
    legs = [
        ax.Leg(averaging=ax.Discrete(times=years(days)), weight=1 - 2 * k, asset=k)
        for k, days in enumerate([every, DAYS])
    ]
    option = ax.MultiLegAsian(legs=legs, strike=4, expiry=years(DAYS)[-1])
    expected = ax.price(option, ax.Correlated(models=models, correlation=0.95)).value
    assert row.price == pytest.approx(expected, abs=1e-7)


def test_totals_keep_currencies_apart(command, tmp_path):
    book = pd.DataFrame([SEPTEMBER, SEPTEMBER | EUROS]).assign(quantity=[1000, -500])
    book.to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "market.csv").write_text(RATES)
    options = ["--market", tmp_path / "market.csv", "--date", "2027-06-01", "--calendar", "CME"]
    command("price", tmp_path / "book.csv", *options, "--totals", tmp_path / "totals.csv")
    rows = table((tmp_path / "totals.csv").read_text()).fillna("").to_dict("records")
    values = {row["underlying"]: row["value"] for row in rows}
    assert float(values["(all EUR)"]) == pytest.approx(-500 * 4.7028905, abs=0.01)
    assert float(values["(all USD)"]) == pytest.approx(1000 * priced({})[0].price)
    assert values["(all)"] == ""


WINDOW = {"strike_start": "2027-07-01", "strike_end": "2027-07-30"}
SEASONED = {"date": TODAY}


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (WINDOW | {"strike_end": "2027-06-15"}, {}, "strike_start is after strike_end"),
        (WINDOW | {"strike_end": "2027-10-15"}, {}, "strike_end is after expiry"),
        (WINDOW | {"strike_end": ""}, {}, "both needed"),
        (WINDOW, {"date": "2027-07-15"}, "the strike needs what has fixed"),
        ({"fixing_weights": "1 2"}, {}, "fixing_weights has 2 entries, but the row has 21"),
        ({}, {"market": strip(contract_vol=[0.3] * 4 + [None] * 2)}, "rolls on 2027-10-20"),
        (EUROS | {"fx": "GBPUSD"}, {}, "does not turn USD into EUR"),
        (EUROS, {"market": RATES.replace("WTI,USD", "WTI,USc")}, "does not turn USX into EUR"),
        (EUROS, {"market": RATES.replace("WTI,0.3", ",")}, "no correlation of EURUSD with WTI"),
        (EUROS, SEASONED | {"history": {"WTI": history()["WTI"]}}, "give EURUSD=FILE"),
        (EUROS, SEASONED | {"history": history(rates=[1.1] * 8)}, "the fixing of EURUSD on"),
    ],
)
def test_a_fault_names_its_cause(terms, options, message):
    row, said = priced(terms, **options)
    assert np.isnan(row.price)
    assert message in said


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        (EUROS, SEASONED | {"history": history(pair="USDEUR")}, "nearer the inverse of its spot"),
        (EUROS, SEASONED | {"history": history(rates=[1.1] * 4 + [11] + [1.1] * 4)}, "around it"),
        (EUROS, {"market": RATES.replace("1.10,,", "1.10,,3%")}, "rate of EURUSD is not used"),
        (EUROS, {"market": RATES.replace("USD,,71.4,", ",,71.4,4%")}, "taken to be in USD"),
        ({"currency": "EUR"}, {}, "fx is blank"),
        ({"decay": 0.3}, {}, "belongs in the market file"),
    ],
)
def test_a_doubtful_row_is_priced_with_a_warning(terms, options, message):
    row, said = priced(terms, **options)
    assert row.price > 0
    assert message in said
