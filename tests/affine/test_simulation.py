"""Monte Carlo and `simulate` under Heston and Levy. They share no numerics with the solvers."""

import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import asian_xp as ax
from tests.support.affine import CONTRACTS, CRASHES, HESTON, KOU, MARKET, MODELS, MONTHLY, SIMULATED

PATHS = ax.MonteCarlo(paths=2**15)


def agree(simulated, other):
    assert np.all(abs(simulated.value - other.value) <= 3.5 * simulated.error + other.error)
    assert np.all(simulated.error < 0.02 * other.value)


@pytest.mark.parametrize("name", SIMULATED)
def test_each_model_agrees_with_its_solver(name):
    ladder = replace(MONTHLY, strike=[90.0, 101.0, 108.0], call=[False, True, True])
    agree(
        ax.price(ladder, MODELS[name], ax.MonteCarlo(paths=2**16)), ax.price(ladder, MODELS[name])
    )


@pytest.mark.parametrize("name", ["bates", "nig"])
@pytest.mark.parametrize("contract", list(CONTRACTS)[1:])
def test_each_schedule_agrees_with_its_solver(contract, name):
    trade = CONTRACTS[contract], MODELS[name]
    agree(ax.price(*trade, PATHS), ax.price(*trade))


BARRIERS = {
    "continuous": ax.Barrier(level=118.0, up=True),
    "knock-in at fixings": ax.Barrier(level=92.0, up=False, knock_in=True, watch="fixings"),
    "on the average": ax.Barrier(level=108.0, up=True, on="average"),
}


@pytest.mark.parametrize("barrier", BARRIERS)
def test_barriers_in_the_black_scholes_limit_match_the_two_state_solver(barrier):
    option = replace(MONTHLY, strike=96.0, barrier=BARRIERS[barrier])
    exact = ax.price(option, ax.BlackScholes(**MARKET, vol=0.2))
    calm = replace(HESTON, variance=0.04, vol_of_vol=0.0)
    for model in calm, ax.Levy(**MARKET, jumps=replace(CRASHES, intensity=0.0), vol=0.2):
        agree(ax.price(option, model, ax.MonteCarlo(paths=2**16)), exact)


def test_a_barriers_greeks_in_that_limit_match_too():
    barrier = ax.Barrier(level=115.0, up=True, watch="fixings")
    option = replace(MONTHLY, strike=90.0, averaging=ax.Discrete.evenly(4, 1.0), barrier=barrier)
    exact = ax.greeks(option, ax.BlackScholes(**MARKET, vol=0.2))
    model = ax.Levy(**MARKET, jumps=replace(CRASHES, intensity=0.0), vol=0.2)
    found = ax.greeks(option, model, ax.MonteCarlo(paths=2**18))
    assert abs(found.gamma - exact.gamma) < 3 * found.gamma_error < 0.01
    assert found.delta == pytest.approx(exact.delta, abs=0.005)
    assert found.vega == pytest.approx(exact.vega, rel=0.02)


def test_a_barrier_is_simulated_by_default_and_in_plus_out_is_the_whole():
    barriers = [replace(BARRIERS["continuous"], knock_in=flag) for flag in (True, False)]
    parts = [ax.price(replace(MONTHLY, barrier=own), MODELS["merton"]) for own in barriers]
    whole = ax.price(MONTHLY, MODELS["merton"]).value
    assert abs(parts[0].value + parts[1].value - whole) < 3 * (parts[0].error + parts[1].error)


@pytest.mark.parametrize("intensity", [0.0, 0.8])
def test_simulated_greeks_include_the_change_in_the_number_of_jumps(intensity):
    model = replace(MODELS["merton"], jumps=replace(CRASHES, intensity=intensity))
    found, exact = (ax.greeks(MONTHLY, model, method) for method in (PATHS, None))
    for name in "delta", "vega", "theta":
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=0.05), name
    for name, slope in vars(exact.jumps_delta).items():
        own = getattr(found.jumps_delta, name)
        assert own == pytest.approx(slope, rel=0.1 if intensity else 0.5, abs=1e-3), name


@pytest.mark.parametrize(
    "jumps",
    [
        replace(CRASHES, intensity=0.0),
        replace(CRASHES, intensity=1e-3, deviation=0.0),
        replace(KOU, intensity=0.0),
        replace(KOU, up_chance=0.0),
        replace(KOU, up_chance=1.0),
        ax.VarianceGamma(sigma=0.0, nu=1e-6, theta=0.0),
        ax.NormalInverseGaussian(alpha=8.0, beta=0.0, delta=0.0),
    ],
)
def test_the_ends_of_each_range_agree_with_the_solver(jumps):
    model = ax.Levy(**MARKET, jumps=jumps, vol=0.2)
    agree(ax.price(MONTHLY, model, PATHS), ax.price(MONTHLY, model))


@pytest.mark.parametrize(
    "fields",
    [{"variance": 0.0}, {"reversion": 0.0}, {"long_variance": 0.0}, {"correlation": -1.0}],
    ids=str,
)
def test_so_do_the_ends_of_hestons(fields):
    model = replace(HESTON, **fields)
    agree(ax.price(MONTHLY, model, PATHS), ax.price(MONTHLY, model, ax.ADI(tolerance=1e-4)))


def test_a_seed_gives_the_same_price_on_every_back_end(engine):
    option, few = replace(MONTHLY, averaging=ax.Discrete.evenly(2, 1.0)), ax.MonteCarlo(paths=256)
    expected = ax.price(option, MODELS["bates"], few).value
    assert engine.price(option, MODELS["bates"], few)[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", SIMULATED)
def test_paths_have_the_forward_and_the_smile(name):
    last = ax.simulate(MODELS[name], [0.25, 1.0], paths=40_000, seed=3)[:, -1]
    strikes = np.array([0.0, 80.0, 100.0, 115.0])
    paid = np.exp(-0.04) * np.maximum(last[:, None] - strikes, 0)
    exact = ax.price(replace(CONTRACTS["one fixing"], strike=strikes), MODELS[name]).value
    assert np.all(abs(paid.mean(axis=0) - exact) < 3.5 * stats.sem(paid))


@pytest.mark.parametrize("time", [0.02, 0.25, 5.0])
def test_the_gamma_clock_has_its_law(time):
    model = ax.Levy(spot=1.0, rate=0.0, jumps=ax.VarianceGamma(sigma=0.0, nu=0.25, theta=-1.0))
    clock = 4 * np.log(1.25) * time - np.log(ax.simulate(model, [time], paths=50_000)[:, 0])
    chances = np.array([0.3, 0.5, 0.9, 0.99])
    below = np.mean(clock[:, None] < stats.gamma(4 * time, scale=0.25).ppf(chances), axis=0)
    assert np.all(abs(below - chances) < 3.5 * np.sqrt(chances * (1 - chances) / 50_000))


def test_the_variance_has_its_mean_and_spread_and_is_never_negative():
    both = ax.simulate(HESTON, [0.5, 1.0], paths=40_000, with_variance=True)
    assert both[..., 0].tolist() == ax.simulate(HESTON, [0.5, 1.0], paths=40_000).tolist()
    scale = 0.49 * -np.expm1(-1.5) / 6
    law = stats.ncx2(4 * 1.5 * 0.04 / 0.49, 0.05 * np.exp(-1.5) / scale, scale=scale)
    variance = both[:, -1, 1]
    assert variance.min() >= 0
    assert (variance.mean(), variance.std()) == pytest.approx((law.mean(), law.std()), rel=0.03)


def test_paths_can_be_drawn_in_parts():
    whole = ax.simulate(MODELS["bates"], [0.5, 1.0], paths=100, seed=5)
    rest = ax.simulate(MODELS["bates"], [0.5, 1.0], paths=30, seed=5, first=70)
    assert rest == pytest.approx(whole[70:], rel=1e-13)


def last_prices(name, field):
    """At one year, as a function of a field of the jumps or of the time, and where to take it."""
    model = MODELS[name]

    def prices(x):
        moved = {} if field == "times" else {"jumps": replace(model.jumps, **{field: x})}
        times = jnp.atleast_1d(x if field == "times" else 1.0)
        return ax.simulate(replace(model, **moved), times, paths=40_000, steps=1)[:, 0]

    return prices, 1.0 if field == "times" else float(getattr(model.jumps, field))


@pytest.mark.parametrize(
    ("name", "field"),
    [("bates", "intensity"), ("merton", "times"), ("kou", "up_chance"), ("nig", "beta")],
)
def test_a_gradient_that_paths_cannot_give_is_warned_of(name, field):
    prices, x = last_prices(name, field)
    jax.eval_shape(prices, x)  # silent
    for gradient in (jax.grad(lambda x: prices(x).mean()), jax.jacfwd(jax.jit(prices))):
        with pytest.warns(ax.AccuracyWarning, match=f"simulate in {field} is wrong"):
            jax.eval_shape(gradient, x)


@pytest.mark.xdist_group("jax-jit")
def test_the_size_of_jumps_has_a_gradient_which_leaves_the_forward_still():
    prices, x = last_prices("merton", "mean")
    slopes = np.asarray(jax.jacfwd(jax.jit(prices))(x))
    assert abs(slopes.mean()) < 3.5 * stats.sem(slopes) < 2  # the drift alone gives -75


def test_the_times_of_a_rate_curve_have_a_gradient_with_no_warning():
    def mean(times):
        model = replace(MODELS["merton"], rate=ax.ZeroCurve(times=times, rates=[0.03, 0.04]))
        return ax.simulate(model, [1.0], paths=8).mean()

    with warnings.catch_warnings(record=True, action="always") as caught:
        jax.eval_shape(jax.grad(mean), jnp.array([0.5, 2.0]))
    assert not caught
