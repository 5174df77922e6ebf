"""Greeks under Heston and Levy, and every back end."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import asian_xp as ax
from tests.support import gpu
from tests.support.affine import CONTRACTS, HESTON, MARKET, MODELS, MONTHLY

QUARTERLY = replace(MONTHLY, averaging=ax.Discrete.evenly(4, 1.0))
GEOMETRIC = replace(MONTHLY, averaging=ax.Discrete.evenly(4, 1.0, geometric=True))
ROUTES = {
    "adi": (QUARTERLY, HESTON),
    "adi with jumps": (QUARTERLY, MODELS["bates"]),
    "convolution": (QUARTERLY, MODELS["kou"]),
    "fourier": (GEOMETRIC, MODELS["bates"]),
    "one fixing": (CONTRACTS["one fixing"], MODELS["bates"]),
}
NAMES = {"spot": "delta", "rate": "rho", "dividend": "dividend_rho", "vol": "vega"}


def slopes(model, risk):
    """Each parameter's name, its value, the model with another value, and its Greek."""
    for name, value in vars(model).items():
        if name != "jumps":
            found = getattr(risk, NAMES.get(name, f"{name}_delta"))
            yield name, value, lambda x, name=name: replace(model, **{name: x}), found
    for name, value in vars(model.jumps).items() if model.jumps else ():

        def moved(x, name=name):
            return replace(model, jumps=replace(model.jumps, **{name: x}))

        yield name, value, moved, getattr(risk.jumps_delta, name)


@pytest.mark.parametrize(
    ("contract", "model"),
    [*ROUTES.values(), (CONTRACTS["seasoned floating"], replace(MODELS["cgmy"], vol=0.1))],
    ids=[*ROUTES, "floating"],
)
def test_greeks_match_differences_of_whole_prices(contract, model):
    risk = ax.greeks(contract, model)
    assert risk.value == pytest.approx(ax.price(contract, model).value, abs=1e-12)
    for name, value, moved, found in slopes(model, risk):
        step = (0.002 if name == "spot" else 0.01) * max(abs(value), 0.05)
        low, middle, high = ax.price(contract, moved(value + step * np.array([-1, 0, 1]))).value
        assert found == pytest.approx((high - low) / (2 * step), rel=3e-3, abs=2e-4), name
        if name == "spot":
            assert risk.gamma == pytest.approx((high - 2 * middle + low) / step**2, rel=3e-3)


@pytest.mark.parametrize(
    "contract", ["weights of both signs", "seasoned window", "seasoned floating"]
)
@pytest.mark.parametrize("name", ["heston", "bates", "kou"])
def test_a_ladder_that_shares_a_solve_has_each_contracts_own_results(name, contract):
    ladder = replace(CONTRACTS[contract], call=[True, False, True])
    if isinstance(ladder, ax.FixedStrikeAsian):
        ladder = replace(ladder, strike=[95.0, 104.0, 0.0])
    model = replace(MODELS[name], spot=[90.0, 100.0, 130.0])
    method = ax.Convolution(tolerance=1e-4) if name == "kou" else ax.ADI(tolerance=1e-3)
    shared, apart = (ax.greeks(ladder, replace(model, rate=r), method) for r in (0.04, [0.04] * 3))
    gpu.assert_agree(shared, apart, 1e-5)


def test_gamma_beside_a_spike_in_the_density_is_settled_or_warned_of():
    week = replace(MONTHLY, strike=102.0, expiry=0.02, averaging=ax.Discrete.evenly(5, 0.02))
    spots = [99.8, 100.0, 100.2]
    low, middle, high = ax.price(week, replace(MODELS["vg"], spot=spots)).value
    risk = ax.greeks(week, MODELS["vg"])
    assert risk.gamma == pytest.approx((low - 2 * middle + high) / 0.04, rel=0.1)
    assert risk.gamma_error < 0.5 * risk.gamma
    with pytest.warns(ax.AccuracyWarning, match="have not settled.*pure jumps"):
        ax.greeks(replace(week, strike=100.0), MODELS["vg"])


@pytest.mark.parametrize("route", ROUTES)
def test_theta_is_the_change_as_the_dates_draw_near(route):
    contract, model = ROUTES[route]
    lapse = np.array([-0.01, 0.01])
    averaging = replace(contract.averaging, times=contract.averaging.times - lapse[:, None])
    before, after = ax.price(replace(contract, expiry=1 - lapse, averaging=averaging), model).value
    assert ax.greeks(contract, model).theta == pytest.approx((after - before) / 0.02, rel=3e-3)


@pytest.mark.parametrize("name", ["monthly", "floating window", "geometric window"])
def test_with_no_vol_of_vol_the_greeks_are_those_of_black_scholes(name):
    contract, calm = CONTRACTS[name], replace(HESTON, variance=0.04, vol_of_vol=0.0)
    method = None if contract.averaging.geometric else ax.ADI(tolerance=2e-7)
    found = vars(ax.greeks(contract, calm, method, second_order=True))
    expected = vars(ax.greeks(contract, ax.BlackScholes(**MARKET, vol=0.2), second_order=True))
    for greek in "delta", "gamma", "vega", "rho", "dividend_rho", "theta":
        assert found[greek] == pytest.approx(expected[greek], rel=5e-4), greek
    for second, first in ("vanna", "delta"), ("volga", "vega"):  # near the money they are small
        assert abs(found[second] - expected[second]) < 5e-3 * abs(expected[first]) / 0.2


@pytest.mark.parametrize("route", ["adi with jumps", "convolution", "fourier"])
def test_every_back_end_gives_the_same_price(engine, route, monkeypatch):
    contract, model = ROUTES[route]
    for method in ax.ADI, ax.Convolution, ax.Fourier:  # each further grid would be compiled
        monkeypatch.setattr(method, "_refinements", lambda *_: (2,))
    contract = replace(contract, strike=[95.0, 101.0])
    model = replace(model, vol_of_vol=0.3) if isinstance(model, ax.Heston) else model
    expected = ax.price(contract, model)
    value, error = engine.price(contract, model)
    assert value == pytest.approx(expected.value, abs=1e-10)
    assert error == pytest.approx(expected.error, abs=1e-9)


@pytest.mark.parametrize("route", ROUTES)
def test_float32_has_an_honest_error_bar(route):
    contract, model = ROUTES[route]
    single = ax.price(contract, replace(model, spot=np.float32([100.0])))
    double = ax.price(contract, model)
    assert single.value.dtype == np.float32
    assert abs(single.value - double.value) - double.error <= single.error < 0.01


def test_float32_refines_a_steep_skew_with_no_warning():
    model = replace(HESTON, spot=np.float32([100.0]), variance=0.04, correlation=-0.9)
    assert ax.price(MONTHLY, model).error < 3e-3


@pytest.mark.xdist_group("jax-jit")
@pytest.mark.parametrize("route", ["adi with jumps", "convolution", "one fixing"])
def test_jit_of_grad_gives_every_parameters_greek(route):
    contract, model = ROUTES[route]
    found = jax.jit(jax.grad(lambda model: ax.price(contract, model).value))(
        jax.tree.map(jnp.asarray, model)
    )
    both = vars(found) | vars(found.jumps)
    for name, _, _, expected in slopes(model, ax.greeks(contract, model)):
        assert both[name] == pytest.approx(expected, rel=1e-5, abs=1e-8), name


@pytest.mark.xdist_group("jax-jit")
def test_grad_through_the_solver_gives_gamma():
    contract = CONTRACTS["one fixing"]
    gamma = jax.grad(jax.grad(lambda spot: ax.price(contract, replace(HESTON, spot=spot)).value))
    assert gamma(100.0) == pytest.approx(ax.greeks(contract, HESTON).gamma, rel=1e-6)


@pytest.mark.parametrize("name", ["heston", "bates", "merton's greeks", "vanillas' greeks"])
def test_a_solve_is_one_program_for_a_gpu(name):
    assert 0 < len(gpu.kernels_of(gpu.CALLS[name])) <= 20
