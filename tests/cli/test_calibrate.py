"""`calibrate`, and the market files that it writes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import asian_xp as ax
from tests.support.desk import column

FIT = "calibrate quotes.csv --market market.csv -o out.csv"
MARKET = "underlying,spot,rate,dividend\nX,100,3%,2%"
TRUE = {"variance": 0.03, "reversion": 2.5, "long_variance": 0.05, "vol_of_vol": 0.9}
TRUE |= {"correlation": -0.75}
HELD = "--fix variance=0.03,reversion=2.5 --fix long_variance=0.05"
STRIKES, LIVES = np.tile([85.0, 92, 100, 110], 3), np.repeat([0.25, 1, 2], 4)
PUTS = ax.FixedStrikeAsian(
    strike=STRIKES, expiry=LIVES, call=False, averaging=ax.Discrete(times=LIVES[:, None])
)
MODEL = ax.Heston(spot=100.0, rate=0.03, dividend=0.02, **TRUE)


def quotes(**columns):
    terms = {"underlying": "X", "type": "put", "strike": STRIKES, "expiry": LIVES, "fixings": 1}
    return pd.DataFrame(terms | columns).dropna(axis=1, how="all").to_csv(index=False)


@pytest.fixture(scope="module")
def premiums():
    return ax.price(PUTS, MODEL).value


def parameters(row, names=TRUE):
    return {name: float(row[name]) for name in names}


def test_vols_give_back_their_model_and_a_market_that_prices(among, premiums):
    given = quotes(vol=ax.implied_vol(PUTS, MODEL, premiums), fixings=None)
    status, (fit,), err = among(f"{FIT} --model heston --european", quotes=given, market=MARKET)
    assert (status, err, fit["converged"], fit["quotes"]) == (0, "", "yes", "12")
    assert parameters(fit) == pytest.approx(TRUE, rel=1e-3)
    status, rows, err = among("price book.csv --market out.csv", book=quotes())
    assert (status, err) == (0, "")
    assert column(rows)[1] == pytest.approx(1.22945132, abs=1e-4)  # by QuantLib


def test_weighted_premiums_are_fitted_as_in_python(among, premiums):
    noisy, weights = premiums + 0.03 * np.sin(np.arange(12)), np.arange(12) % 4
    given = quotes(premium=noisy, weight=weights, spot=100, rate=0.03, dividend=0.02)
    line = f"calibrate quotes.csv --model heston {HELD} -o out.csv"
    status, (fit,), _ = among(line, quotes=given)
    found = ax.calibrate(PUTS, MODEL, noisy, fields=["vol_of_vol", "correlation"], weights=weights)
    misses = found.residuals[weights > 0]
    expected = parameters(vars(found.model)) | {"rms_residual": np.sqrt(np.mean(misses**2))}
    expected |= {"worst_residual": max(misses, key=abs)}
    assert (status, parameters(fit, expected)) == (0, pytest.approx(expected, rel=1e-3))
    _, rows, _ = among("price book.csv --market out.csv", book=quotes())
    assert column(rows) == pytest.approx(noisy + found.residuals, abs=1e-4)


def test_asian_and_plain_quotes_together(among):
    market = (
        "underlying,spot,rate,model,vol,intensity,mean,deviation\nX,100,3%,merton,{},1,-0.1,0.1"
    )
    book = "underlying,type,strike,expiry,fixings\nX,put,95,1,1\nX,call,100,1,4\nX,call,105,1,6"
    among("price book.csv --market market.csv -o quotes.csv", book=book, market=market.format(0.15))
    line = f"{FIT} --model merton --fix intensity,mean,deviation"
    status, (fit,), _ = among(line, market=market.format(0.3))
    assert (status, float(fit["vol"]), fit["mean"]) == (0, pytest.approx(0.15, abs=1e-5), "-0.1")
    assert pd.read_csv("out.csv")["model"].dropna().tolist() == ["merton"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_the_rest_of_the_market_file_keeps_its_meaning(among, premiums, suffix):
    market = """
    Ticker;Date;Spot;Rate %;Sigma;With;Correlation;Note
    ;15/06/2027;;4,1;;;;=1+1
    ;01/03/2029;;3,8;;;;
    X;;100;;0,25;;;
    Y;;2.415;;0,3;X;0,5;kept"""
    book = """
    underlying,weights,type,strike,expiry,fixings,model
    X,,put,92,1,1,lognormal
    Y,,put,2400,1,1,
    X Y,24 -1,put,0,1,,lognormal"""
    today = "--date 2027-03-15"
    before = among(f"price book.csv --market market.csv {today}", book=book, market=market)[1]
    line = f"calibrate quotes.csv --market market.csv {today} --model vg -o out.{suffix}"
    status, (fit,), _ = among(line, quotes=quotes(premium=premiums))
    line = f"price book.csv --market out.{suffix} {today}"
    assert (status, among(line)[:2]) == (0, (0, before))
    misses = column(among(line, book=quotes())[1]) - premiums
    assert max(misses, key=abs) == pytest.approx(float(fit["worst_residual"]), abs=1e-9)


def test_a_fit_that_stops_early_says_so(among, premiums):
    line = f"{FIT} --model heston --max-evaluations 2"
    status, (fit,), err = among(line, quotes=quotes(premium=premiums), market=MARKET)
    assert (status, fit["converged"]) == (1, "no")
    assert "X: not converged" in err


def test_bad_quotes_are_named_and_left_out(among, premiums):
    bad = ["X,put,92,1,1,500", "X,swap,92,1,1,3", "X,put,92,1,1,", "Y,put,92,1,1,3"]
    given = quotes(premium=premiums, underlying=["X", " x"] * 6) + "\n".join(bad)
    market = "underlying,date,spot,rate,dividend\nX,1,100,3%,2%"
    status, fits, err = among(f"{FIT} --model heston {HELD}", quotes=given, market=market)
    assert (status, [fit["converged"] for fit in fits]) == (1, ["yes", "no"])
    assert parameters(fits[0]) == pytest.approx(TRUE, rel=1e-4)
    for text in ("14: premium is", "15: a swap", "16: a quote needs", "17: spot is blank"):
        assert f"line {text}" in err


@pytest.mark.parametrize(
    ("options", "columns", "error"),
    [
        ("--model sabr", {}, "must be one of heston, bates"),
        ("--model heston --fix kappa=1", {}, "names 'kappa', but heston has variance"),
        ("--model heston --fix reversion", {}, "reversion has no value to keep"),
        ("--model heston --start variance=4%", {}, "variance is a percentage"),
        ("--model kou --fix up_rate=0.5", {}, "X: up_rate is 0.5, but must be above 1"),
        ("--model heston -o market.csv", {}, "is the market file itself"),
        ("--model heston", {"vol": None}, "no premium or vol column"),
        ("--model heston", {"fixings": None}, "give --european"),
        ("--model heston", {"fixings": [1, "continuous"] * 6}, "mix continuous averages"),
        ("--model heston", {"weight": [1, 0, 0, 0] * 3}, "5 parameters need as many quotes"),
    ],
)
def test_what_cannot_be_fitted_writes_nothing(among, options, columns, error):
    given = quotes(**{"vol": 0.2} | columns)
    status, rows, err = among(f"{FIT} {options}", quotes=given, market=MARKET)
    assert (status, rows, Path("out.csv").exists()) == (2, [], False)
    assert error in err


def test_check_and_compare_show_the_model(among, said):
    market = pd.DataFrame(
        [{"underlying": "X", "spot": 100, "rate": 0.03, "model": "heston"} | TRUE]
    )
    among("check book.csv --market market.csv", book=quotes(), market=market.to_csv(index=False))
    status, lines, _ = said("check", "book.csv", "--market", "market.csv")
    assert status == 0
    assert {"X model heston", "X variance 0.03, a vol of 17.32%"} < {*lines}
    terms = "--underlying X --strike 100 --expiry 0.1 --fixings 2 --average geometric"
    status, lines, _ = said("compare", *terms.split(), "--market", "market.csv")
    methods = {line.split()[0] for line in lines}
    assert status == 0
    assert "fourier" in methods
    assert "closed-form" not in methods
