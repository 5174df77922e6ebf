"""`VolSurface` against SciPy's splines and Black's formula, and its Greeks against differences."""

import pickle
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.interpolate import CubicSpline
from scipy.stats import norm

import asian_xp as ax

STRIKES, VOLS = [61, 69, 71, 81, 91], np.array([0.45, 0.41, 0.40, 0.37, 0.39])
TIMES, DELTAS = [0.25, 0.5, 1.0], [-0.1, -0.25, 0.5, 0.25, 0.1]
TABLE = VOLS - np.array([[0], [0.02], [0.03]])
BY_STRIKE = ax.VolSurface(times=TIMES, strikes=STRIKES, vols=TABLE)
BY_DELTA = ax.VolSurface.by_delta(
    TIMES, DELTAS, np.array([0.46, 0.42, 0.39, 0.38, 0.39]) + TABLE - VOLS
)
SURFACES = pytest.mark.parametrize("surface", [BY_STRIKE, BY_DELTA], ids=["strike", "delta"])
ROLLS, PRICES = [0.25, 0.4, 0.6, 1.0], np.array([72.0, 71.0, 70.0, 69.0])
WEEKLY = ax.Discrete.evenly(12, start=0.3, end=0.5)
OPTION = ax.FixedStrikeAsian(strike=np.array([58.0, 69.0, 77.0]), expiry=0.5, averaging=WEEKLY)
MODELS = {
    "spot": lambda vol, scale=1.0: ax.BlackScholes(spot=72.0 * scale, rate=0.04, vol=vol),
    "curve": lambda vol, scale=1.0: ax.Black(
        forward=ax.ForwardCurve(times=ROLLS, prices=PRICES * scale), rate=0.04, vol=vol
    ),
    "strip": lambda vol, scale=1.0: ax.Futures(
        times=ROLLS, prices=PRICES * scale, vols=vol, rate=0.04, decay=0.2
    ),
}


def black(forward, strike, vol, time):
    deviation = vol * np.sqrt(time)
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return forward * norm.cdf(d1) - strike * norm.cdf(d1 - deviation)


def vanilla(strike, time, geometric=True):
    """The geometric average of one fixing is in closed form."""
    fixing = ax.Discrete(times=[time], geometric=geometric)
    return ax.FixedStrikeAsian(strike=strike, expiry=time, averaging=fixing)


def value(option, model):
    return ax.price(option, model).value


def test_a_vanilla_reads_a_natural_spline_with_total_variance_linear_in_time(engine):
    strikes, model = np.linspace(61, 91, 16), ax.Black(forward=71.4, rate=0.0, vol=BY_STRIKE)
    smiles = CubicSpline(np.log(STRIKES), TABLE, axis=1, bc_type="natural")(np.log(strikes))
    variance = 0.6 * 0.5 * smiles[1] ** 2 + 0.4 * 1.0 * smiles[2] ** 2
    found, _ = engine.price(vanilla(strikes, 0.7), model)
    assert found == pytest.approx(black(71.4, strikes, np.sqrt(variance / 0.7), 0.7), abs=1e-10)


def test_each_delta_has_its_vol(engine):
    vols, forward = np.asarray(BY_DELTA.vols)[1], 72 * np.exp(0.04 * 0.5)
    deviation = vols * np.sqrt(0.5)
    strikes = forward * np.exp(deviation**2 / 2 - norm.ppf(np.mod(DELTAS, 1)) * deviation)
    found, _ = engine.price(vanilla(strikes, 0.5), MODELS["spot"](BY_DELTA))
    assert found == pytest.approx(np.exp(-0.02) * black(forward, strikes, vols, 0.5), abs=1e-10)


def test_each_future_has_its_own_smile_at_the_strike_still_to_be_reached(engine):
    times = np.array([-0.1, -0.05, 0.1, 0.2, 0.3, 0.45])
    option = ax.FixedStrikeAsian(
        strike=71.0, expiry=0.45, averaging=ax.Discrete(times=times, past_average=75.0)
    )
    strip = ax.Futures(times=TIMES, prices=[72, 71, 70], vols=BY_STRIKE, rate=0.04, decay=0.2)
    expected = value(option, replace(strip, vols=TABLE[:, 1]))  # (6 * 71 - 2 * 75) / 4 is 69
    assert engine.price(option, strip)[0] == pytest.approx(expected, abs=1e-10)


def test_a_geometric_average_has_a_geometric_strike_to_reach():
    begun = ax.Continuous(start=-0.5, past_average=71.0**2 / 81, geometric=True)
    option = ax.FixedStrikeAsian(strike=71.0, expiry=0.5, averaging=begun)
    curve = ax.VolCurve(times=TIMES, vols=TABLE[:, 3])
    assert value(option, MODELS["spot"](BY_STRIKE)) == pytest.approx(
        value(option, MODELS["spot"](curve))
    )


def test_the_legs_of_a_spread_each_move_by_the_same_share():
    def spread(first, second):
        models = [ax.Black(forward=f, rate=0.0, vol=v) for f, v in ((75, first), (75, second))]
        basket = ax.Basket(weights=[1, -1], strike=12.0, expiry=0.5)
        return value(basket, ax.Correlated(models=models, correlation=0.8))

    at_81, at_69 = (ax.VolCurve(times=TIMES, vols=TABLE[:, point]) for point in (3, 1))
    assert spread(BY_STRIKE, BY_STRIKE) == pytest.approx(spread(at_81, at_69), abs=1e-9)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(
    "points", [{"strikes": STRIKES}, {"deltas": DELTAS}], ids=["strike", "delta"]
)
def test_a_flat_smile_is_a_flat_vol(model, points):
    flat = ax.VolSurface(times=TIMES, vols=np.full((3, 5), 0.3), **points)
    for option in (OPTION, ax.FloatingStrikeAsian(expiry=0.5)):
        found, expected = ax.greeks(option, model(flat)), ax.greeks(option, model(0.3))
        for name in ("value", "delta", "gamma", "vega", "theta", "rho"):
            assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-3), name
        assert found.value == pytest.approx(expected.value, abs=7.2e-5)


@SURFACES
def test_the_smile_has_no_kink_at_its_points_or_its_ends(surface):
    strikes = np.arange(35, 160, 0.02)
    risk = ax.greeks(vanilla(strikes, 0.5), ax.Black(forward=71.4, rate=0.0, vol=surface))
    density = np.diff(risk.strike_delta) / 0.02
    assert (density[1:] + density[:-1]) / 2 == pytest.approx(
        np.diff(risk.value, 2) / 0.02**2, abs=1e-4
    )
    assert np.abs(np.diff(density)).max() < 2e-4
    assert density.min() > 0


@given(
    st.lists(st.floats(0.28, 0.32), min_size=1, max_size=5), st.floats(20, 300), st.integers(1, 3)
)
def test_padding_and_the_order_of_deltas_change_nothing(vols, strike, padding):
    def priced(deltas, vols):
        surface = ax.VolSurface.by_delta([1.0], deltas, [vols])
        return value(vanilla(strike, 0.1), MODELS["spot"](surface))

    deltas = [0.02, 0.2, 0.5, 0.8, 0.98][: len(vols)]
    padded = (part + part[-1:] * padding for part in (deltas, vols))
    expected = pytest.approx(priced(deltas, vols), abs=1e-11)
    assert (priced(*padded), priced(deltas[::-1], vols[::-1])) == (expected, expected)


@SURFACES
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_greeks_follow_the_smile_as_it_is_quoted(surface, model):
    risk, h = ax.greeks(OPTION, model(surface), second_order=True), 2e-3
    up, down = (value(OPTION, model(surface, 1 + side * h)) for side in (1, -1))
    assert risk.delta == pytest.approx((up - down) / (2 * h * 72), abs=1e-5)
    assert risk.gamma == pytest.approx((up + down - 2 * risk.value) / (h * 72) ** 2, abs=1e-5)
    for move, expected in (1.0, risk.vega), (np.eye(3, 5), np.trace(risk.vega_buckets, 0, 1, 2)):
        up, down = (
            value(OPTION, model(replace(surface, vols=surface.vols + x * move)))
            for x in (1e-4, -1e-4)
        )
        assert expected == pytest.approx((up - down) / 2e-4, abs=3e-4)
    up, down = (
        value(replace(OPTION, strike=OPTION.strike + x), model(surface)) for x in (1e-3, -1e-3)
    )
    assert risk.strike_delta == pytest.approx((up - down) / 2e-3, abs=1e-5)
    up, down = (ax.greeks(OPTION, model(replace(surface, vols=surface.vols + x))) for x in (h, -h))
    assert risk.vanna == pytest.approx((up.delta - down.delta) / (2 * h), abs=2e-4)


def test_each_futures_gamma_follows_a_smile_by_delta():
    risk, h = ax.greeks(OPTION, MODELS["strip"](BY_DELTA)), 2e-3
    for future, move in enumerate(h * np.eye(4)):
        up, down = (value(OPTION, MODELS["strip"](BY_DELTA, 1 + x)) for x in (move, -move))
        expected = (up + down - 2 * risk.value) / (h * PRICES[future]) ** 2
        assert risk.gamma_buckets[:, future] == pytest.approx(expected, abs=1e-6)


def test_greeks_of_several_assets_of_which_one_has_a_smile(engine):
    def model(first=1.0, second=1.0, shift=0.0):
        smile = replace(BY_STRIKE, vols=TABLE + shift)
        models = [MODELS["spot"](0.3, first), MODELS["spot"](smile, second)]
        return ax.Correlated(models=models, correlation=0.7)

    spread, h = ax.Basket(weights=[1, -1], strike=5.0, expiry=0.5), 2e-3
    risk = engine.call(ax.greeks, spread, model())
    delta, cross, vega = map(engine.backend.to_numpy, (risk.delta, risk.cross_gamma, risk.vega))
    corners = np.array([[value(spread, model(1 + a, 1 + b)) for a in (-h, h)] for b in (-h, h)])
    assert delta[1] == pytest.approx(np.diff(corners, axis=0).mean() / (2 * h * 72), abs=2e-5)
    assert cross[0, 1] == pytest.approx(
        np.diff(np.diff(corners).T).item() / (2 * h * 72) ** 2, abs=1e-5
    )
    up, down = (value(spread, model(shift=x)) for x in (1e-4, -1e-4))
    assert vega[1] == pytest.approx((up - down) / 2e-4, abs=1e-4)
    assert (risk.vega_buckets[0], risk.vega_buckets[1].shape, vega[0] > 1) == (None, (3, 5), True)


@SURFACES
def test_jax_differentiates_through_the_reading(surface):
    option, model = replace(OPTION, strike=75.0), MODELS["spot"](surface)
    found = jax.jit(jax.grad(lambda model: value(option, model)))(
        jax.tree.map(jax.numpy.asarray, model)
    )
    risk = ax.greeks(option, model)
    assert np.array([found.spot, found.rate]) == pytest.approx(
        np.array([risk.delta, risk.rho]), abs=1e-5
    )
    assert np.asarray(found.vol.vols) == pytest.approx(risk.vega_buckets, abs=1e-8)


def test_surfaces_batch_pickle_and_serve_other_methods():
    both = replace(BY_STRIKE, vols=np.stack([TABLE, TABLE + 0.05])[:, None])
    found = ax.price(OPTION, pickle.loads(pickle.dumps(MODELS["spot"](both))))
    higher = MODELS["spot"](replace(BY_STRIKE, vols=TABLE + 0.05))
    assert found.value[1] == pytest.approx(value(OPTION, higher), abs=1e-12)
    sampled = ax.price(OPTION, higher, ax.MonteCarlo(paths=4096))
    assert (abs(sampled.value - found.value[1]) < 4 * sampled.error + found.error[1]).all()
    assert ax.greeks(replace(OPTION, strike=np.empty(0)), higher).vega_buckets.shape == (0, 3, 5)


@pytest.mark.parametrize(
    ("vols", "words"),
    [
        (
            [VOLS, [0.45, 0.41, 0.47, 0.37, 0.39], TABLE[2] + 0.1],
            "strike 71 at 0.5 years: a butterfly",
        ),
        ([VOLS, VOLS / 2, VOLS], "at 0.25 years: total variance falls"),
    ],
)
def test_arbitrage_gets_a_warning(vols, words):
    with pytest.warns(ax.AccuracyWarning, match=words):
        assert value(OPTION, MODELS["spot"](replace(BY_STRIKE, vols=np.array(vols)))).min() > 0


def test_a_later_future_may_have_less_variance():
    falling = replace(BY_STRIKE, vols=np.array([VOLS, VOLS / 2, VOLS / 2]))
    strip = ax.Futures(times=TIMES, prices=[70, 70, 70], vols=falling, rate=0.0)
    assert value(vanilla(71.0, 0.5, False), strip) == pytest.approx(black(70, 71, 0.2, 0.5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strikes": [61, 71, 69, 81, 91]}, r"vol.strikes\[2\] is 69, but strikes must increase"),
        ({"strikes": [61, 61, 69, 81, 91]}, "strikes must increase"),
        ({"strikes": [61, 69, 71, 81, 81]}, "a repeated point must repeat its vol"),
        ({"strikes": [0, 69, 71, 81, 91]}, "must be above zero"),
        ({"strikes": None, "deltas": [10, 25, 50, 75, 90]}, "a call's is between 0 and 1"),
        ({"strikes": None, "deltas": [0.1, 0.5, 0.25, 0.75, 0.9]}, "in order of rising or falling"),
        ({"deltas": DELTAS}, "either strikes or deltas"),
        ({"vols": -TABLE}, "a vol cannot be negative"),
        ({"vols": TABLE.T}, "a row of vols for each time"),
        ({"times": [0.5, 0.25, 1]}, "times must increase"),
    ],
)
def test_bad_surfaces(change, message):
    with pytest.raises(ax.InputError, match=message):
        value(OPTION, MODELS["spot"](replace(BY_STRIKE, **change)))


def test_what_has_no_one_strike_is_refused():
    model = MODELS["spot"](BY_STRIKE)
    with pytest.raises(ax.InputError, match=r"Use LocalVol\.from_implied"):
        value(replace(OPTION, barrier=ax.Barrier(level=90.0, up=True)), model)
    with pytest.raises(ax.InputError, match="no strike at which to read"):
        ax.simulate(model, [1.0], paths=4)
    with pytest.raises(ax.InputError, match="whose vol is a VolSurface"):
        ax.LocalVol.from_implied(MODELS["spot"](0.3))


@SURFACES
@pytest.mark.parametrize(("name", "time"), [("spot", 0.7), ("curve", 0.4), ("strip", 0.6)])
def test_local_vol_reprices_the_smile(surface, name, time):
    option, model = vanilla(np.array([58.0, 71.0, 85.0]), time, False), MODELS[name](surface)
    found = ax.price(option, ax.LocalVol.from_implied(model))
    assert found.value == pytest.approx(value(option, model), abs=4e-5 * 72)


def test_local_vol_at_short_times(engine):
    """Berestycki, Busca and Florent (2002): the implied vol is the local vol's harmonic mean."""
    smile = ax.VolSurface(times=[1.0], strikes=[50, 200], vols=[[0.36, 0.24]])
    local = engine.call(
        lambda _, model, **__: ax.LocalVol.from_implied(model).vol,
        OPTION,
        ax.Black(forward=100.0, rate=0.0, vol=smile),
    )
    logs, vols = (
        np.log(engine.backend.to_numpy(local.spots) / 100),
        engine.backend.to_numpy(local.vols),
    )
    slope, near = -0.12 / np.log(4), abs(logs) < 0.5
    assert vols[0, near] == pytest.approx((0.3 + slope * logs[near]) ** 2 / 0.3, abs=2e-5)
