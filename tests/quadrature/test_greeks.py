"""Greeks of strips and legs, against differences of the price and against `jax.grad`."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

import asian_xp as ax
from tests.quadrature.trades import PRICES, TRADES, converted, strip, two_strips

replace = dataclasses.replace
each_trade = pytest.mark.parametrize("trade", TRADES)
EACH_FUTURE = np.eye(4)


def close(expected):
    """Derivatives are good to about three digits."""
    return pytest.approx(expected, rel=1e-3)


@functools.cache
def risk(trade):
    return ax.greeks(*trade())


def value(trade, **shifts):
    return ax.price(*trade(**shifts)).value


def slope(trade, name, step, along=1.0):
    up, down = (value(trade, **{name: sign * step * along}) for sign in (1, -1))
    return (up - down) / (2 * step)


def curvature(trade, name, step, along=1.0):
    up, down = (value(trade, **{name: sign * step * along}) for sign in (1, -1))
    return (up + down - 2 * value(trade)) / step**2


def of_the_strip(trade, name):
    found = getattr(risk(trade), name)
    return found if trade is strip else found[0]


@each_trade
def test_delta_and_gamma_move_the_strip_in_proportion(trade):
    along = PRICES / PRICES[0]
    assert of_the_strip(trade, "delta") == close(slope(trade, "price", 0.2, along))
    assert of_the_strip(trade, "gamma") == close(curvature(trade, "price", 0.5, along))


@each_trade
def test_each_future_has_its_own_delta_gamma_and_vega(trade):
    assert of_the_strip(trade, "delta_buckets") == close(slope(trade, "price", 0.2, EACH_FUTURE))
    assert of_the_strip(trade, "gamma_buckets") == close(curvature(trade, "price", 1, EACH_FUTURE))
    assert of_the_strip(trade, "vega_buckets") == close(slope(trade, "vol", 2e-3, EACH_FUTURE))


@each_trade
def test_vega_rho_and_the_derivatives_in_strike_and_decay(trade):
    assert of_the_strip(trade, "vega") == close(slope(trade, "vol", 2e-3))
    assert of_the_strip(trade, "decay_delta") == close(slope(trade, "decay", 5e-3))
    assert risk(trade).rho == close(slope(trade, "rate", 2e-3))
    assert risk(trade).strike_delta == close(slope(trade, "strike", 0.2))


@pytest.mark.parametrize("trade", [two_strips, converted])
def test_the_derivative_in_correlation(trade):
    assert risk(trade).correlation_delta == close(slope(trade, "correlation", 5e-3))


def test_the_second_strip_has_its_own_buckets():
    assert risk(two_strips).delta_buckets[1] == close(slope(two_strips, "other", 0.2, np.eye(2)))


def test_an_exchange_rate_has_the_greeks_of_any_other_asset():
    assert risk(converted).delta[1] == close(slope(converted, "other", 2e-3))
    assert risk(converted).gamma[1] == close(curvature(converted, "other", 5e-3))
    assert risk(converted).vega[1] == close(slope(converted, "fx_vol", 2e-3))
    assert risk(converted).vega_buckets[1] is None


@pytest.mark.parametrize(
    "trade",
    [strip, two_strips, functools.partial(converted, decay=-0.5)],
    ids=["strip", "two_strips", "converted_with_no_decay"],
)
def test_theta_is_the_change_as_every_date_comes_nearer(trade):
    assert risk(trade).theta == close(slope(trade, "time", 2e-3))


@each_trade
def test_jax_grad_gives_the_same_greeks(trade):
    option, model = trade()
    gradient = jax.grad(lambda model: ax.price(option, model).value)(model)
    own = gradient if trade is strip else gradient.models[0]
    for found, name in [
        (own.prices, "delta_buckets"),
        (own.vols, "vega_buckets"),
        (own.decay, "decay_delta"),
    ]:
        np.testing.assert_allclose(found, of_the_strip(trade, name), rtol=1e-8, err_msg=name)
    if trade is not strip:
        np.testing.assert_allclose(gradient.correlation, risk(trade).correlation_delta, rtol=1e-8)


OPTION, STRIP = strip()
CALENDAR = ax.MultiLegAsian(
    legs=[
        ax.Leg(averaging=ax.Discrete(times=[0.6, 0.7, 0.8])),
        ax.Leg(averaging=ax.Discrete(times=[0.1, 0.2, 0.3]), weight=-1),
    ],
    strike=1.0,
    expiry=0.8,
)


@pytest.mark.parametrize("option", [OPTION, CALENDAR], ids=["average", "calendar_spread"])
@pytest.mark.parametrize("vol", [0.15, 0.5])
def test_the_implied_vol_of_a_strip_is_one_vol_for_every_future(option, vol):
    price = ax.price(option, replace(STRIP, vols=[vol] * 4)).value
    assert ax.implied_vol(option, STRIP, price) == pytest.approx(vol, abs=1e-5)


CASH = ax.CashDividends(times=[0.35], amounts=[5.0])


@pytest.mark.parametrize(
    "model",
    [
        ax.Bachelier(forward=75.0, rate=0.04, vol=24.0),
        ax.BlackScholes(spot=80.0, rate=0.04, vol=0.3, cash_dividends=CASH),
    ],
    ids=["normal", "cash_dividends"],
)
def test_the_implied_vol_of_a_price_is_the_vol_that_made_it(model):
    found = ax.implied_vol(OPTION, replace(model, vol=1.0), ax.price(OPTION, model).value)
    assert found == pytest.approx(model.vol, rel=1e-5)
