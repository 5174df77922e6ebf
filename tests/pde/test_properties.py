import numpy as np
import pytest
from hypothesis import given, strategies as st

import asian_xp as ax
from tests.support import books

models = st.builds(
    ax.BlackScholes,
    spot=st.just(100.0),
    rate=st.floats(-0.05, 0.15),
    dividend=st.floats(-0.02, 0.1),
    vol=st.floats(0, 0.9),
)
times = st.lists(st.floats(-1, 2), min_size=1, max_size=50)
strikes = st.floats(-10, 250)


def option(times, strike, geometric=False, **terms):
    averaging = ax.Discrete(times=times, past_average=95.0, geometric=geometric)
    return ax.FixedStrikeAsian(strike=strike, expiry=2.0, averaging=averaging, **terms)


@given(models, times, strikes)
def test_parity_and_bounds(model, times, strike):
    result = ax.price(option(times, strike, call=[True, False]), model)
    at = np.array(times)
    forwards = np.where(at < -1e-12, 95.0, 100 * np.exp((model.rate - model.dividend) * at))
    gain = np.exp(-2 * model.rate) * (forwards.mean() - strike)
    assert result.value[0] - result.value[1] == pytest.approx(gain, abs=1e-9)
    assert result.value.min() >= 0
    lower = ax.price(option(times, strike, geometric=True), model).value
    assert result.value[0] >= lower - result.error[0] - 1e-10


@given(models, times)
def test_falling_and_convex_in_strike(model, times):
    result = ax.price(option(times, np.linspace(40, 200, 33)), model)
    slack = 4 * result.error.max() + 1e-12
    assert np.diff(result.value).max() <= slack
    assert np.diff(result.value, 2).min() >= -slack


@given(models, times, strikes, st.sampled_from([ax.PDE(), ax.LowerBound(), ax.MomentMatching()]))
def test_rising_in_vol_with_parity_and_homogeneity(model, times, strike, method):
    vols, units = np.linspace(0, 0.9, 10), np.array([1, 7.0])[:, None, None]
    market = ax.BlackScholes(spot=100 * units, rate=model.rate, vol=vols, dividend=model.dividend)
    averaging = ax.Discrete(times=times, past_average=95 * units)
    contract = ax.FixedStrikeAsian(
        strike=strike * units, expiry=2.0, averaging=averaging, call=[[True], [False]]
    )
    (call, put), larger = value = ax.price(contract, market, method).value
    assert np.diff(call).min() >= -2e-4
    assert call - put == pytest.approx(call[0] - put[0], abs=1e-9)
    assert larger == pytest.approx(7 * value[0], abs=1e-8)


@given(models, st.floats(0.01, 2), st.floats(0.6, 1.5))
def test_fixed_and_floating_strikes_mirror(model, expiry, multiplier):
    """Henderson and Wojakowski (2002)."""
    floating = ax.price(ax.FloatingStrikeAsian(expiry=expiry, multiplier=multiplier), model)
    put = ax.FixedStrikeAsian(strike=100 * multiplier, expiry=expiry, call=False)
    swapped = ax.BlackScholes(spot=100, rate=model.dividend, dividend=model.rate, vol=model.vol)
    fixed = ax.price(put, swapped)
    assert abs(floating.value - fixed.value) <= floating.error + fixed.error + 1e-12


@given(models, times, st.lists(st.floats(-2, 5), min_size=1, max_size=40), strikes)
def test_padding_changes_nothing(model, times, pads, strike):
    weights = [0.0] * len(pads) + [1.0] * len(times)
    padded = ax.Discrete(times=pads + times, weights=weights, past_average=95.0)
    value = ax.price(ax.FixedStrikeAsian(strike=strike, expiry=2.0, averaging=padded), model).value
    assert value == pytest.approx(ax.price(option(times, strike), model).value, abs=1e-9)


@given(st.floats(1e-6, 1e9), st.floats(0.5, 2))
def test_units_of_price_do_not_matter(spot, moneyness):
    spots = np.array([1.0, spot])
    contract = ax.FixedStrikeAsian(strike=moneyness * spots, expiry=1.0)
    value = ax.price(contract, ax.BlackScholes(spot=spots, rate=0.05, vol=0.4)).value
    assert value[1] / spot == pytest.approx(value[0], abs=1e-12)


def test_a_price_does_not_depend_on_its_batch():
    """The large batch spans tiles and threads, and some of it is refined."""
    rows = [r for r in books.random_trades(5, 4000) if "times" in r and "multiplier" in r]
    together = ax.price(*books.build(rows)).value
    alone = [ax.price(*books.build([row])).value[0] for row in rows[::25]]
    assert together[::25] == pytest.approx(alone, abs=1e-10)


def test_a_grid_of_schedules_and_strikes(engine):
    """Enough for several tiles on JAX, with a schedule that is shared along one axis."""
    ends, strikes = np.array([0.5, 1.0, 2.5]), np.linspace(60, 150, 130)

    def trade(end):
        averaging = ax.Discrete.evenly(3, end)
        contract = ax.FixedStrikeAsian(strike=strikes, expiry=end, averaging=averaging)
        return contract, ax.BlackScholes(spot=100, rate=0.05, vol=0.7)

    value, _ = engine.price(*trade(ends[:, None]))
    assert value == pytest.approx(np.array([ax.price(*trade(e)).value for e in ends]), abs=1e-9)
