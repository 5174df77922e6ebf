from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import asian_xp as ax
from tests.support import affine
from tests.support.affine import HESTON, MARKET, MODELS, MONTHLY

FIELDS = ["variance", "reversion", "long_variance", "vol_of_vol", "correlation"]
EXPIRY, STRIKE = np.repeat([0.25, 0.75, 2.0], 5), np.tile([80.0, 90.0, 100.0, 105.0, 115.0], 3)
VANILLAS = ax.FixedStrikeAsian(
    strike=STRIKE, expiry=EXPIRY, call=STRIKE >= 100, averaging=ax.Discrete(times=EXPIRY[:, None])
)
START = replace(HESTON, variance=0.04, reversion=1.0, vol_of_vol=0.4, correlation=-0.5)
QUOTES = ax.price(VANILLAS, HESTON).value


def values(model):
    return [getattr(model, name) for name in FIELDS]


def test_five_parameters_come_back_from_independent_quotes():
    """QuantLib's analytic engine gives the same quotes to 1e-9 of spot."""
    quotes = [0.60463813, 1.74057933, 4.87313247, 2.24108518, 0.11968964]
    quotes += [1.95066582, 3.55109627, 7.71898543, 4.86686113, 1.16033365]
    quotes += [3.65704705, 5.72535592, 12.42916661, 9.69036667, 5.20877089]
    fit = ax.calibrate(VANILLAS, replace(START, dividend=0.02), quotes, fields=FIELDS)
    assert values(fit.model) == pytest.approx([0.07, 2.2, 0.045, 0.8, -0.85], rel=1e-5)
    assert (fit.converged, fit.model.spot, fit.model.dividend) == (True, 100.0, 0.02)


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_any_heston_smile_is_fitted(seed):
    true = replace(affine.random_model("heston", np.random.default_rng(seed), None), **MARKET)
    fit = ax.calibrate(VANILLAS, START, ax.price(VANILLAS, true).value, fields=FIELDS)
    assert fit.converged
    assert abs(fit.residuals).max() < 1e-5


@pytest.mark.parametrize("name", ["merton", "vg", "nig"])
def test_a_law_of_jumps_is_fitted(name):
    true = MODELS[name]
    start = replace(true, jumps=jax.tree.map(lambda x: 1.3 * x, true.jumps))
    fit = ax.calibrate(VANILLAS, start, ax.price(VANILLAS, true).value, fields=["jumps"])
    assert vars(fit.model.jumps) == pytest.approx(vars(true.jumps), rel=1e-4)


def test_asian_quotes_are_fitted():
    asians = replace(MONTHLY, strike=[90.0, 100.0, 105.0], averaging=ax.Discrete.evenly(4, 1.0))
    start, quotes = replace(HESTON, vol_of_vol=0.3, correlation=0), ax.price(asians, HESTON).value
    fit = ax.calibrate(asians, start, quotes, fields=["vol_of_vol", "correlation"])
    assert values(fit.model) == pytest.approx(values(HESTON), abs=2e-3)


def test_a_vol_curve_is_fitted_node_by_node():
    true = ax.BlackScholes(**MARKET, vol=ax.VolCurve(times=[0.25, 2.0], vols=[0.3, 0.22]))
    start = replace(true, vol=replace(true.vol, vols=[0.2, 0.2]))
    fit = ax.calibrate(VANILLAS, start, ax.price(VANILLAS, true).value, fields=["vol"])
    assert fit.model.vol.vols == pytest.approx([0.3, 0.22], abs=1e-7)


def test_a_field_stays_in_its_range():
    start = replace(HESTON, vol_of_vol=0.1)  # too small for the skew, at any correlation
    fit = ax.calibrate(VANILLAS, start, QUOTES, fields=["correlation"])
    assert -1 <= fit.model.correlation < -0.999
    assert fit.residuals == pytest.approx(ax.price(VANILLAS, fit.model).value - QUOTES)


def test_a_quote_of_no_weight_is_left_out():
    quotes = np.where(STRIKE == 90, np.nan, QUOTES)
    fit = ax.calibrate(VANILLAS, START, quotes, fields=FIELDS, weights=(STRIKE != 90) / EXPIRY)
    assert values(fit.model) == pytest.approx(values(HESTON), rel=1e-5)


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(ax.AccuracyWarning, match="not converged: it was still moving after 2"):
        fit = ax.calibrate(VANILLAS, START, QUOTES, fields=FIELDS, max_evaluations=2)
    assert not fit.converged


def test_vols_given_as_prices_are_no_fit():
    with pytest.warns(ax.AccuracyWarning, match="prices, and not vols"):
        fit = ax.calibrate(replace(VANILLAS, call=True), START, [0.2] * 15, fields=["variance"])
    assert not fit.converged


@pytest.mark.xdist_group("jax")
def test_jax_gives_the_same_fit():
    fit = ax.calibrate(VANILLAS, START, QUOTES, fields=FIELDS, backend="jax")
    assert values(fit.model) == pytest.approx(values(HESTON), rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fields": ["kappa"]}, "'kappa'.*It has spot, rate, variance, reversion"),
        ({"fields": []}, "fields must be a list of names"),
        ({"price": -QUOTES}, r"price\[0\] is -.*weight of 0"),
        ({"price": QUOTES[:4]}, "price"),
        ({"price": QUOTES[:, None]}, "one quote for each contract"),
        ({"weights": -1.0}, "weights is -1"),
        ({"weights": 1.0 * (STRIKE == 100)}, "3 quotes cannot settle 5 numbers"),
        ({"model": replace(START, variance=np.full(15, 0.04))}, "one value for all the quotes"),
        ({"model": replace(START, correlation=2.0)}, "correlation is 2"),
        ({"max_evaluations": 0}, "max_evaluations"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {"contract": VANILLAS, "model": START, "price": QUOTES, "fields": FIELDS}
    with pytest.raises(ax.InputError, match=message):
        ax.calibrate(**given | change)
