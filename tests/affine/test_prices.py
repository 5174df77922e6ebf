"""Prices under Heston and Levy, against figures, QuantLib, limits and identities."""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import example, given, settings, strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.special import gamma

import asian_xp as ax
from asian_xp._fields import Complex
from tests.support import affine, oracles
from tests.support.affine import CONTRACTS, CRASHES, HESTON, MARKET, MODELS, MONTHLY

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()
FIELDS = ("variance", "reversion", "long_variance", "vol_of_vol", "correlation")


def heston(rate, *values, spot=100.0, **more):
    return ax.Heston(spot=spot, rate=rate, **dict(zip(FIELDS, values, strict=True)), **more)


def evenly(strike, expiry, count, call=True, **more):
    averaging = ax.Discrete.evenly(count, more.pop("end", expiry), **more)
    return ax.FixedStrikeAsian(strike=strike, expiry=expiry, call=call, averaging=averaging)


def merton(*values):
    return ax.MertonJumps(**dict(zip(("intensity", "mean", "deviation"), values, strict=True)))


def levy(rate, jumps, **more):
    return ax.Levy(spot=100.0, rate=rate, jumps=jumps, **more)


def agree(first, second, more=0.0):
    assert np.all(abs(first.value - second.value) <= first.error + second.error + more)


# By a backward recursion on the transform, steady to 5e-9 of spot between grids.
FIGURES = {
    "steep skew": (evenly(106, 1, 12), heston(0.03, 0.04, 1.5, 0.04, 0.7, -0.9), 1.73662947),
    "weekly": (evenly(100, 1, 52), heston(0.025, 0.0175, 1.6, 0.04, 0.58, -0.57), 3.94332640),
    "stressed": (evenly(97, 0.08, 4, False), heston(0.03, 0.25, 5, 0.05, 1.4, -0.8), 2.34473796),
    "ten years": (
        evenly(100, 10, 4, False),
        heston(0.035, 0.03, 0.8, 0.05, 0.5, -0.8, dividend=0.02),
        8.60504356,
    ),
    "forward start": (
        evenly(95, 1.1, 4, False, end=1.0, start=0.5),
        heston(-0.005, 0.06, 1, 0.04, 0.5, -0.9, dividend=0.025),
        5.86862086,
    ),
    "seasoned floating": (
        ax.FloatingStrikeAsian(
            expiry=0.625,
            multiplier=0.98,
            call=False,
            averaging=ax.Discrete(times=[-0.125, 0.125, 0.375, 0.625], past_average=97.0),
        ),
        heston(0.03, 0.05, 2, 0.04, 0.7, -0.8, dividend=0.02),
        3.32852708,
    ),
    "bates": (
        evenly(105, 3, 4),
        heston(0.03, 0.035, 1, 0.04, 0.55, -0.85, jumps=merton(0.12, -0.25, 0.25)),
        9.21105657,
    ),
    "merton": (evenly(100, 1, 12), levy(0.0367, merton(0.175, -0.39, 0.34), vol=0.126), 5.42503193),
    "kou": (
        evenly(100, 1, 52),
        levy(
            0.0367,
            ax.KouJumps(intensity=0.33, up_chance=0.21, up_rate=9.7, down_rate=3.1),
            vol=0.12,
        ),
        5.15942081,
    ),
    "vg": (
        evenly(104, 0.99, 12, start=0.75),
        levy(0.04, ax.VarianceGamma(sigma=0.25, nu=0.25, theta=-0.1), dividend=0.025),
        7.47399726,
    ),
    "nig": (
        evenly(100, 1, 52),
        levy(0.0367, ax.NormalInverseGaussian(alpha=6.2, beta=-3.9, delta=0.16)),
        5.16689580,
    ),
    "cgmy": (evenly(100, 1, 52), levy(0.04, ax.CGMY(c=0.65, g=5.85, m=18.27, y=0.8)), 7.48664969),
}


@pytest.mark.parametrize("name", FIGURES)
def test_reference_prices_lie_within_the_bar_and_the_bar_within_the_tolerance(name):
    contract, model, expected = FIGURES[name]
    result = ax.price(contract, model)
    aim = 1e-3 if isinstance(model, ax.Heston) else 1e-4
    assert abs(result.value - expected) - 5e-7 <= result.error <= aim


@pytest.mark.parametrize("family", MODELS)
def test_the_error_bar_covers_the_truth(family):
    values, errors = affine.default_prices(family)
    truths = np.genfromtxt(affine.TRUTHS, delimiter=",", names=True)[family]
    assert np.mean(abs(values - truths) <= errors + 1e-11) >= 0.99
    assert np.all(abs(values - truths) <= np.maximum(errors, 1e-3))


NO_JUMPS = replace(CRASHES, intensity=0.0)
CALM = replace(HESTON, long_variance=0.05, vol_of_vol=0.0)
LIMITS = {
    "no vol of vol": CALM,
    "nor jumps": replace(CALM, reversion=0.0, jumps=NO_JUMPS),
    "no jumps": ax.Levy(**MARKET, jumps=NO_JUMPS, vol=0.05**0.5),
    "a steady clock": ax.Levy(**MARKET, jumps=ax.VarianceGamma(sigma=0.05**0.5, nu=1e-10, theta=0)),
}


@pytest.mark.parametrize("name", CONTRACTS)
@pytest.mark.parametrize("limit", LIMITS)
def test_limits_are_black_scholes_on_any_curves(limit, name):
    curves = {
        "rate": ax.ZeroCurve(times=[0.3, 0.6, 1.0], rates=[0.02, 0.06, 0.05]),
        "dividend": ax.ZeroCurve(times=[0.45, 1.0], rates=[0.03, 0.0]),
    }
    flat = ax.BlackScholes(spot=100.0, vol=0.05**0.5, **curves)
    found = ax.price(CONTRACTS[name], replace(LIMITS[limit], **curves))
    agree(found, ax.price(CONTRACTS[name], flat), 1e-8)


def test_a_variance_that_reverts_with_no_noise_is_a_vol_curve():
    times = np.arange(1, 13) / 12
    variances = 0.04 + 0.12 * -np.expm1(-1.5 * times) / (1.5 * times)
    curve = ax.BlackScholes(**MARKET, vol=ax.VolCurve(times=times, vols=np.sqrt(variances)))
    agree(ax.price(MONTHLY, replace(HESTON, variance=0.16, vol_of_vol=0)), ax.price(MONTHLY, curve))


@pytest.fixture
def market():
    ql.Settings.instance().evaluationDate = TODAY
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, DAYS)) for r in (0.04, 0.01)]
    return *curves, ql.QuoteHandle(ql.SimpleQuote(100.0))


@pytest.mark.parametrize(
    ("name", "days"), [*itertools.product(["heston", "bates"], [30, 360, 3600]), ("vg", 360)]
)
def test_single_fixings_match_quantlib(market, name, days):
    (rate, dividend, spot), own = market, [getattr(HESTON, field) for field in FIELDS]
    if name == "heston":
        process = ql.HestonProcess(*market, *own)
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 99999)
    elif name == "bates":
        process = ql.BatesProcess(*market, *own, 0.8, -0.1, 0.12)
        engine = ql.BatesEngine(ql.BatesModel(process), 1e-12, 99999)
    else:
        process = ql.VarianceGammaProcess(spot, dividend, rate, 0.2, 0.25, -0.15)
        engine = ql.VarianceGammaEngine(process)
    for strike, call in (85.0, False), (100.0, True), (112.0, True):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if call else ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
        option.setPricingEngine(engine)
        found = ax.price(evenly(strike, days / 360, 1, call), MODELS[name])
        assert abs(found.value - option.NPV()) <= found.error + 1e-7


@pytest.mark.parametrize("count", [0, 4, 12])
def test_geometric_averages_match_quantlib(market, count):
    model = replace(HESTON, vol_of_vol=0.3)  # its series and its cut-off need a mild one
    process = ql.HestonProcess(*market, *(getattr(model, field) for field in FIELDS))
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 101.0), ql.EuropeanExercise(TODAY + 360)
    if count:
        dates = [TODAY + 360 // count * (k + 1) for k in range(count)]
        option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1.0, 0, dates, *terms)
        engine = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine(process, 200.0)
        averaging = ax.Discrete.evenly(count, 1.0, geometric=True)
    else:
        option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *terms)
        engine = ql.AnalyticContinuousGeometricAveragePriceAsianHestonEngine(process, 60, 120.0)
        averaging = ax.Continuous(geometric=True)
    option.setPricingEngine(engine)
    found = ax.price(replace(MONTHLY, averaging=averaging), model)
    assert found.value == pytest.approx(option.NPV(), abs=1e-4)


# As the papers give them, for the laws in MODELS.
CUMULANTS = {
    "merton": lambda u: 0.8 * (np.exp(-0.1 * u + 0.0072 * u * u) - 1) + 0.01125 * u * u,
    "kou": lambda u: 2 * (0.3 * 15 / (15 - u) + 0.7 * 7 / (7 + u) - 1) + 0.0072 * u * u,
    "vg": lambda u: -4 * np.log(1 + 0.0375 * u - 0.005 * u * u),
    "nig": lambda u: 0.25 * (48**0.5 - np.sqrt(64 - (u - 4) ** 2)),
    "cgmy": lambda u: (
        0.65 * gamma(-0.8) * ((18.27 - u) ** 0.8 - 18.27**0.8 + (5.85 + u) ** 0.8 - 5.85**0.8)
    ),
}


@pytest.mark.parametrize("name", CUMULANTS)
def test_geometric_averages_match_an_integral_of_each_law(name):
    cumulant, shares = CUMULANTS[name], np.array([1, 0.75, 0.5, 0.25])

    def moment(u):
        return np.exp(np.mean(cumulant(u * shares) + u * shares * (0.03 - cumulant(1))))

    def integrand(x):
        return (moment(0.5 + 1j * x) * 1.01 ** (0.5 - 1j * x)).real / (x * x + 0.25) / np.pi

    least = quad(integrand, 0, 3000, limit=2000, epsabs=1e-11)[0]
    found = ax.price(evenly(101.0, 1.0, 4, geometric=True), MODELS[name])
    assert abs(found.value - 100 * np.exp(-0.04) * (moment(1) - least)) <= found.error + 1e-7


@settings(max_examples=30)
@given(st.floats(0.5, 12), st.floats(-0.3, -0.05), st.floats(0, 0.03), st.floats(0.01, 0.1))
@example(10, -0.3, 0.01, 0.05)
@example(10, -0.3, 0.0, 0.01)
def test_jumps_of_about_one_size_match_mertons_series(intensity, mean, deviation, vol):
    """Their transform dies away, and then revives."""
    growth, strikes = mean + deviation**2 / 2, [67.0, 100.0, 141.4]
    forward = 100 * np.exp(0.06 - 2 * intensity * np.expm1(growth))

    def series(strike):
        def given_count(n):
            return oracles.black(
                forward * np.exp(n * growth), strike, 2 * vol**2 + n * deviation**2
            )

        chances = stats.poisson.pmf(np.arange(90), 2 * intensity)
        return np.exp(-0.06) * chances @ list(map(given_count, range(90)))

    jumps, expected = merton(intensity, mean, deviation), list(map(series, strikes))
    for model in levy(0.03, jumps, vol=vol), heston(0.03, vol**2, 1, vol**2, 0, 0, jumps=jumps):
        found = ax.price(evenly(strikes, 2.0, 1), model)
        assert np.all(abs(found.value - expected) <= found.error + 1e-9)


@pytest.mark.parametrize("y", [0.0, 1.0])
def test_cgmy_is_smooth_at_the_poles_of_its_gamma_function(y):
    jumps = ax.CGMY(c=0.3, g=6.0, m=12.0, y=y + np.array([-1e-4, 0, 1e-4]))
    low, middle, high = ax.price(evenly(100.0, 1.0, 1), levy(0.03, jumps, vol=0.1)).value
    assert low < middle == pytest.approx((low + high) / 2, abs=1e-6)


@settings(max_examples=25)
@given(st.sampled_from(list(MODELS)), st.integers(0, 2**32), st.floats(0.1, 3))
def test_two_fixings_on_one_date_are_one_and_parity_holds(family, seed, expiry):
    model = affine.random_model(family, np.random.default_rng(seed), None)
    pair = ax.FixedStrikeAsian(
        strike=103.0, expiry=expiry, call=[True, False], averaging=ax.Discrete(times=[expiry] * 2)
    )
    found = ax.price(pair, model)
    single = ax.price(replace(pair, averaging=ax.Discrete(times=[expiry])), model)
    assert found.value == pytest.approx(single.value, abs=1e-3)
    swap = 100 * np.exp(-model.dividend * expiry) - 103 * np.exp(-model.rate * expiry)
    assert found.value[0] - found.value[1] == pytest.approx(swap, abs=1e-9)


@settings(max_examples=15)
@given(st.sampled_from(["heston", "kou", "nig"]), st.integers(0, 2**32))
def test_a_price_is_the_same_in_any_batch_and_scales_with_money(family, seed):
    model = affine.random_model(family, np.random.default_rng(seed), None)
    size = np.array([1.0, 1e-3, 250.0])
    batch = ax.price(replace(MONTHLY, strike=101 * size), replace(model, spot=100 * size))
    assert batch.value / size == pytest.approx(float(ax.price(MONTHLY, model).value), abs=1e-9)


@pytest.mark.parametrize("name", ["heston", "bates", "kou"])
def test_a_decided_option_is_worth_its_forward(name):
    past = ax.Discrete(times=[-0.5, -0.25, 0.25, 0.5], past_average=300.0)
    found = ax.price(replace(MONTHLY, averaging=past, call=[True, False]), MODELS[name])
    mean = 150 + 25 * (np.exp(0.0075) + np.exp(0.015))
    assert found.value == pytest.approx([np.exp(-0.04) * (mean - 101), 0], abs=1e-10)


def test_a_missed_tolerance_is_said():
    with pytest.warns(ax.AccuracyWarning, match="miss the tolerance of 1e-14"):
        ax.price(evenly(100.0, 0.1, 2), MODELS["vg"], ax.Convolution(tolerance=1e-14))


@pytest.mark.parametrize("name", MODELS)
def test_models_survive_pickling(name):
    copy = pickle.loads(pickle.dumps(MODELS[name]))
    assert ax.price(MONTHLY, copy).value == ax.price(MONTHLY, MODELS[name]).value


def test_an_implied_vol_is_that_of_black_scholes_on_the_same_forwards():
    quote = ax.price(MONTHLY, ax.BlackScholes(**MARKET, vol=0.27)).value
    assert ax.implied_vol(MONTHLY, MODELS["bates"], quote) == pytest.approx(0.27, abs=1e-7)


@given(st.complex_numbers(min_magnitude=0.1, max_magnitude=10), st.floats(-3, 3))
def test_a_new_law_may_write_a_plain_number_on_either_side(z, x):
    def formula(u):
        return (x + u) * (x - u) + x * -u + x / u

    found = formula(Complex(np.array(z.real), np.array(z.imag)))
    assert complex(found.re, found.im) == pytest.approx(formula(z), abs=1e-12)
