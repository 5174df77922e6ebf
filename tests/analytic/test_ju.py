"""Ju's Taylor expansion."""

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import asian_xp as ax

JU = ax.Ju()
STRIKES = np.array([80.0, 100.0, 125.0])
UNEVEN = ax.Discrete(times=[0.5, 1, 1.25, 2.5, 3], weights=[1, 2, 1, 3, 1])
VOLS = np.array([0.5, 0.3, 0.4])
MATRIX = np.array([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]])


def one(vol=0.5):
    return ax.BlackScholes(spot=100.0, rate=0.09, vol=vol, dividend=0.02)


def three(vol=VOLS, correlation=MATRIX):
    spot, dividend = [100.0, 80.0, 120.0], [0.02, 0.0, 0.05]
    return ax.MultiBlackScholes(
        spot=spot, rate=0.09, vol=vol, correlation=correlation, dividend=dividend
    )


def asian(strike=STRIKES, expiry=3.0, **terms):
    return ax.FixedStrikeAsian(strike=strike, expiry=expiry, **terms)


def basket(weights=(0.5, 0.25, 0.25), strike=STRIKES, **terms):
    return ax.Basket(weights=weights, strike=strike, expiry=3.0, **terms)


def value(contract, model, method=JU):
    return ax.price(contract, model, method).value


# From BsmBasketJu2002 in PyFENG 0.5.0, with an asset for each fixing of each holding. Continuous
# averages are extrapolated from 40, 80 and 160 midpoints.
PYFENG = {
    "discrete": (asian(averaging=UNEVEN), one(), [32.2085168536, 23.9981832343, 16.6984243423]),
    "continuous": (asian(), one(), [29.1617368345, 20.6900372249, 13.4793424557]),
    "forward start": (
        asian(averaging=ax.Continuous(start=1.0, end=2.5)),
        one(),
        [32.9864421722, 24.9701092898, 17.6797797251],
    ),
    "basket": (basket(), three(), [36.5221382758, 27.1792751821, 18.7832510433]),
    "discrete basket": (
        basket(averaging=UNEVEN),
        three(),
        [26.8703780497, 16.6966183823, 8.8619354344],
    ),
    "continuous basket": (
        basket(averaging=ax.Continuous()),
        three(),
        [24.7418159295, 14.3070315947, 6.7758508146],
    ),
}


@pytest.mark.parametrize("case", PYFENG)
def test_prices_are_pyfengs(case):
    contract, model, expected = PYFENG[case]
    assert_allclose(value(contract, model), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("case", "dtype", "tolerance"),
    [("continuous basket", np.float64, 1e-9), ("discrete", np.float32, 1e-4)],
)
def test_every_back_end(engine, case, dtype, tolerance):
    contract, model, expected = PYFENG[case]
    found, error = engine.price(contract, model, JU, dtype)
    assert found.dtype == dtype
    assert_allclose(found, expected, rtol=0, atol=tolerance)
    assert np.isnan(error).all()


def test_the_example_in_the_manual_of_matlabs_basketbyju():
    model = ax.MultiBlackScholes(spot=[10, 11.5], rate=0.05, vol=[0.2, 0.25], correlation=0.3)
    found = value(ax.Basket(weights=[1, 1], strike=21.5, expiry=1.0), model)
    assert found == pytest.approx(2.1221, abs=5e-5)


@pytest.mark.parametrize(("variance", "limit"), [(0.01, 2e-6), (0.25, 2e-4), (1, 2e-3)])
def test_distance_from_the_pde(variance, limit):
    option = asian(100 * np.exp(np.linspace(-4, 4, 33) * np.sqrt(variance / 3)), 1.0)
    model = one(np.sqrt(variance))
    assert_allclose(value(option, model), value(option, model, ax.PDE()), rtol=0, atol=100 * limit)


@pytest.mark.parametrize(
    "averaging",
    [
        ax.Continuous(start=-0.5, past_average=104.0),
        ax.Continuous(start=0.25, end=0.9),
        ax.Discrete(times=[1, -0.25, 0, 0.5, 0.5], weights=[2, 1, 1, 1, 3], past_fixings=[97.0]),
    ],
)
def test_seasoning_and_curves_agree_with_the_pde(averaging):
    option = asian([90, 100, 110], 1.0, averaging=averaging, call=[False, True, True], payment=1.1)
    model = ax.Black(
        forward=ax.ForwardCurve(times=[0.4, 0.7, 1.0], prices=[100, 105, 98]),
        rate=ax.ZeroCurve(times=[0.5, 2.0], rates=[0.03, 0.05]),
        vol=ax.VolCurve(times=[0.3, 0.6, 1.0], vols=[0.3, 0.25, 0.28]),
    )
    assert_allclose(value(option, model), value(option, model, ax.PDE()), rtol=0, atol=3e-3)


@given(st.floats(-50, 1000), st.floats(0, 3), st.sampled_from([UNEVEN, ax.Continuous()]))
def test_parity_and_limits_hold_even_where_the_expansion_fails(strike, vol, averaging):
    call, put = value(asian(strike, averaging=averaging, call=[True, False]), one(vol))
    forward, cash = value(asian(0.0, averaging=averaging), one(0.0)), strike * np.exp(-0.27)
    assert call - put == pytest.approx(forward - cash, abs=1e-10)
    assert call >= 0
    assert 0 <= put <= max(cash, 0) + 1e-10


@given(st.floats(50, 200), st.floats(0, 1), st.floats(0, 1))
def test_a_basket_of_one_asset_twice_is_that_asset(strike, vol, share):
    twins = ax.MultiBlackScholes(spot=[100, 100], rate=0.09, vol=vol, correlation=1, dividend=0.02)
    found = value(basket([share, 1 - share], strike, averaging=UNEVEN), twins)
    assert found == pytest.approx(value(asian(strike, averaging=UNEVEN), one(vol)), abs=1e-10)


@pytest.mark.parametrize("averaging", [ax.Discrete(times=[2.0]), ax.Continuous(start=2.0, end=2.0)])
def test_one_fixing_is_exact(averaging):
    exact = value(asian(averaging=ax.Discrete(times=[2.0], geometric=True)), one(), ax.ClosedForm())
    assert_allclose(value(asian(averaging=averaging), one()), exact, rtol=1e-12)


@pytest.mark.parametrize(
    ("strike", "expiry", "averaging", "vol"),
    [
        (STRIKES, 1.0, ax.Continuous(), 0.0),
        (STRIKES, 0.0, ax.Continuous(start=-1.0, past_average=104.0), 0.5),
        (STRIKES, 1.0, ax.Discrete(times=[-0.5, -0.25], past_average=104.0), 0.5),
        ([-10, 0, 52], 1.0, ax.Discrete(times=[-0.5, 1.0], past_average=104.0), 0.5),
    ],
    ids=["no vol", "expired", "all fixed", "certain exercise"],
)
def test_contracts_with_no_time_value(strike, expiry, averaging, vol):
    option = asian(strike, expiry, averaging=averaging, call=[[True], [False]])
    assert_allclose(value(option, one(vol)), value(option, one(0.0), ax.PDE()), atol=1e-12)


def test_an_overflow_is_an_error():
    with pytest.raises(ax.InputError, match="overflows"):
        value(asian(), one(30.0))


def test_greeks_are_near_the_pdes():
    option = asian([90, 100, 110], 1.0)
    found, exact = (ax.greeks(option, one(0.2), method) for method in (JU, ax.PDE()))
    for name in ("delta", "gamma", "vega", "rho", "theta"):
        assert_allclose(getattr(found, name), getattr(exact, name), rtol=5e-3, err_msg=name)


def test_implied_vol_gives_back_the_vol():
    option, vols = asian(averaging=UNEVEN), np.array([[0.1], [0.5], [0.9]])
    found = ax.implied_vol(option, one(), value(option, one(vols)), JU)
    assert_allclose(found, np.broadcast_to(vols, (3, 3)), rtol=1e-7)


def test_gradients_in_vol_and_correlation():
    def price(x):
        return value(basket(strike=100.0, averaging=UNEVEN), three(x[:3], x[3]))

    gradient, point = jax.jit(jax.grad(price)), np.array([*VOLS, 0.3])
    differences = [(price(point + step) - price(point - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    assert_allclose(gradient(point), differences, rtol=1e-7)
    assert_allclose(gradient(np.array([0, 0, 0, 0.3])), 0)


def test_the_gradient_at_a_strike_that_has_just_been_reached():
    averaging = ax.Discrete(times=[-1.0, 3.0], past_average=100.0)
    slope = jax.jit(jax.grad(lambda strike: value(asian(strike, averaging=averaging), one())))
    assert slope(50.0) == pytest.approx(-np.exp(-0.27))


def test_a_negative_weight_is_refused():
    with pytest.raises(ax.InputError, match=r"^weights.*1.* has -0.5, .*Use Quadrature"):
        value(basket([[1, 1, 1], [1, -0.5, 0]], 100.0), three())
    with pytest.raises(ax.InputError, match=r"^averaging.weights\[0\] has -1, .*Use PDE"):
        value(asian(averaging=ax.Discrete(times=[1, 2], weights=[-1, 3])), one())


def test_a_negative_weight_is_nan_under_jit():
    weights = np.array([[0.5, 0.25, 0.25], [1, -0.5, 0], [0.5, 0.25, 0.25]])
    found = jax.jit(lambda weights: value(basket(weights), three()))(weights)
    assert_allclose(found, np.array(PYFENG["basket"][2]) * [1, np.nan, 1])


@pytest.mark.parametrize(
    ("contract", "reason"),
    [
        (ax.FloatingStrikeAsian(expiry=1.0), "floating strike"),
        (asian(averaging=ax.Continuous(geometric=True)), "geometric"),
        (asian(exercise=ax.American()), "early exercise"),
        (ax.TradedAccount(expiry=1.0, lower=-1.0, upper=1.0), "traded account"),
    ],
)
def test_other_contracts_are_refused(contract, reason):
    with pytest.raises(ax.InputError, match=f"Ju does not price .*{reason}"):
        value(contract, one())


def test_the_limit_on_size():
    model = ax.MultiBlackScholes(spot=np.ones(200), rate=0.0, vol=0.3, correlation=0.5)
    with pytest.raises(ax.InputError, match=r"limited to 10,000,000 .* 10,040,000.*MonteCarlo"):
        value(basket(np.ones(200), averaging=ax.Discrete.evenly(250, 3.0)), model)


def test_a_book_with_a_spread(among):
    status, (good, spread), _ = among(
        "price book.csv --method ju",
        book="""
        id,type,spots,weights,vols,rate,correlation,expiry,strike
        good,call,10 11.5,1 1,0.2 0.25,0.05,0.3,1,21.5
        spread,call,10 11.5,1 -1,0.2 0.25,0.05,0.3,1,1
        """,
    )
    assert (status, good["status"], spread["price"]) == (1, "ok", "")
    assert float(good["price"]) == pytest.approx(2.1221, abs=5e-5)
    assert "negative weight" in spread["status"]
