"""Prices of strips, legs and baskets by their default methods, against independent values."""

import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import norm

import asian_xp as ax
from tests.quadrature.cases import CASES
from tests.support import books, sums

replace = dataclasses.replace
QUICK = settings(max_examples=15)


@pytest.mark.parametrize("name", CASES)
def test_a_worked_trade_has_its_true_price(name):
    trade, expected, within = CASES[name]
    assert ax.price(*trade()).value == pytest.approx(expected, rel=0, abs=within)


def test_the_published_baskets():
    contract, model, expected, good_to = books.baskets()
    holdings = (abs(contract.weights) * model.spot).sum(axis=-1)
    # Two five-year baskets have error bars above the tolerance, but their prices are within it.
    with pytest.warns(ax.AccuracyWarning, match="2 of 75 prices miss"):
        found = ax.price(contract, model)
    np.testing.assert_array_less(abs(found.value - expected), 1e-6 * holdings + good_to)


def test_the_error_bar_covers_the_truth_and_no_large_miss_is_silent():
    """A sample of each kind of trade. bench/error_bars.py checks every row."""
    table = np.loadtxt(books.DATA / "sums.csv", delimiter=",", skiprows=1)[::21]
    covered, silent = [], []
    for number, value, noise, scale in table:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", ax.AccuracyWarning)
            found = ax.price(*sums.random_trade(int(number)))
        miss = abs(found.value - value) - 3 * noise - 1e-10 * value  # the table is rounded
        covered.append(miss <= found.error)
        if not warned:
            silent.append(miss / (1e-6 * scale))
    assert np.mean(covered) >= 0.99
    assert np.max(silent) < 10
    assert len(silent) > 0.9 * len(table)


@pytest.mark.parametrize("call", [True, False])
@pytest.mark.parametrize("forward", [-3.0, 0.0, 4.0])
@pytest.mark.parametrize("continuous", [True, False])
def test_an_average_of_normal_prices_has_bacheliers_price(continuous, forward, call):
    times, strikes = np.linspace(0.05, 0.8, 16), np.array([-6.0, 0.0, 2.0])
    averaging = ax.Continuous() if continuous else ax.Discrete(times=times)
    deviation = 9 * np.sqrt(0.8 / 3 if continuous else np.minimum.outer(times, times).mean())
    money = (2 * call - 1) * (forward - strikes) / deviation
    expected = np.exp(-0.05) * deviation * (money * norm.cdf(money) + norm.pdf(money))
    option = ax.FixedStrikeAsian(
        strike=strikes, expiry=0.8, payment=1.0, averaging=averaging, call=call
    )
    found = ax.price(option, ax.Bachelier(forward=forward, rate=0.05, vol=9.0))
    assert found.value == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("method", [None, ax.Quadrature()], ids=["default", "quadrature"])
@pytest.mark.parametrize("call", [True, False])
@pytest.mark.parametrize("fixing", [0.5, 1.0])
def test_one_fixing_with_cash_dividends_has_the_escrowed_black_scholes_price(fixing, call, method):
    times, amounts = np.array([-0.1, 0.25, 0.75, 1.5]), np.array([5.0, 2.0, 3.0, 4.0])
    dividends = ax.CashDividends(times=times, amounts=amounts)
    model = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3, cash_dividends=dividends)
    strikes, sign, growth = np.array([80.0, 100.0, 120.0]), 2 * call - 1, np.exp(0.05 * fixing)
    escrow = amounts * np.exp(-0.05 * times) * (times > 0) * (times <= 1)
    forward, deviation = (100 - escrow.sum()) * growth, 0.3 * np.sqrt(fixing)
    net = strikes - escrow[times > fixing].sum() * growth
    upper = np.log(forward / net) / deviation + deviation / 2
    paid = forward * norm.cdf(sign * upper) - net * norm.cdf(sign * (upper - deviation))
    option = ax.FixedStrikeAsian(
        strike=strikes, expiry=1.0, call=call, averaging=ax.Discrete(times=[fixing])
    )
    found = ax.price(option, model, method)
    assert found.value == pytest.approx(sign * np.exp(-0.05) * paid, abs=1e-4)


@st.composite
def baskets(draw):
    """Two long assets and a third of either sign, with a correlation from one factor."""

    def three(low, high):
        return np.array([draw(st.floats(low, high)) for _ in range(3)])

    loads = three(0.1, 0.9)
    model = ax.MultiBlackScholes(
        spot=three(50, 150),
        vol=three(0.1, 0.45),
        dividend=three(0, 0.05),
        rate=0.04,
        correlation=np.where(np.eye(3, dtype=bool), 1.0, np.outer(loads, loads)),
    )
    weights = three(0.3, 1.5) * [1, 1, draw(st.sampled_from([1, -1]))]
    size = abs(weights) @ model.spot
    strike = weights @ model.spot + size * draw(st.floats(-0.2, 0.2))
    averaging = ax.Discrete.evenly(draw(st.sampled_from([1, 4])), end=0.75)
    return ax.Basket(weights=weights, strike=strike, expiry=0.75, averaging=averaging), model, size


@QUICK
@given(baskets())
def test_a_call_less_a_put_is_the_forward(trade):
    option, model, size = trade
    call, put = ax.price(replace(option, call=[True, False]), model).value
    growth = np.exp(np.outer(option.averaging.times, 0.04 - model.dividend)).mean(axis=0)
    forward = option.weights @ (model.spot * growth) - option.strike
    assert call - put == pytest.approx(np.exp(-0.03) * forward, abs=2e-6 * size)


@QUICK
@given(baskets(), st.sampled_from([1e-4, 0.3, 7.0, 1e5]))
def test_the_price_scales_with_the_spots_and_the_strike(trade, factor):
    option, model, size = trade
    scaled = (
        replace(option, strike=factor * option.strike),
        replace(model, spot=factor * model.spot),
    )
    expected = ax.price(option, model).value
    assert ax.price(*scaled).value / factor == pytest.approx(expected, abs=2e-6 * size)


@QUICK
@given(baskets(), st.permutations([0, 1, 2]))
def test_the_order_of_the_assets_does_not_matter(trade, order):
    option, model, size = trade
    fields = {name: getattr(model, name)[order] for name in ("spot", "vol", "dividend")}
    shuffled = replace(model, correlation=model.correlation[np.ix_(order, order)], **fields)
    found = ax.price(replace(option, weights=option.weights[order]), shuffled).value
    assert found == pytest.approx(ax.price(option, model).value, abs=2e-6 * size)
