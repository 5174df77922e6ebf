"""A market file's models of stochastic vol and jumps, and the rows that follow them."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import asian_xp as ax
from tests.support.desk import column

PRICE = "price book.csv --market market.csv"
HESTON = {"variance": 0.03, "reversion": 2.5, "long_variance": 0.05, "vol_of_vol": 0.9}
HESTON |= {"correlation": -0.75}
MODEL = ax.Heston(spot=100.0, rate=0.03, dividend=0.02, **HESTON)
PUT = {"underlying": "X", "type": "put", "strike": 92, "expiry": 0.25, "fixings": 1}
OPTION = ax.FixedStrikeAsian(
    strike=92.0, expiry=0.25, call=False, averaging=ax.Discrete.evenly(1, 0.25)
)
X = {"underlying": "X", "spot": 100, "rate": "3%", "dividend": "2%"}
ROW = X | {"model": "Heston"} | HESTON
MERTON = {"model": "merton", "vol": "12.6%", "intensity": 0.175, "mean": -0.39, "deviation": 0.34}
VG = {"model": "Variance Gamma", "sigma": 0.12, "nu": 0.17, "theta": -0.14}


def table(*rows):
    return pd.DataFrame(rows, dtype=object).to_csv(index=False)


def value(option=OPTION, model=MODEL):
    return float(ax.price(option, model).value)


def test_each_model_gives_its_independent_value(among):
    """The first is QuantLib's. The others are from a transform recursion, checked by simulation."""
    market = """
    underlying,spot,rate,dividend,model,vol,variance,reversion,long_variance,vol_of_vol,correlation,intensity,mean,deviation,up_chance,up_rate,down_rate,sigma,nu,theta,alpha,beta,delta,c,g,m,y
    H,100,3%,2%,heston,,0.03,2.5,0.05,90%,-75%
    B,100,3%,,Bates,,0.035,1,0.04,0.55,-0.85,0.12,-0.25,0.25
    M,100,3.67%,,merton,12.6%,,,,,,0.175,-39%,34%
    K,100,5%,,kou,0.16,,,,,,3,,,30%,20,12
    V,100,3%,1%,vg,0.1,,,,,,,,,,,,0.18,0.5,-0.15
    N,100,5%,2%,NIG,,,,,,,,,,,,,,,,15,-5,0.5
    C,100,5%,1%,CGMY,,,,,,,,,,,,,,,,,,,0.02,5,15,1.2
    L,100,5%,,,30%"""
    book = """
    underlying,type,strike,expiry,fixings
    H,put,92,0.25,1
    B,call,105,3,4
    M,call,100,1,12
    K,call,108,0.08,1
    V,call,110,3,4
    N,call,90,2,1
    C,put,95,0.5,1
    L,call,100,1,12"""
    status, rows, err = among(PRICE, book=book, market=market)
    assert (status, err) == (0, "")
    assert column(rows)[:2] == pytest.approx([1.22945132, 9.21105657], abs=1.2e-3)
    levy = [5.42503193, 0.28609001, 7.39608064, 18.91344142, 0.57119586, 8.47429]
    assert column(rows)[2:] == pytest.approx(levy, abs=1.2e-4)


def test_a_seasoned_strip_on_curves(among):
    market = table(
        {"date": "2027-09-01", "rate": "4%"},
        {"date": "2028-03-01", "rate": "3%"},
        {"underlying": "X", "spot": 100} | ROW | {"rate": ""},
    )
    book = "underlying,type,strike,period,fixings,average\nX,call,99,Jun27-Jul27,weekly,geometric"
    history = "date,underlying,price\n2027-06-02,X,98\n2027-06-09,X,103"
    line = f"{PRICE} --date 2027-06-10 --history history.csv"
    status, rows, _ = among(line, book=book, market=market, history=history)
    model = dataclasses.replace(
        MODEL, rate=ax.ZeroCurve(times=[83 / 365, 265 / 365], rates=[0.04, 0.03])
    )
    months = []
    for days in (np.arange(-8, 21, 7), np.arange(22, 51, 7)):
        past = (98 * 103) ** 0.5
        averaging = ax.Discrete(times=days / 365, past_average=past, geometric=True)
        option = ax.FixedStrikeAsian(strike=99.0, expiry=days[-1] / 365, averaging=averaging)
        months.append(value(option, model))
    assert (status, column(rows)) == (0, pytest.approx([np.mean(months)], abs=1e-6))


def test_a_barrier_is_simulated(among):
    book = table(
        PUT | {"fixings": 3, "barrier": 105, "barrier_type": "UO", "barrier_watch": "fixings"}
    )
    status, rows, _ = among(f"{PRICE} --paths 4096 --seed 3", book=book, market=table(ROW))
    barrier = ax.Barrier(level=105.0, up=True, watch="fixings")
    option = dataclasses.replace(OPTION, averaging=ax.Discrete.evenly(3, 0.25), barrier=barrier)
    expected = float(ax.price(option, MODEL, ax.MonteCarlo(paths=4096, seed=3)).value)
    assert (status, column(rows)) == (0, pytest.approx([expected]))


def test_a_plain_option_keeps_its_quick_method_beside_averages(among):
    book = table(PUT, PUT | {"fixings": 4})
    _, rows, _ = among(f"{PRICE} --method fourier", book=book, market=table(ROW))
    assert column(rows)[0] == pytest.approx(value())
    assert rows[1]["status"].startswith("Fourier")


def test_greeks_and_their_columns(among):
    bates = ROW | MERTON | {"model": "bates", "vol": ""}
    market = table(bates, X | {"underlying": "Y", "vol": 0.2}, X | VG | {"underlying": "Z"})
    book = table(PUT, PUT | {"underlying": "Y"})
    status, rows, err = among(f"{PRICE} --greeks", book=book, market=market)
    jumps = ax.MertonJumps(intensity=0.175, mean=-0.39, deviation=0.34)
    risk = ax.greeks(OPTION, dataclasses.replace(MODEL, jumps=jumps))
    expected = {n: getattr(risk, n) for n in ("delta", "gamma", "vega", "rho", "theta")}
    expected |= {f"{n}_delta": getattr(risk, f"{n}_delta") for n in HESTON}
    expected |= {f"jumps_{n}_delta": slope for n, slope in vars(risk.jumps_delta).items()}
    assert (status, err) == (0, "")
    assert [float(rows[0][name]) for name in expected] == pytest.approx(
        np.array([*expected.values()])
    )
    assert rows[1]["variance_delta"] == ""
    assert "jumps_nu_delta" not in rows[0]

    _, rows, _ = among(f"{PRICE} --greeks", book=table(PUT | {"underlying": "Y"}))
    assert list(rows[0])[-2:] == ["strike_delta", "status"]


def test_one_future_is_a_spot_that_yields_the_rate(among):
    future = {"underlying": "X", "future": 100, "rate": 0.03, "model": "heston"} | HESTON
    _, rows, _ = among(f"{PRICE} --greeks", book=table(PUT), market=table(future))
    expected = value(model=dataclasses.replace(MODEL, dividend=0.03))
    found = [float(rows[0][name]) for name in ("price", "rho", "dividend_rho")]
    assert found == pytest.approx([expected, -0.25 * expected, 0])


def test_a_vol_shock_moves_what_vega_does():
    book, market = pd.DataFrame([PUT]), pd.DataFrame([ROW])
    ladder = ax.book_totals(
        book, market=market, vol_shocks=[-1e-4, 1e-4, -0.2], spot_shocks=[0, 0.1]
    )
    risk = ax.book_risk(book, market=market)
    greeks = ax.greeks(OPTION, MODEL)
    assert (ladder["value"][1] - ladder["value"][0]) / 2e-4 == pytest.approx(greeks.vega, rel=1e-4)
    moved = {"spot": 110.0, "variance": 0.0, "long_variance": (0.05**0.5 - 0.2) ** 2}
    assert ladder["value"][5] == pytest.approx(value(model=dataclasses.replace(MODEL, **moved)))
    found = risk[["delta", "gamma", "vega"]].values[0]
    assert found == pytest.approx(np.array([greeks.delta, greeks.gamma, greeks.vega]))


def test_a_vol_shock_that_misses_the_jumps_gets_a_warning(among):
    line = "ladder book.csv --market market.csv --spot 0 --vol -5%"
    _, rows, err = among(line, book=table(PUT | {"expiry": 1}), market=table(X | VG))
    assert column(rows, "change")[-1] == 0
    assert "leave its jumps as they are" in err


def test_explain_counts_parameters_among_the_vols():
    book = pd.DataFrame([PUT | {"expiry": "2027-09-01"}])
    before, after = pd.DataFrame([ROW]), pd.DataFrame([ROW | {"spot": 97, "correlation": -0.2}])
    days = {"from_date": "2027-06-01", "date": "2027-06-02"}
    moved = ax.explain_book(book, from_market=before, market=after, **days)
    life = 91 / 365
    option = dataclasses.replace(OPTION, expiry=life, averaging=ax.Discrete.evenly(1, life))
    steps = [{}, {"spot": 97.0}, {"spot": 97.0, "correlation": -0.2}]
    values = [value(option, dataclasses.replace(MODEL, **step)) for step in steps]
    assert moved[["prices", "vols"]].values[0] == pytest.approx(np.diff(values))


def test_an_implied_vol_is_lognormal_whatever_the_method(among):
    book = table(PUT | {"premium": 1.5})
    status, rows, _ = among(f"{PRICE} --implied-vol --method fourier", book=book, market=table(ROW))
    expected = [value(), float(ax.implied_vol(OPTION, MODEL, 1.5))]
    assert (status, column(rows) + column(rows, "implied_vol")) == (0, pytest.approx(expected))


def test_a_row_may_ask_for_a_vol(among):
    market = table(X | {"vol": 0.3}, {"underlying": "X", "model": "heston"} | HESTON)
    book = table(PUT | {"model": "Heston"}, PUT | {"model": "lognormal"}, PUT | {"vol": 0.2})
    status, rows, err = among(PRICE, book=book, market=market)
    flat = [ax.BlackScholes(spot=100.0, rate=0.03, dividend=0.02, vol=vol) for vol in (0.3, 0.2)]
    assert (status, column(rows)) == (0, pytest.approx([value(model=m) for m in (MODEL, *flat)]))
    assert "its implied vols serve only" in err
    assert "line 4: the row has a vol" in err
    assert len(err.splitlines()) == 2


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ({"model": "Heston"}, "column 'model' is not used"),
        ({"beta": 1.2, "theta": -3}, "column 'beta' is not used"),
        ({"model": "SABR", "beta": 0.5, "nu": 0.4}, "model is not used where it is 'SABR'"),
        ({"model": "Black", "beta": 1.2}, "beta is not used where the row names no model"),
    ],
)
@pytest.mark.parametrize("heading", ["vol", "sigma"])
def test_a_files_own_columns_keep_their_meaning(among, more, warning, heading):
    status, rows, err = among(PRICE, book=table(PUT), market=table(X | {heading: "20%"} | more))
    flat = ax.BlackScholes(spot=100.0, rate=0.03, dividend=0.02, vol=0.2)
    assert (status, column(rows)) == (0, pytest.approx([value(model=flat)]))
    assert warning in err


STRIP = [{"underlying": "X", "future": 100 + date, "date": date} for date in (1, 2)]
FX = [{"currency": code, "rate": 0.03} for code in ("EUR", "USD")]
FX += [{"underlying": "EURUSD", "spot": 1.1, "vol": 0.1, "with": "X", "correlation": 0.2}]
IN_EUROS = {"currency": "EUR", "fx": "EURUSD"}
Y = X | {"underlying": "Y", "vol": 0.2, "with": "X", "correlation": 0.5}
PAIR = {"underlying": "EURUSD", "model": "heston"} | HESTON


@pytest.mark.parametrize(
    ("market", "terms", "fault"),
    [
        (
            [ROW | {"reversion": "", "vol": 0.2}],
            {},
            "line 2: model is heston, which needs reversion",
        ),
        ([ROW | {"variance": "4%"}], {}, "variance is a percentage"),
        ([ROW | {"long_variance": 30}], {}, "long_variance is 30, which is a vol of 548%"),
        ([ROW | {"vol_of_vol": 90}], {}, "vol_of_vol is 90, which would mean 9000%"),
        ([ROW | {"reversion": -1}], {}, "reversion is -1, but cannot be negative"),
        ([ROW | {"intensity": 1}], {}, "heston, which has no jumps"),
        ([ROW, ROW | {"variance": 0.1}], {}, "variance is 0.1, but was 0.03 above"),
        ([ROW, X | MERTON], {}, "line 3: model is merton, but another row has heston"),
        ([ROW, X | {"model": "lognormal"}], {}, "model is lognormal, but another row has heston"),
        ([X | MERTON | {"model": "Merton (1976)"}], {}, "but must be one of heston, bates"),
        ([ROW | {"model": "hestn", "vol": 0.2}], {}, "model is 'hestn', but must be one of"),
        ([X | MERTON | {"vol": ""}], {}, "merton, which needs vol"),
        ([X | {"vol": 0.2}, X | VG], {}, "vg, which needs vol"),
        ([X | VG | {"nu": 9, "theta": 0.2}], {}, ": nu is 9, but nu * (theta"),
        ([ROW], {"model": "bates"}, "in the market file X follows heston"),
        ([ROW], {"model": "heston", "vol": 0.2}, "takes no vol from a row"),
        ([ROW], {"exercise": "american"}, "exercise must be european"),
        ([ROW], {"strike_start": 0, "strike_end": 0.1}, "takes no fx or strike_start"),
        ([ROW | {"currency": "USD"}, *FX], IN_EUROS, "takes no fx or strike_start"),
        ([X | {"currency": "USD", "vol": 0.2}, *FX, PAIR], IN_EUROS, "EURUSD has a model"),
        ([ROW | {"vol": 0.2}, Y], {"underlying": "Y X", "weights": "1 1"}, "X has a model"),
        ([ROW | {"spot": ""}, *STRIP], {}, "one future with no date or contract"),
        ([ROW, {"underlying": "X", "date": 0.1, "cash_dividend": 1}], {}, "no cash_dividend"),
    ],
)
def test_what_a_model_cannot_price_is_a_fault(among, market, terms, fault):
    other = {"underlying": "Z", "spot": 100, "rate": 0.03, "vol": 0.2}
    status, rows, _ = among(PRICE, book=table(PUT | terms, PUT | other), market=table(*market))
    assert (status, rows[0]["price"], rows[1]["status"]) == (1, "", "ok")
    assert fault in rows[0]["status"]


def test_a_model_has_no_local_vol_and_a_swap_needs_no_model(among):
    book = table(PUT, PUT | {"type": "swap"})
    _, rows, _ = among(f"{PRICE} --local-vol", book=book, market=table(ROW))
    assert "has no local vol" in rows[0]["status"]
    assert column(rows)[1] == pytest.approx(100 * np.exp(-0.005) - 92 * np.exp(-0.0075))
