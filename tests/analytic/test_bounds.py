"""The lower and upper bounds, and moment matching."""

import dataclasses

import jax
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st

import asian_xp as ax
from bench import peers
from tests.classic.test_classic import CALL, market, paper
from tests.montecarlo.test_baskets import SPREAD, TRIO
from tests.support import books, oracles

LOWER, UPPER, MOMENTS = METHODS = ax.LowerBound(), ax.UpperBound(), ax.MomentMatching()
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: type(m).__name__)
replace = dataclasses.replace


def numbers(text):
    return np.array(text.split(), float)


def test_mudzimbabwes_baskets():
    """Tables 9.1 to 9.3, with the slips that docs/papers.md lists put right."""
    trade = books.baskets()[:2]
    lower = numbers("""0.31195 2.36810 0.64921 3.56994 3.06057 8.29776 4.20713 10.70096
        1.16500 3.71138 1.69373 4.89311 2.77788 7.41850 3.77579 9.50135
        13.40327 13.40454 13.40664 13.53022 13.64820 13.74547 14.33540 14.78219 15.10240""")
    matched = numbers("""0.31279 2.38175 0.64927 3.57069 3.07060 8.38278 4.20766 10.70533
        1.16625 3.72491 1.69381 4.89382 2.78616 7.49250 3.77624 9.50519
        13.40377 13.40553 13.40793 13.60733 13.71300 13.80073 14.55644 14.91392 15.19208""")
    assert ax.price(*trade, LOWER).value[50:] == pytest.approx(lower, abs=5e-6)
    assert ax.price(*trade, MOMENTS).value[50:] == pytest.approx(matched, abs=5e-6)
    assert ax.price(CALL, market(0.09), LOWER).value == pytest.approx(8.827554, abs=5e-7)


def test_the_bounds_in_vecers_table_2():
    *trade, converged = paper("Vecer")
    lower = numbers("11.094 6.794 2.744 15.399 7.028 1.413 15.641 8.408 3.554 16.512 10.208 5.728")
    upper = numbers("11.114 6.81 2.761 15.445 7.066 1.451 15.748 8.515 3.661 16.732 10.429 5.948")
    assert ax.price(*trade, LOWER).value == pytest.approx(lower, abs=1e-3)
    found = ax.price(*trade, UPPER).value
    assert np.all((converged < found) & (found - converged < (upper - converged) / 10))


@pytest.mark.parametrize("far", [2, 6])
def test_bounds_hold_on_random_contracts(far):
    rows = books.random_trades(far, 300, vols=(0.01, 1.0), far=far)

    def prices(*trade):
        exact = ax.price(*trade, ax.PDE(tolerance=1e-7))
        return exact.value, exact.error, *(ax.price(*trade, m).value for m in (LOWER, UPPER))

    exact, error, lower, upper = books.evaluate(prices, rows)
    assert np.all((lower <= exact + error) & (exact - error <= upper))
    assert np.median((upper - lower) / np.maximum(exact, 1)) < 0.01


def test_bounds_hold_on_baskets():
    *trade, expected, good_to = books.baskets()
    assert np.all(ax.price(*trade, LOWER).value <= expected + good_to)
    assert np.all(ax.price(*trade, UPPER).value >= expected - good_to)
    for averaging in SPREAD.averaging, ax.Continuous(start=-0.5, past_average=55.0):
        option = replace(SPREAD, averaging=averaging, call=[True, False])
        exact, (lower, upper, matched) = (
            ax.price(option, TRIO).value,
            (ax.price(option, TRIO, method).value for method in METHODS),
        )
        assert np.all((0.99 * exact < lower) & (lower < exact) & (exact < upper))
        assert matched == pytest.approx(exact, rel=0.02)


@each_method
def test_continuous_averaging_is_the_limit_of_fixings(method):
    """With curves, seasoning and a late expiry. Midpoints converge at second order."""
    vol, rate = (
        ax.VolCurve(times=[0.25, 1], vols=[0.5, 0.35]),
        ax.ZeroCurve(times=[0.5, 2], rates=[0.02, 0.1]),
    )
    strip = ax.ForwardCurve(times=[0.25, 0.5, 2], prices=[100, 110, 95])
    middles = ax.Discrete(times=(np.arange(500) + 0.5) / 400 - 0.25, past_average=90.0)
    window = ax.Continuous(start=-0.25, end=1.0, past_average=90.0)
    for model in market(rate, vol), ax.Black(forward=strip, rate=rate, vol=vol):
        for option in replace(CALL, expiry=1.2), ax.FloatingStrikeAsian(expiry=1.2):
            limit, near = (
                ax.price(replace(option, averaging=a), model, method).value
                for a in (window, middles)
            )
            assert limit == pytest.approx(near, abs=3e-4)


@each_method
def test_one_fixing_is_black_scholes(method):
    option = replace(CALL, strike=[-5, 0, 90, 500], averaging=ax.Discrete(times=[1.0]))
    for vol in 0.0, 0.3:
        expected = [oracles.black_scholes(strike=k, vol=vol) for k in option.strike]
        assert ax.price(option, market(0.05, vol), method).value == pytest.approx(
            expected, abs=1e-9
        )
    expired = replace(CALL, strike=[90, 110], expiry=0.0)
    assert ax.price(expired, market(), method).value == pytest.approx([10, 0], abs=1e-12)


@given(st.floats(70, 140), st.floats(0.1, 3), st.floats(0.01, 0.15), st.floats(0.05, 0.9))
def test_moment_matching_is_quantlibs(strike, expiry, rate, vol):
    for count in 0, 2, 12:
        engine = "Turnbull-Wakeman" if count else "Levy"
        expected = peers.asian_call(engine, count, 100.0, strike, expiry, rate, vol).NPV()
        averaging = ax.Discrete.evenly(count, expiry) if count else ax.Continuous()
        option = ax.FixedStrikeAsian(strike=strike, expiry=expiry, averaging=averaging)
        found = ax.price(option, market(rate, vol), MOMENTS).value
        # Levy's formula divides by the carry, and loses digits where that is small.
        assert found == pytest.approx(
            expected, abs=1e-10 if count or rate * expiry > 0.03 else 1e-8
        )


@pytest.mark.parametrize("call", [True, False])
def test_seasoned_moment_matching_is_quantlibs(call):
    days = np.array([0, 30, 90, 200])
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, 101.0)
    dates, exercise = [peers.TODAY + int(d) for d in days], ql.EuropeanExercise(peers.TODAY + 220)
    theirs = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 190.0, 2, dates, payoff, exercise
    )
    theirs.setPricingEngine(ql.TurnbullWakemanAsianEngine(peers.process(100.0, 0.05, 0.3)))
    averaging = ax.Discrete(times=np.r_[-1, -1, days / 365], past_average=95.0)
    ours = ax.FixedStrikeAsian(strike=101.0, expiry=220 / 365, averaging=averaging, call=call)
    assert ax.price(ours, market(0.05), MOMENTS).value == pytest.approx(theirs.NPV(), abs=1e-10)


@pytest.mark.parametrize("carry", [0.0, -0.09, -0.045])
def test_moment_matching_is_smooth_where_levys_formula_divides_by_zero(carry):
    rates = carry + np.array([-1e-5, -1e-9, 0, 1e-13, 1e-7, 1e-5])
    values = ax.price(CALL, market(rates), MOMENTS).value
    assert values == pytest.approx(np.interp(rates, rates[[0, -1]], values[[0, -1]]), abs=1e-8)


@each_method
def test_back_ends_agree(engine, method):
    if engine.name == "jax-traced":
        pytest.skip("in the test of derivatives")
    floating = ax.FloatingStrikeAsian(expiry=[1.0, 2.0], call=[[True], [False]])
    for trade in (floating, market()), (replace(SPREAD, strike=[50, 60]), TRIO):
        expected = ax.price(*trade, method).value
        assert engine.price(*trade, method)[0] == pytest.approx(expected, rel=1e-11)
        assert engine.price(*trade, method, np.float32)[0] == pytest.approx(expected, rel=2e-4)


@each_method
def test_jax_derivatives_match_greeks_by_differences(method):
    option = replace(SPREAD, averaging=ax.Continuous()) if method is MOMENTS else SPREAD
    found = jax.jit(jax.grad(lambda model: ax.price(option, model, method).value))(TRIO)
    risk = ax.greeks(option, TRIO, method)
    assert found.spot == pytest.approx(risk.delta, rel=1e-4)
    assert found.vol == pytest.approx(risk.vega, rel=1e-5)
    assert 2 * found.correlation == pytest.approx(risk.correlation_delta, rel=1e-5)


def test_the_lower_bounds_second_derivatives():
    exact, found = ax.greeks(SPREAD, TRIO), ax.greeks(SPREAD, TRIO, LOWER)
    assert found.cross_gamma == pytest.approx(exact.cross_gamma, rel=0.02)
    assert found.theta == pytest.approx(exact.theta, rel=0.02)
    curve = ax.VolCurve(times=[0.5, 1], vols=[0.3, 0.25])
    option = replace(CALL, averaging=ax.Discrete(times=[0, 0.5, 1]))
    exact, found = (ax.greeks(option, market(vol=curve), m) for m in (None, LOWER))
    for name in ("delta", "gamma", "theta", "vega"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=1e-3), name

    def value(spot):
        return ax.price(option, replace(market(vol=curve), spot=spot), LOWER).value

    assert jax.jit(jax.hessian(value))(100.0) == pytest.approx(found.gamma, rel=1e-5)


def test_the_upper_bound_has_a_size_limit():
    with pytest.raises(ax.InputError, match="up to 4,000 fixings"):
        ax.price(replace(CALL, averaging=ax.Discrete.evenly(5000, 1.0)), market(), UPPER)
