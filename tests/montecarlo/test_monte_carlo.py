"""Prices and standard errors by simulation."""

import dataclasses
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import asian_xp as ax
from asian_xp._batches import Trade
from asian_xp_backends.numpy.backend import NumpyBackend
from asian_xp_backends.portable.backend import PortableBackend
from tests.support import books, engines

MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
MONTHLY = ax.Discrete.evenly(12, 1.0)
CALL = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=MONTHLY)
TRIO = ax.MultiBlackScholes(spot=[100, 96, 50], vol=[0.2, 0.3, 0.1], rate=0.05, correlation=0.3)
SPREAD = ax.Basket(
    weights=[1, -0.5, 0.2], strike=[60, 70], expiry=1.0, averaging=ax.Discrete.evenly(5, 1.0)
)
EXACT = ax.PDE(tolerance=1e-9)
SETTINGS = {
    "default": {},
    "pseudo": {"sobol": False, "antithetic": True},
    "geometric": {"control": "geometric", "sobol": True},
    "plain": {"control": None},
}
each_setting = pytest.mark.parametrize("chosen", SETTINGS.values(), ids=SETTINGS)


def assert_standard_normal(rows):
    """Each row is a miss, our standard error, and the reference's. Only where ours is the larger
    can the spread show that it is not overstated."""
    misses, ours, theirs = np.array(rows).T
    scores = misses / np.hypot(ours, theirs)
    assert abs(np.mean(scores)) < 3.5 / len(scores) ** 0.5
    assert np.std(scores) < 1.25
    assert 0.75 < np.std(scores[ours > theirs]) < 1.25
    assert np.max(np.abs(scores)) < 4


@pytest.mark.parametrize("name", SETTINGS)
def test_one_seed_gives_one_price(engine, name):
    if engine.name == "jax-jit" and name != "default":
        pytest.skip("the same program as without jit")
    floating = ax.FloatingStrikeAsian(expiry=1.0, call=[True, False], multiplier=1.05)
    trade = (SPREAD, TRIO) if name in ("default", "geometric") else (floating, MODEL)
    method = ax.MonteCarlo(paths=1001, seed=2**40 + 1, **SETTINGS[name])
    other = engines.make("portable" if engine.name == "numpy" else "numpy")
    found, expected = (np.array(e.price(*trade, method)) for e in (engine, other))
    assert found == pytest.approx(expected, abs=1e-10 * 100, rel=0)


def test_threads_tiles_and_the_batch_change_nothing(monkeypatch):
    method, counts = ax.MonteCarlo(paths=30_000), np.array([3, 12, 30])
    for kind in (lambda **k: ax.FixedStrikeAsian(strike=100.0, **k), ax.FloatingStrikeAsian):
        book = kind(expiry=1.0, averaging=ax.Discrete.evenly(counts, 1.0))
        alone = [
            ax.price(kind(expiry=1.0, averaging=ax.Discrete.evenly(n, 1.0)), MODEL, method).value
            for n in counts
        ]
        for threads, tile in (1, 1 << 19), (5, 1 << 19), (2, 1):
            monkeypatch.setattr(NumpyBackend, "tile_elements", tile)
            found = ax.price(book, MODEL, method, backend=NumpyBackend(threads=threads))
            assert found.value == pytest.approx(np.array(alone), rel=1e-12)


def test_padding_anywhere_changes_nothing():
    padded = ax.Discrete(times=[9, 0.5, 0.1, -1, 1, 0.7], weights=[0, 1, 0, 0, 1, 0])
    wide = ax.Basket(weights=[1, -0.5, 0], strike=50, expiry=1, averaging=padded)
    narrow = ax.Basket(weights=[1, -0.5], strike=50, expiry=1, averaging=ax.Discrete.evenly(2, 1))
    pair = dataclasses.replace(TRIO, spot=[100, 96], vol=[0.2, 0.3])
    found, expected = ax.price(wide, TRIO, ax.MonteCarlo()), ax.price(narrow, pair, ax.MonteCarlo())
    assert found.value == pytest.approx(expected.value, rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*tails too heavy")
@each_setting
def test_reference_baskets(chosen):
    contract, model, expected, good_to = books.baskets()
    trade, scores = Trade(contract, model), []
    for row in range(len(expected)):  # a seed each, or the errors would move together
        alone = trade.replace_fields(field.value[row] for field in trade.fields())
        found = ax.price(*alone[:2], ax.MonteCarlo(paths=16_384, seed=row, **chosen))
        scores.append((found.value - expected[row], found.error, good_to[row] / 3))
    assert_standard_normal(scores)


@each_setting
def test_reference_asians(chosen):
    trades, rows = books.reference("computed")
    scores = []
    for seed, (trade, row) in enumerate(zip(trades, rows, strict=True)):
        found = ax.price(*books.build([trade]), ax.MonteCarlo(paths=4096, seed=seed, **chosen))
        slack = 1e-8 * trade["spot"] / 3
        scores.append((found.value[0] - float(row["expected"]), found.error[0], slack))
    assert_standard_normal(scores)


@pytest.mark.parametrize("averaging", [MONTHLY, ax.Continuous()], ids=["monthly", "continuous"])
@pytest.mark.parametrize("control", ["conditioning", None])
def test_the_interval_covers_95_percent(averaging, control):
    option = ax.FixedStrikeAsian(strike=[80, 100, 125], expiry=1.0, averaging=averaging)
    exact = ax.price(option, MODEL, ax.PDE(tolerance=1e-10)).value
    runs = [
        ax.price(option, MODEL, ax.MonteCarlo(paths=2048, seed=s, control=control))
        for s in range(500)
    ]
    assert 0.93 <= np.mean([abs(run.value - exact) <= 1.96 * run.error for run in runs]) <= 0.97


@each_setting
def test_far_out_of_the_money_has_an_error(chosen):
    far = ax.FixedStrikeAsian(strike=[250, 400, 40], call=[1, 1, 0], expiry=1.0, averaging=MONTHLY)
    exact = ax.price(far, MODEL, EXACT)
    found = ax.price(far, MODEL, ax.MonteCarlo(paths=1000, **chosen))
    assert np.all(found.error > 0)
    assert np.all(abs(found.value - exact.value) <= 4 * found.error + exact.error)
    if not chosen:
        assert found.value[0] == pytest.approx(exact.value[0], rel=1e-3)


def test_plain_errors_are_those_of_the_paths():
    for antithetic in (False, True):
        paths = ax.simulate(MODEL, MONTHLY.times, paths=5002, seed=3, antithetic=antithetic)
        payoffs = np.exp(-0.05) * np.maximum(paths.mean(axis=1) - 100, 0)
        samples = payoffs.reshape(-1, 1 + antithetic).mean(axis=1)
        method = ax.MonteCarlo(paths=5002, seed=3, control=None, antithetic=antithetic)
        found = ax.price(CALL, MODEL, method)
        assert found.value == pytest.approx(samples.mean(), rel=1e-12)
        assert found.error == pytest.approx(samples.std(ddof=1) / samples.size**0.5, rel=1e-9)


def test_each_reduction_reduces():
    ladder = [{"control": None}, {"control": None, "antithetic": True}, {"control": "geometric"}]
    errors = [
        ax.price(CALL, MODEL, ax.MonteCarlo(**k)).error for k in [*ladder, {"sobol": False}, {}]
    ]
    assert np.all(np.divide(errors[:-1], errors[1:]) > [1.2, 10, 30, 3])


def test_curves_futures_and_geometric_averages():
    vol, rate = (
        ax.VolCurve(times=[0.3, 1], vols=[0.5, 0.35]),
        ax.ZeroCurve(times=[0.4, 2], rates=[0.02, 0.06]),
    )
    strip = ax.ForwardCurve(times=[0.33, 0.7, 2], prices=[100, 110, 95])
    for model in (
        ax.Black(forward=strip, rate=rate, vol=vol),
        ax.BlackScholes(spot=100, rate=rate, vol=vol),
    ):
        for geometric in (False, True):
            history = {"past_average": 90.0, "geometric": geometric}
            for averaging in (
                ax.Continuous(start=-0.2, **history),
                ax.Discrete(times=[-1, 0, 0.5, 0.9], **history),
            ):
                terms = {
                    "expiry": 1.0,
                    "averaging": averaging,
                    "call": [True, False],
                    "payment": 1.2,
                }
                for option in (
                    ax.FixedStrikeAsian(strike=98, **terms),
                    ax.FloatingStrikeAsian(**terms),
                ):
                    exact = ax.price(option, model, None if geometric else EXACT)
                    for chosen in ({}, {"control": None}):
                        found = ax.price(option, model, ax.MonteCarlo(paths=8192, **chosen))
                        assert np.all(
                            abs(found.value - exact.value) <= 4 * found.error + exact.error
                        )


def test_a_few_time_steps_are_counted_in_the_error():
    option, model = (
        ax.FixedStrikeAsian(strike=[90, 120], expiry=2.0),
        dataclasses.replace(MODEL, vol=0.6),
    )
    exact = ax.price(option, model, EXACT).value
    for steps in (2, 6, 16):
        found = ax.price(option, model, ax.MonteCarlo(paths=1 << 18, steps=steps))
        assert np.all(abs(found.value - exact) <= 3 * found.error)


@each_setting
def test_what_is_certain_is_exact(chosen):
    seasoned = ax.Discrete(times=[-1, 1], past_average=300.0)
    option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=seasoned, call=False)
    method = ax.MonteCarlo(paths=100, **chosen)
    found = ax.price(option, MODEL, method)
    assert found.value == 0
    assert found.error < 1e-12
    still = dataclasses.replace(MODEL, vol=0.0)
    assert ax.price(CALL, still, method).value == pytest.approx(ax.price(CALL, still).value, 1e-13)
    expired = ax.price(ax.Basket(weights=[1, -1, 1], strike=4.0, expiry=0.0), TRIO, method)
    assert expired.value == pytest.approx(50, abs=1e-12)


def test_a_target_error():
    book = ax.FixedStrikeAsian(strike=[100, 170], expiry=1.0, averaging=MONTHLY)
    found = ax.price(book, MODEL, ax.MonteCarlo(paths=1024, control=None, tolerance=6e-4))
    assert np.all(found.error <= 6e-4 * 100)
    for row, paths in enumerate([65_536, 1024]):
        fixed = ax.price(book, MODEL, ax.MonteCarlo(paths=paths, control=None))
        assert found.value[row] == pytest.approx(fixed.value[row], rel=1e-12)
    with pytest.warns(ax.AccuracyWarning, match="miss the tolerance of 1e-12 after 5,000 paths"):
        ax.price(CALL, MODEL, ax.MonteCarlo(paths=1024, tolerance=1e-12, max_paths=5000))


def test_heavy_tails_warn():
    with pytest.warns(ax.AccuracyWarning, match="tails too heavy"):
        ax.price(CALL, dataclasses.replace(MODEL, vol=4.0), ax.MonteCarlo(control=None))


def test_float32(engine):
    if engine.traced:
        pytest.skip("the same program as without jit")
    method = ax.MonteCarlo(paths=4096)
    single, error = engine.price(SPREAD, TRIO, method, np.float32)
    assert single.dtype == error.dtype == np.float32
    assert single == pytest.approx(ax.price(SPREAD, TRIO, method).value, abs=1e-4)


def test_float32_sums_keep_their_digits(monkeypatch):
    """Thousands of blocks of a payoff that is large beside its spread."""
    monkeypatch.setattr(PortableBackend, "block_elements", 1)
    option = ax.FixedStrikeAsian(strike=10.0, expiry=1.0, averaging=ax.Discrete(times=[1.0]))
    model, method = dataclasses.replace(MODEL, vol=1e-3), ax.MonteCarlo(paths=100_000, control=None)
    expected = ax.price(option, model, method)
    value, error = engines.make("portable").price(option, model, method, np.float32)
    assert value == pytest.approx(expected.value, rel=3e-7)
    assert error == pytest.approx(expected.error, rel=0.2)


def test_memory_does_not_grow_with_paths():
    peaks = []
    for paths in (1000, 100_000, 10_000_000):
        tracemalloc.start()
        ax.price(CALL, MODEL, ax.MonteCarlo(paths=paths))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


@settings(max_examples=25)
@given(st.floats(0.01, 0.8), st.floats(60, 160), st.floats(0.1, 10), st.integers(0, 2**64 - 1))
def test_parity_and_homogeneity(vol, strike, scale, seed):
    both = ax.FixedStrikeAsian(
        strike=np.array([[1], [scale]]) * strike, expiry=1.0, call=[True, False], averaging=MONTHLY
    )
    model = ax.BlackScholes(spot=[[100], [100 * scale]], rate=0.0, vol=vol)
    found = ax.price(both, model, ax.MonteCarlo(paths=512, seed=seed))
    assert found.value[1] == pytest.approx(scale * found.value[0], rel=1e-8, abs=1e-10)
    gap = found.value[0, 0] - found.value[0, 1] - (100 - strike)
    assert abs(gap) <= 5 * found.error[0].sum()


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"paths": 1}, "paths must be one whole number from 4"),
        ({"paths": 1e15}, "to 100,000,000,000"),
        ({"paths": 100.5}, "whole number"),
        ({"seed": -1}, "seed must be"),
        ({"seed": None}, "seed must be"),
        ({"control": True}, 'control must be "conditioning"'),
        ({"control": ["geometric"]}, "control must be"),
        ({"antithetic": "no"}, "True or False"),
        ({"tolerance": 0}, "above zero"),
    ],
)
def test_bad_settings(chosen, message):
    with pytest.raises(ax.InputError, match=re.escape(message)):
        ax.MonteCarlo(**chosen)
