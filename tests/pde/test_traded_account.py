"""Passport and vacation options."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import norm

import asian_xp as ax
from tests.support import oracles

MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
replace = dataclasses.replace


def passport(account, deviation):
    """Over spot (Andersen, Andreasen and Brotherton-Ratcliffe, 1998)."""
    d = -np.log1p(abs(account)) / deviation + deviation / 2
    rest = norm.cdf(d) - (1 + abs(account)) * norm.cdf(d - deviation)
    return np.maximum(account, 0) + (rest + deviation * (d * norm.cdf(d) + norm.pdf(d))) / 2


def test_vecers_passport_and_vacation_options():
    option = ax.TradedAccount(expiry=1.0, lower=[-1, 0, -1], upper=[1, 1, 0])
    found = ax.price(option, MODEL).value
    assert found == pytest.approx([13.138099, 11.923539, 11.923539], abs=5e-7)


def test_the_passports_formula_and_error_bar():
    accounts, vols = np.array([-60, -20, -1, 0, 0.3, 15, 90, 1e4]), np.array([[0.01], [0.3], [0.9]])
    found = ax.price(ax.TradedAccount(expiry=2.0, account=accounts), replace(MODEL, vol=vols))
    assert np.all(abs(found.value - 100 * passport(accounts / 100, vols * 2**0.5)) <= found.error)
    assert found.error.max() < 1e-4


@settings(max_examples=20)
@given(st.floats(-40, 40), st.floats(-0.02, 0.1), st.floats(0, 0.7), st.sampled_from([1, -1]))
def test_one_position_is_black_scholes(account, earns, vol, position):
    option = ax.TradedAccount(
        expiry=1.0, lower=position, upper=position, account=account, account_rate=earns
    )
    found = ax.price(option, replace(MODEL, vol=vol, dividend=0.02))
    strike = (100 - position * account) * np.exp(earns)
    expected = oracles.black_scholes(strike=strike, vol=vol, dividend=0.02, call=position > 0)
    assert abs(found.value - expected) <= found.error + 1e-12


def test_the_price_is_what_the_optimal_position_earns():
    """With an account that earns nothing the policy has no formula, so simulate it."""
    option, model = ax.TradedAccount(expiry=1.0, account_rate=0.0), replace(MODEL, rate=0.005)
    states, left = np.linspace(-40, 40, 41), np.array([[0.9], [0.7], [0.5], [0.3], [0.1]])
    quick = ax.HJB(tolerance=1e-4)
    policy = ax.optimal_position(replace(option, expiry=left, account=states), model, quick)
    paths = ax.simulate(model, np.arange(41) / 40, paths=200_000).T
    best = np.zeros(paths.shape[1])
    for row, spot, following in zip(policy.repeat(8, axis=0), paths, paths[1:], strict=False):
        best += row[states[:-1].searchsorted(100 * best / spot - 1)] * (following - spot)
    # The control is the account that stays long, whose price is Black and Scholes's.
    gain = np.exp(-0.005) * (np.maximum(best, 0) - np.maximum(paths[-1] - 100, 0)).mean()
    found = ax.price(option, model).value - oracles.black_scholes(rate=0.005)
    assert 0.4 < found - 0.15 < gain < found + 0.05


def test_positions_switch_midway_between_the_limits():
    option = ax.TradedAccount(expiry=1.0, lower=0, upper=1, account=[-500, 0, 49, 51, 900])
    assert ax.optimal_position(option, MODEL).tolist() == [1, 1, 1, 0, 0]


def test_greeks():
    found = ax.greeks(ax.TradedAccount(expiry=1.0, account=20.0), MODEL)

    def slope(function, at):
        return (function(at + 1e-5) - function(at - 1e-5)) / 2e-5

    assert found.delta == pytest.approx(slope(lambda s: s * passport(20 / s, 0.3), 100), rel=1e-5)
    assert found.vega == pytest.approx(slope(lambda v: 100 * passport(0.2, v), 0.3), rel=1e-5)
    assert found.theta == pytest.approx(-found.vega * 0.3 / 2, rel=1e-5)


def test_back_ends_agree(engine):
    if engine.name == "jax-traced":
        pytest.skip("in the test of derivatives")
    trade = (
        ax.TradedAccount(expiry=1.0, account=[0, 5], account_rate=0.01),
        MODEL,
        ax.HJB(tolerance=1e-4),
    )
    assert engine.price(*trade)[0] == pytest.approx(ax.price(*trade).value, rel=1e-10)


def test_jax_derivatives():
    def value(vol):
        return ax.price(ax.TradedAccount(expiry=1.0), replace(MODEL, vol=vol)).value

    price, vega = jax.value_and_grad(value)(0.3)
    assert price == pytest.approx(13.138099, abs=1e-6)
    assert vega == pytest.approx(1e7 * (passport(0, 0.300005) - passport(0, 0.299995)), rel=1e-6)


def test_refusals():
    with pytest.raises(ax.InputError, match="lower is 2, which is above upper"):
        ax.price(ax.TradedAccount(expiry=1.0, lower=2), MODEL)
    with pytest.raises(ax.InputError, match=r"use HJB\(\)"):
        ax.price(ax.TradedAccount(expiry=1.0), MODEL, ax.PDE())
    with pytest.raises(ax.InputError, match="no curves"):
        ax.price(
            ax.TradedAccount(expiry=1.0), replace(MODEL, vol=ax.VolCurve(times=[1], vols=[0.3]))
        )
