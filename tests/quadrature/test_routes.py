"""Other ways to the same price: back ends, methods, paths, ageing, pickles and batches."""

import dataclasses
import pickle

import numpy as np
import pytest

import asian_xp as ax
from tests.quadrature.trades import DAYS, TRADES, converted, strip, two_strips
from tests.support import gpu

replace = dataclasses.replace
each_trade = pytest.mark.parametrize("trade", TRADES)


def test_the_back_ends_agree_on_a_price(engine):
    value, error = engine.price(*two_strips())
    expected = ax.price(*two_strips())
    assert value == pytest.approx(expected.value, rel=1e-9)
    assert error == pytest.approx(expected.error, rel=1e-3)


def test_the_back_ends_agree_on_the_greeks(engine):
    found, expected = engine.call(ax.greeks, *strip()), ax.greeks(*strip())
    for own, wanted in zip(gpu.arrays_of(found), gpu.arrays_of(expected), strict=True):
        np.testing.assert_allclose(engine.backend.to_numpy(own), wanted, rtol=1e-8, atol=1e-8)


@each_trade
def test_monte_carlo_agrees(trade):
    found = ax.price(*trade(), ax.MonteCarlo(paths=32_768))
    assert abs(found.value - ax.price(*trade()).value) < 4 * found.error < 0.02 * found.value


@each_trade
def test_the_bounds_lie_on_either_side_and_matched_moments_are_near(trade):
    exact = ax.price(*trade()).value
    lower, upper, matched = (
        ax.price(*trade(), method).value
        for method in (ax.LowerBound(), ax.UpperBound(), ax.MomentMatching())
    )
    assert 0.9 * exact < lower < exact < upper < 1.5 * exact
    assert matched == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("trade", "rate", "payoff"),
    [
        (strip, 0.04, lambda s: s.mean(1) - 78),
        (two_strips, 0.04, lambda s: s[..., 0].mean(1) - s[:, 2::2, 1].mean(1) - 3),
    ],
    ids=["strip", "two_strips"],
)
def test_the_mean_payoff_of_simulated_paths_is_the_price(trade, rate, payoff):
    option, model = trade()
    paid = np.exp(-rate * 0.8) * np.maximum(payoff(ax.simulate(model, DAYS, paths=200_000)), 0)
    error = paid.std() / np.sqrt(paid.size)
    assert paid.mean() == pytest.approx(ax.price(option, model).value, abs=4 * error)


def test_quadrature_agrees_with_the_pde_on_a_strip_that_is_one_process():
    option, model = strip()
    flat = replace(model, vols=[0.4] * 4, decay=0.0)
    curve = ax.ForwardCurve(times=model.times, prices=model.prices)
    expected = ax.price(option, ax.Black(forward=curve, rate=0.04, vol=0.4), ax.PDE())
    found = ax.price(option, flat, ax.Quadrature())
    assert found.value == pytest.approx(expected.value, abs=found.error + expected.error)


def test_an_aged_spread_is_a_new_one_on_the_fixings_that_remain():
    option, model = two_strips()
    later = ax.aged(option, time=0.25, past_average=[81.0, None])
    legs = [
        ax.Leg(averaging=ax.Discrete(times=DAYS[2:] - 0.25), weight=6 / 8),
        ax.Leg(averaging=ax.Discrete(times=DAYS[2::2] - 0.25), weight=-1, asset=1),
    ]
    fresh = ax.MultiLegAsian(legs=legs, strike=3 - 81 * 2 / 8, expiry=0.55)
    found, expected = ax.price(later, model), ax.price(fresh, model)
    assert found.value == pytest.approx(expected.value, abs=found.error + expected.error)


def test_a_converted_average_aged_to_expiry_pays_the_product_of_its_averages():
    option, model = converted()
    over = ax.aged(option, time=0.8, past_average=[84.0, 0.95], fixings_made=[8, 3])
    assert ax.price(over, model).value == pytest.approx(84 * 0.95 - 70, rel=1e-12)


@each_trade
def test_a_trade_and_its_greeks_survive_a_pickle(trade):
    given = *trade(), ax.Quadrature(tolerance=1e-5)
    risk = ax.greeks(*given)
    *copies, kept = pickle.loads(pickle.dumps((*given, risk)))
    gpu.assert_agree(kept, risk, 0)
    gpu.assert_agree(ax.greeks(*copies), risk, 0)


@each_trade
def test_a_batch_equals_its_single_calls(trade):
    strikes, decays = np.array([-6.0, 0.0, 9.0]), np.array([-0.5, 0.2])
    batch = ax.price(*trade(strike=strikes, decay=decays[:, None])).value
    singles = [[ax.price(*trade(strike=k, decay=a)).value for k in strikes] for a in decays]
    np.testing.assert_allclose(batch, singles, rtol=1e-10, strict=True)


def test_padding_moves_a_price_only_within_its_error_bar():
    padded = ax.Discrete(times=[9, 0.5, 0.1, -1, 1, 0.7], weights=[0, 1, 0, 0, 1, 0])
    wide = ax.Basket(weights=[1, -0.5, 0], strike=50, expiry=1, averaging=padded)
    narrow = ax.Basket(weights=[1, -0.5], strike=50, expiry=1, averaging=ax.Discrete.evenly(2, 1))
    common = {"rate": 0.05, "correlation": 0.5}
    found = ax.price(wide, ax.MultiBlackScholes(spot=[100, 96, 80], vol=[0.2, 0.3, 0.4], **common))
    expected = ax.price(narrow, ax.MultiBlackScholes(spot=[100, 96], vol=[0.2, 0.3], **common))
    assert abs(found.value - expected.value) < min(found.error, expected.error)
