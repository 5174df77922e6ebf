"""Baskets, their correlations, their Greeks, and simulated paths."""

import dataclasses
import re

import jax
import numpy as np
import pytest
from scipy.stats import norm

import asian_xp as ax
from tests.support import engines

SPOTS, VOLS, DIVIDENDS = np.array([100.0, 96.0]), np.array([0.2, 0.3]), np.array([0.01, 0.03])
PAIR = ax.MultiBlackScholes(spot=SPOTS, vol=VOLS, dividend=DIVIDENDS, rate=0.05, correlation=0.5)
EXCHANGE = ax.Basket(weights=[1, -1], strike=0.0, expiry=1.0)
MATRIX = np.array([[1, 0.3, -0.2], [0.3, 1, 0.5], [-0.2, 0.5, 1]])
TRIO = ax.MultiBlackScholes(spot=[100, 96, 50], vol=[0.2, 0.3, 0.1], rate=0.05, correlation=MATRIX)
SEASONED = ax.Discrete(times=[-0.1, 0, 0.4, 1], past_average=55.0)
SPREAD = ax.Basket(weights=[1, -0.5, 0.2], strike=60.0, expiry=1.0, averaging=SEASONED)
FEW = ax.MonteCarlo(paths=1000)
replace = dataclasses.replace


def margrabe(spot=SPOTS, vol=VOLS, correlation=0.5):
    get, give = spot * np.exp(-DIVIDENDS)
    deviation = np.sqrt(vol @ vol - 2 * correlation * vol.prod())
    upper = np.log(get / give) / deviation + deviation / 2
    return get * norm.cdf(upper) - give * norm.cdf(upper - deviation)


def slopes(function, at, step):
    return np.array(
        [
            (function(at + move) - function(at - move)) / (2 * step)
            for move in step * np.eye(len(at))
        ]
    )


@pytest.mark.parametrize("correlation", [-1.0, 0.5, 0.9999, 1.0])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_an_exchange_option_and_its_greeks(correlation, as_matrix):
    given = [[1, correlation], [correlation, 1]] if as_matrix else correlation
    risk = ax.greeks(EXCHANGE, replace(PAIR, correlation=given), ax.MonteCarlo())

    def delta(spot):
        return slopes(lambda s: margrabe(s, VOLS, correlation), spot, 1e-2)

    assert risk.value == pytest.approx(
        margrabe(correlation=correlation), abs=4 * risk.error + 1e-11
    )
    assert risk.delta == pytest.approx(delta(SPOTS), abs=1e-4)
    assert risk.cross_gamma == pytest.approx(slopes(delta, SPOTS, 1e-2), rel=0.015)
    assert np.all(abs(risk.gamma - np.diag(slopes(delta, SPOTS, 1e-2))) < 4 * risk.gamma_error)
    vega = slopes(lambda v: margrabe(SPOTS, v, correlation), VOLS, 1e-5)
    assert risk.vega == pytest.approx(vega, abs=2e-2)
    cega = slopes(lambda c: margrabe(correlation=c[0]), [correlation], 1e-5)[0]
    assert risk.correlation_delta == pytest.approx(
        cega * (1 - np.eye(2) if as_matrix else 1), rel=0.015
    )


def test_copies_of_one_asset_are_that_asset():
    one = ax.BlackScholes(
        spot=100.0, rate=ax.ZeroCurve(times=[0.5, 2], rates=[0.02, 0.06]), vol=0.3
    )
    copies = ax.MultiBlackScholes(spot=[100] * 5, rate=one.rate, vol=0.3, correlation=1.0)
    for averaging in SEASONED, ax.Continuous(start=-0.5, past_average=105.0):
        terms = {"strike": [90, 100], "expiry": 1.0, "averaging": averaging, "payment": 1.1}
        exact = ax.greeks(ax.FixedStrikeAsian(**terms), one, ax.PDE(tolerance=1e-9))
        found = ax.greeks(
            ax.Basket(weights=[0.5, 0.5, 0.3, -0.4, 0.1], **terms),
            copies,
            ax.MonteCarlo(paths=8192),
        )
        assert np.all(abs(found.value - exact.value) < 4 * found.error)
        assert found.delta.sum(axis=1) == pytest.approx(exact.delta, rel=1e-3)
        assert found.cross_gamma.sum(axis=(1, 2)) == pytest.approx(exact.gamma, rel=0.02)
        assert found.vega.sum(axis=1) == pytest.approx(exact.vega, rel=1e-3)
        assert found.rho_buckets == pytest.approx(exact.rho_buckets, abs=0.02)
        assert found.theta == pytest.approx(exact.theta, rel=0.03)


@pytest.mark.parametrize("method", [None, ax.MonteCarlo()])
def test_a_spread_with_two_edges_and_one_with_none(method):
    """With one factor the price is an integral, and exercise is between two roots."""
    model = ax.MultiBlackScholes(spot=[100, 40], vol=[0.3, 0.7], rate=0.0, correlation=1.0)
    z = np.linspace(-10, 10, 400_001)
    prices = np.exp(np.outer(z, model.vol) - np.square(model.vol) / 2) * [100, -40]
    for call in (True, False):
        payoff = np.maximum((2 * call - 1) * (prices.sum(axis=1) - 62), 0)
        found = ax.price(
            ax.Basket(weights=[1, -1], strike=62.0, expiry=1.0, call=call), model, method
        )
        assert found.value == pytest.approx(np.trapezoid(payoff * norm.pdf(z), z), abs=1e-8)
    same = ax.MultiBlackScholes(spot=[100, 100], vol=0.3, rate=0.05, correlation=1.0)
    assert ax.price(EXCHANGE, same, method).value == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("method", [None, ax.MonteCarlo()])
def test_a_repeated_asset_in_a_matrix(method):
    rows = [0, 1, 1, 2]
    model = replace(
        TRIO, spot=TRIO.spot[rows], vol=TRIO.vol[rows], correlation=MATRIX[rows][:, rows]
    )
    found, expected = (
        ax.price(replace(SPREAD, weights=[1, 1.5, -2, 0.2]), model, method),
        ax.price(SPREAD, TRIO, method),
    )
    assert abs(found.value - expected.value) < 4 * np.hypot(found.error, expected.error)


def test_shapes_broadcast():
    option = ax.Basket(weights=[[[1, -1]], [[0.5, 0.5]]], strike=[[0], [98]], expiry=1.0)
    risk = ax.greeks(option, replace(PAIR, correlation=[0.1, 0.5, 0.9], vol=0.3), FEW)
    assert (risk.theta.shape, risk.vega.shape) == ((2, 3), (2, 3, 2))
    assert (risk.correlation_delta.shape, risk.cross_gamma.shape) == ((2, 3), (2, 3, 2, 2))
    alone = ax.price(EXCHANGE, replace(PAIR, vol=[0.3, 0.3], correlation=[[1, 0.9], [0.9, 1]]), FEW)
    assert risk.value[0, 2] == pytest.approx(alone.value, rel=1e-12)
    assert ax.greeks(replace(SPREAD, strike=np.empty((0, 2))), TRIO, FEW).cross_gamma.shape == (
        0,
        2,
        3,
        3,
    )


@pytest.mark.parametrize("control", ["conditioning", "geometric", None])
@pytest.mark.parametrize("geometric", [False, True])
def test_asian_greeks_match_the_exact_ones(control, geometric):
    model = ax.BlackScholes(
        spot=100.0, rate=0.05, vol=ax.VolCurve(times=[0.5, 1], vols=[0.3, 0.25])
    )
    terms = {"expiry": 1.0, "averaging": replace(SEASONED, past_average=95.0, geometric=geometric)}
    for option in (
        ax.FixedStrikeAsian(strike=102.0, **terms),
        ax.FloatingStrikeAsian(call=False, **terms),
    ):
        exact = ax.greeks(option, model, second_order=True)
        method = ax.MonteCarlo(control=control, paths=65_536 if control == "conditioning" else 2e5)
        found = ax.greeks(option, model, method, second_order=True)
        close = 1e-3 if control == "conditioning" else 3e-2
        for name in ("delta", "vega", "rho", "dividend_rho", "strike_delta"):
            assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=close), name
        assert abs(found.gamma - exact.gamma) < 4 * found.gamma_error < 0.08 * exact.gamma
        assert found.theta == pytest.approx(exact.theta, abs=0.2)
        assert found.vanna == pytest.approx(exact.vanna, abs=5 * close)


def test_greeks_agree_on_every_back_end(engine):
    if engine.traced:
        pytest.skip("the same program as without jit")
    other = engines.make("portable" if engine.name == "numpy" else "numpy")
    found, expected = (e.call(ax.greeks, SPREAD, TRIO, FEW) for e in (engine, other))
    for name, value in vars(expected).items():
        if value is not None:
            assert engine.backend.to_numpy(getattr(found, name)) == pytest.approx(
                value, abs=1e-8
            ), name


def test_jax_gradients_are_pathwise():
    plain = ax.MonteCarlo(paths=1000, control=None)
    found = jax.grad(lambda model: ax.price(SPREAD, model, plain).value)(TRIO)

    def value(**changes):
        return ax.price(SPREAD, replace(TRIO, **changes), plain).value

    assert found.spot == pytest.approx(slopes(lambda s: value(spot=s), TRIO.spot, 1e-6), rel=1e-5)
    assert found.vol == pytest.approx(slopes(lambda v: value(vol=v), TRIO.vol, 1e-7), rel=1e-5)
    pair = np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    expected = slopes(lambda x: value(correlation=MATRIX + x * pair), [0.0], 1e-7)[0]
    assert 2 * found.correlation[0, 2] == pytest.approx(expected, rel=1e-5)


def test_a_jax_hessian_sees_the_kink():
    found = jax.hessian(lambda s: ax.price(SPREAD, replace(TRIO, spot=s), FEW).value)(
        np.array(TRIO.spot)
    )
    assert np.asarray(found) == pytest.approx(ax.greeks(SPREAD, TRIO, FEW).cross_gamma, rel=1e-7)


def test_a_bad_matrix_is_refused(engine):
    bad = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    lopsided = MATRIX + np.triu(np.full((3, 3), 0.1), 1)
    if engine.traced:
        value, _ = engine.price(SPREAD, replace(TRIO, correlation=[MATRIX, bad, lopsided]), FEW)
        assert value[0] == pytest.approx(ax.price(SPREAD, TRIO, FEW).value, rel=1e-10)
        assert np.isnan(value[1:]).all()
        return
    for given, message in (
        (
            [MATRIX, bad],
            r"correlation\[1\] is not positive semi-definite: its smallest eigenvalue is -0.8\.",
        ),
        (lopsided, r"correlation\[0, 1\] .* must be symmetric.* eigenvalue .* is 0\.2"),
        (-0.6, r"smallest eigenvalue is -0.2\. .* from -0.5 to 1"),
        (0.04 * MATRIX, "with itself is 1"),
        (MATRIX * np.nan, "finite"),
    ):
        with pytest.raises(ax.InputError, match=message):
            engine.price(SPREAD, replace(TRIO, correlation=given))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ax.price(EXCHANGE, TRIO), "weights has 2 entries"),
        (lambda: replace(TRIO, vol=[0.1, 0.2]), "vol has 2 entries"),
        (lambda: replace(TRIO, correlation=np.eye(2)), "Give a 3 by 3 matrix"),
        (lambda: replace(TRIO, spot=np.ones(10**6)), "the limit is 2,000"),
        (lambda: ax.price(SPREAD, replace(TRIO, vol=[0.1, -0.2, 0.1])), "vol[1] is -0.2"),
        (
            lambda: ax.price(SPREAD, TRIO, ax.PDE()),
            "PDE does not price baskets. For this contract, use Quadrature() or MonteCarlo()",
        ),
        (
            lambda: ax.price(SPREAD, ax.BlackScholes(spot=1, rate=0, vol=1)),
            "needs a MultiBlackScholes",
        ),
        (lambda: ax.price(ax.FloatingStrikeAsian(expiry=1), TRIO), "needs a MultiBlackScholes"),
        (lambda: replace(SPREAD, averaging=ax.Continuous(geometric=True)), "must be arithmetic"),
        (lambda: ax.price(replace(EXCHANGE, expiry=-1), PAIR), "expiry is -1"),
        (lambda: ax.implied_vol(SPREAD, TRIO, 1.0), "a vol for each asset"),
        (lambda: ax.simulate(PAIR, [1, 0.5], paths=9), "times[1] is in the past, or before"),
        (lambda: ax.simulate(PAIR, np.arange(1000), paths=10**8), "Take them in parts"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ax.InputError, match=re.escape(message)):
        attempt()


def test_paths_have_the_models_law():
    times = np.array([0, 0.25, 1.0])
    paths = ax.simulate(TRIO, times, paths=200_000)
    assert paths.shape == (200_000, 3, 3)
    assert paths.mean(axis=0) == pytest.approx(np.outer(np.exp(0.05 * times), TRIO.spot), rel=3e-3)
    expected = np.kron(np.minimum.outer(times, times), np.outer(TRIO.vol, TRIO.vol) * MATRIX)
    assert np.cov(np.log(paths).reshape(-1, 9).T) == pytest.approx(expected, abs=1e-3)
    average = (55 + (paths[:1000] @ SPREAD.weights).sum(axis=1)) / 4
    option = replace(SPREAD, averaging=replace(SEASONED, times=[-1, *times]))
    found = ax.price(option, TRIO, ax.MonteCarlo(paths=1000, control=None))
    assert found.value == pytest.approx(
        np.exp(-0.05) * np.maximum(average - 60, 0).mean(), rel=1e-12
    )


def test_paths_can_be_taken_in_parts_on_any_back_end(engine):
    model = ax.Black(
        forward=[50.0, 60.0], rate=0.0, vol=ax.VolCurve(times=[0.5, 1], vols=[0.3, 0.4])
    )
    whole = ax.simulate(model, [0.5, 1], paths=300, seed=4, antithetic=True)
    part = ax.simulate(
        model, [0.5, 1], paths=100, seed=4, antithetic=True, first=131, backend=engine.backend
    )
    assert engine.backend.to_numpy(part) == pytest.approx(whole[:, 131:231], rel=1e-11)
