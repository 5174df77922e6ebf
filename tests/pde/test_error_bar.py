import warnings

import numpy as np
import pytest

import asian_xp as ax
from asian_xp._batches import Trade
from asian_xp.pde import _readout, _solver
from asian_xp_backends import load
from tests.support import books, engines, oracles

MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)


def quietly(engine, rows, method=None, dtype=np.float64):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ax.AccuracyWarning)
        return books.evaluate(lambda *trade: engine.price(*trade, method, dtype), rows)


def converged(rows):
    return quietly(engines.make("numpy"), rows, ax.PDE(tolerance=1e-9))


def two_date_trades(seed, size, **ranges):
    rows = books.random_trades(seed, size, counts=(2,), **ranges)
    return [r for r in rows if r["times"][0] > 0 and "multiplier" not in r]


def test_against_quadrature(engine):
    rows = two_date_trades(0, 170)
    value, error = quietly(engine, rows)
    assert np.mean(abs(value - [oracles.two_fixings(row) for row in rows]) <= error) >= 0.99
    assert np.median(error) < 1e-4


@pytest.mark.parametrize(
    "ranges",
    [
        {},
        {"far": 8},
        {"vols": (1e-4, 1e-2)},
        {"expiries": (1 / 8760, 1 / 365)},
        {"vols": (0.8, 1.4)},
        {"counts": (15, 30, 41, 250)},
    ],
    ids=str,
)
def test_random_contracts(ranges):
    rows = books.random_trades(1, 600, **ranges)
    value, error = quietly(engines.make("numpy"), rows)
    truth, slack = converged(rows)
    assert np.mean(abs(value - truth) <= error + 1e-12) >= 0.99
    assert np.all(abs(value - truth) <= np.maximum(error, 3e-4) + slack)
    assert np.median(error) < 1e-4
    assert value.min() >= 0


def test_very_high_variance_is_right_or_says_not():
    rows = two_date_trades(2, 200, vols=(1.5, 2.88), expiries=(1.5, 3), far=1)
    value, error = quietly(engines.make("numpy"), rows)
    assert np.all(abs(value - [oracles.two_fixings(row) for row in rows]) <= error)
    assert np.median(error) < 1e-3


@pytest.mark.parametrize("vol", [2.0, 3.0, 5.0, 9.0])
def test_one_fixing_at_any_variance(vol):
    strikes = np.array([10.0, 100.0, 1000.0])
    value, error = quietly(
        engines.make("numpy"), [books.trade(count=1, vol=vol, strike=k) for k in strikes]
    )
    assert np.all(abs(value - [oracles.black_scholes(strike=k, vol=vol) for k in strikes]) <= error)


@pytest.mark.parametrize("vol", [2.0, 3.0, 5.0])
def test_the_error_bar_stays_useful_at_high_variance(vol):
    """The fixed-floating symmetry prices one contract on two unlike grids."""
    fixed = books.trade(vol=vol, call=False, rate=0.0, dividend=0.05)
    value, error = quietly(engines.make("numpy"), [fixed, books.trade(vol=vol, multiplier=1.0)])
    assert abs(value[0] - value[1]) <= error.sum() < 0.1


def test_float32(engine):
    rows = [r for r in books.random_trades(3, 400) if "times" in r and "multiplier" not in r][:96]
    value, error = engine.price(*books.build(rows), dtype=np.float32)
    assert value.dtype == error.dtype == np.float32
    miss = abs(value - converged(rows)[0])
    assert np.mean(miss <= error) >= 0.99
    assert miss.max() < 2e-3
    assert np.median(error) < 2e-3


SPIKE = ax.VolSurface(times=[1.0], strikes=[80, 100, 120], vols=[[0.3, 0.6, 0.3]])


@pytest.mark.parametrize("calculate", [ax.price, ax.greeks])
@pytest.mark.parametrize("vol", [0.3, SPIKE])
def test_a_warning_points_at_the_callers_line(calculate, vol):
    option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
    model = ax.BlackScholes(spot=100.0, rate=0.05, vol=vol)
    with pytest.warns(ax.AccuracyWarning) as seen:
        calculate(option, model, ax.PDE(tolerance=1e-14))
    assert {warning.filename for warning in seen} == {__file__}


def test_a_missed_tolerance_warns():
    option = ax.FixedStrikeAsian(strike=[100.0, 0.0], expiry=1.0)
    with pytest.warns(
        ax.AccuracyWarning, match="1 of 2 prices miss the tolerance of 1e-14"
    ) as seen:
        result = ax.price(option, MODEL, ax.PDE(tolerance=1e-14))
    assert seen[0].filename == __file__
    assert result.error[0] > 1e-12


def test_float32_warns_of_a_tolerance_it_cannot_meet():
    option = ax.FixedStrikeAsian(strike=np.float32(100), expiry=1.0)
    with pytest.warns(ax.AccuracyWarning, match="pass float64"):
        ax.price(option, MODEL, ax.PDE(tolerance=1e-8))


def test_the_order_of_convergence():
    """Linetsky (2004), case 5: each level is second order, and their extrapolation about sixth."""
    backend = load("numpy")
    trade = Trade(
        ax.FixedStrikeAsian(strike=2, expiry=1), ax.BlackScholes(spot=2, rate=0.05, vol=0.5)
    )
    tile = trade.replace_fields(np.array([float(field.value)]) for field in trade.fields())
    misses = []
    for fineness in (1, 2):
        problem = _solver.lower(backend, tile, fineness)
        layout = _solver.lay_out(backend, problem, fineness)
        reading = _solver.read(backend, problem, layout, _solver.march(backend, problem, layout))
        misses.append(abs(_solver.value(backend, problem, layout, reading)[0] - 0.2464156905))
        raw = abs(reading.levels[:, 0] - _readout.extrapolate(backend, reading.levels))
        assert np.log2(raw[0] / raw[2]) == pytest.approx(2, abs=0.05)
    assert misses[0] / misses[1] > 2**4.5
