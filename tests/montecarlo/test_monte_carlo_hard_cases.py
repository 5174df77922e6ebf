"""Far baskets, near barriers and short events, where a simulation can be wrong and look sure."""

import numpy as np
import pytest
from scipy.special import ndtr

import asian_xp as ax
from asian_xp._batches import breaks as _breaks
from asian_xp.montecarlo import _design_points
from tests.support import engines

MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
QUARTERS = [0.25, 0.5, 0.75, 1.0]
TOMORROW = [1 / 365, *QUARTERS]
FEW = ax.MonteCarlo(paths=1 << 14)

# The values are by quadrature, with the last asset in closed form.
TWO_WAYS = (
    ax.Basket(weights=[0.5, 0.5], strike=190, expiry=1.0),
    ax.MultiBlackScholes(spot=[100, 100], rate=0.05, vol=[0.3, 0.3], correlation=-0.9),
    0.000400068,
)
THREE_WAYS = (
    ax.Basket(weights=[1, 1, 1], strike=210, expiry=1.0),
    ax.MultiBlackScholes(spot=[50, 40, 30], rate=0.05, vol=[0.3, 0.35, 0.45], correlation=-0.4),
    0.002509282,
)


def asian(strike, times, call=True, **barrier):
    return ax.FixedStrikeAsian(
        strike=strike,
        expiry=times[-1],
        call=call,
        averaging=ax.Discrete(times=times),
        barrier=ax.Barrier(**barrier) if barrier else None,
    )


@pytest.mark.parametrize(("basket", "model", "expected"), [TWO_WAYS, THREE_WAYS])
@pytest.mark.parametrize("chosen", [{}, {"sobol": False}, {"antithetic": True}])
def test_every_way_to_pay_is_seen(basket, model, expected, chosen):
    for seed in range(4):
        found = ax.price(basket, model, ax.MonteCarlo(seed=seed, **chosen))
        assert abs(found.value - expected) < 4 * found.error < 0.08 * expected


@pytest.mark.parametrize("control", [None, "geometric"])
def test_a_run_in_which_no_path_pays_has_an_error(control):
    basket, model, expected = TWO_WAYS
    found = ax.price(basket, model, ax.MonteCarlo(paths=1024, control=control))
    assert found.value < expected < found.error


def test_a_put_on_a_spread_that_either_short_leg_can_bring_in():
    spots, vol, strike = np.array([100.0, 50.0, 50.0]), np.array([0.1, 0.6, 0.6]), -400.0
    z = np.linspace(-9, 9, 361)
    long, short = (spots[i] * np.exp(vol[i] * z - vol[i] ** 2 / 2) for i in (0, 1))
    level, mass = long[:, None] - short - strike, np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    d = np.log(spots[2] / np.maximum(level, 1e-200)) / vol[2] + vol[2] / 2
    expected = mass @ (spots[2] * ndtr(d) - level * ndtr(d - vol[2])) @ mass

    put = ax.Basket(weights=[1, -1, -1], strike=strike, expiry=1.0, call=False)
    model = ax.MultiBlackScholes(spot=spots, rate=0.0, vol=vol, correlation=0.0)
    found = ax.price(put, model, ax.MonteCarlo())
    assert abs(found.value - expected) < 4 * found.error < 0.05 * expected


@pytest.mark.parametrize(
    "name", ["portable", "strict", pytest.param("cupy", marks=pytest.mark.cupy)]
)
def test_kernels_take_the_same_detours(name):
    averaging = ax.Discrete(times=[0.8, 1.0])
    basket = ax.Basket(weights=[1, 1, 1], strike=[120, 210], expiry=1.0, averaging=averaging)
    chosen = ax.MonteCarlo(paths=1024, antithetic=True)
    found = engines.make(name).price(basket, THREE_WAYS[1], chosen)[0]
    assert found == pytest.approx(ax.price(basket, THREE_WAYS[1], chosen).value, rel=1e-7)


def test_more_ways_than_are_sought_warn(monkeypatch):
    monkeypatch.setattr(_design_points, "MOST_POINTS", 2)
    basket = ax.Basket(weights=[1.0] * 7, strike=1400, expiry=1.0)
    model = ax.MultiBlackScholes(spot=[100.0] * 7, rate=0.0, vol=[0.5] * 7, correlation=-0.15)
    with pytest.warns(ax.AccuracyWarning, match="past a far strike"):
        ax.price(basket, model, ax.MonteCarlo(paths=1024))


# Delta, gamma and theta by backward quadrature on the exact density, less its mirror image.
@pytest.mark.parametrize(
    ("option", "expected", "theta_within"),
    [
        (asian(90, QUARTERS, level=99.99995, up=False), (1.274458, -0.0141606, 0.0), 1e-3),
        (
            asian(90, TOMORROW, level=99.5, up=False, watch="fixings"),
            (2.492612, -0.256711, 103.353),
            4.0,
        ),
        (
            asian(105, TOMORROW, False, level=100.01, up=True, knock_in=True),
            (0.132769, 0.0157307, -7.35345),
            0.3,
        ),
        (asian(90, [0, *TOMORROW], level=99.9, up=False), (0.944198, -0.001378, -0.21965), 0.5),
        (
            asian(105, TOMORROW, False, level=101, up=True, on="average"),
            (-1.701945, -0.329173, 156.893),
            4.0,
        ),
    ],
)
def test_greeks_beside_a_barrier(option, expected, theta_within):
    found = ax.greeks(option, MODEL, ax.MonteCarlo(paths=1 << 15))
    assert found.delta == pytest.approx(expected[0], abs=0.025)
    assert abs(found.gamma - expected[1]) < 4 * found.gamma_error < 0.025
    assert found.theta == pytest.approx(expected[2], abs=theta_within)


def test_barrier_greeks_keep_to_the_standard_and_ignore_the_batch():
    def option(level):
        return asian(90, [0.0, 0.5, 1.0], level=level, up=False, knock_in=True)

    chosen, strict = ax.MonteCarlo(paths=1024), engines.make("strict")
    found = strict.call(ax.greeks, option([99.99, 70.0]), MODEL, chosen)
    alone = ax.greeks(option(99.99), MODEL, chosen)
    for name in "delta", "gamma", "theta":
        own = strict.backend.to_numpy(getattr(found, name))[0]
        assert own == pytest.approx(getattr(alone, name), rel=1e-6)


def test_greeks_that_are_mostly_noise_warn():
    barrier = ax.Barrier(level=99.5, up=False, on="average")
    averaging = ax.Continuous(start=-0.1, past_average=100.0)
    option = ax.FixedStrikeAsian(strike=100, expiry=1.0, averaging=averaging, barrier=barrier)
    with pytest.warns(ax.AccuracyWarning, match="largely noise"):
        ax.greeks(option, MODEL, ax.MonteCarlo(paths=512))


# By the same quadrature. In the last, one step ends 17 standard deviations from the barrier.
@pytest.mark.parametrize(
    ("option", "market", "expected"),
    [
        (
            asian(113, [0.5, 1, 1.5, 2], level=128.7, up=True, watch="fixings"),
            {"rate": 0.15, "vol": 0.03},
            0.2879453,
        ),
        (
            asian(56, [0.75, 1.5, 2.25, 3], level=80.0, up=True, watch="fixings"),
            {"rate": 0.02, "vol": 0.01, "dividend": 0.32},
            1.357961,
        ),
        (
            asian(110, [0.5, 1], level=99.98, up=False),
            {"rate": 0.05, "vol": 0.01, "dividend": -0.2},
            6.545779,
        ),
    ],
)
def test_barriers_under_high_carry(option, market, expected):
    found = ax.price(option, ax.BlackScholes(spot=100.0, **market), ax.MonteCarlo())
    assert abs(found.value - expected) < 4 * found.error < 0.02


def test_a_rare_knock_in_of_a_large_payoff_is_within_the_error():
    # The payoff is linear, and the forward has left the barrier far behind by the second fixing.
    model = ax.BlackScholes(spot=100.0, rate=0.0, vol=0.01, dividend=0.1)
    option = asian(20, [0.1, 1.0], level=100.2, up=True, watch="fixings", knock_in=True)
    spread, forwards = 0.01 * 0.1**0.5, 100 * np.exp([-0.01, -0.1])
    d = np.log(forwards[0] / 100.2) / spread + spread / 2
    expected = forwards.mean() * ndtr(d) - 20 * ndtr(d - spread)
    found = ax.price(option, model, FEW)
    assert abs(found.value - expected) < 3 * found.error


def test_an_average_that_starts_on_its_barrier_has_a_wide_error():
    barrier = ax.Barrier(level=100 - 1e-9, up=False, on="average")
    option = ax.FixedStrikeAsian(strike=100, expiry=1.0, barrier=barrier)
    found = ax.price(option, MODEL, ax.MonteCarlo(paths=4096))
    assert found.value < 2 * found.error  # it is all but sure to be knocked out at once


def event(start, length, vol, **terms):
    def function(time, spot):
        return np.where((time >= start) & (time < start + length), vol, 0.25)

    return ax.LocalVol(spot=100.0, rate=0.05, vol=function, **terms)


HOUR, START = 1 / 365 / 24, 31.4 / 365


# By quadrature on the exact variance to each fixing. The last has the variance of the second.
@pytest.mark.parametrize(
    ("model", "times", "expected"),
    [
        (event(135 / 365, 1 / 365, 1.5), [0.5, 1, 1.5, 2], 12.70946),
        (event(START, HOUR, 7.5), np.arange(1, 13) / 12, 7.942936),
        (
            event(START, HOUR / 900, 224.875, breaks=[START, START + HOUR / 900]),
            np.arange(1, 13) / 12,
            7.942936,
        ),
    ],
)
def test_steps_end_on_a_short_event(model, times, expected):
    found = ax.price(asian(100, times), model, FEW)
    assert abs(found.value - expected) < 4 * found.error < 0.03


def test_an_event_that_there_is_no_room_for_is_in_the_error(monkeypatch):
    monkeypatch.setattr(_breaks, "_MOST_BREAKS", 1)
    found = ax.price(asian(100, np.arange(1, 13) / 12), event(START, HOUR, 7.5), FEW)
    assert abs(found.value - 7.942936) < 2 * found.error
