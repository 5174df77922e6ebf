"""The published schemes: their papers' figures, their orders, and their refusals."""

import dataclasses
import re

import jax
import numpy as np
import pytest

import asian_xp as ax
from asian_xp._batches import Kind
from asian_xp.classic import Alziary, OperatorSplitting, RogersShi, Similarity, Vecer
from tests.support import books

CALL = ax.FixedStrikeAsian(strike=100.0, expiry=1.0)
FLOATING = ax.FloatingStrikeAsian(expiry=1.0)
SMALL = [
    Vecer(intervals=40, steps=9),
    RogersShi(intervals=41, steps=9),
    Alziary(intervals=40, steps=9),
    Similarity(intervals=50, steps=10, compact=True),
    OperatorSplitting(spacing=10, steps=5),
]
each_scheme = pytest.mark.parametrize("scheme", SMALL, ids=lambda s: type(s).__name__)
replace = dataclasses.replace


def market(rate=0.15, vol=0.3, **more):
    return ax.BlackScholes(spot=100.0, rate=rate, vol=vol, **more)


def paper(author, least_vol=0):
    """The contracts of a paper's tables, and their converged prices."""
    pairs = zip(*books.reference("papers_converged"), strict=True)
    chosen = ((t, row) for t, row in pairs if author in row["source"] and t["vol"] >= least_vol)
    trades, rows = zip(*chosen, strict=True)
    return *books.build(trades), np.array([float(row["expected"]) for row in rows])


def test_vecers_table_2():
    printed = [
        11.094,
        6.795,
        2.744,
        15.399,
        7.029,
        1.415,
        15.643,
        8.412,
        3.56,
        16.516,
        10.215,
        5.736,
    ]
    *trade, converged = paper("Vecer")
    assert printed == pytest.approx(converged, abs=0.006)
    assert ax.price(*trade, Vecer(intervals=1600)).value == pytest.approx(printed, abs=0.006)
    assert ax.price(*trade, Vecer()).value[2] == pytest.approx(2.70, abs=0.005)


@pytest.mark.parametrize(
    ("compact", "printed"),
    [
        (
            False,
            "3.5025 4.1353 6.1337 8.3256 10.5403 5.1148 5.5629 7.2951 9.3669 11.5081 "
            "9.3988 9.5333 10.547 12.2035 14.0885",
        ),
        (
            True,
            "3.1391 3.8929 5.9919 8.2462 10.4921 4.8784 5.3592 7.1641 9.2902 11.4607 "
            "9.3449 9.4385 10.4486 12.1361 14.0444",
        ),
    ],
)
def test_kumars_tables(compact, printed):
    found = ax.price(*paper("Kumar")[:2], Similarity(compact=compact))
    assert found.value == pytest.approx(np.array(printed.split(), float), abs=5e-5)


@pytest.mark.parametrize(
    ("spacing", "steps", "printed"),
    [
        (4, 90, 10.250442),
        (2, 90, 8.496569),
        (1, 90, 7.677030),
        (0.5, 90, 7.610064),
        (4, 720, 10.966702),
        (2, 360, 9.246414),
        (1, 180, 8.024811),
    ],
)
def test_wangs_table_1(spacing, steps, printed):
    found = ax.price(CALL, market(0.03), OperatorSplitting(spacing=spacing, steps=steps))
    assert found.value == pytest.approx(printed, abs=5e-7)
    assert found.error == pytest.approx(printed - 7.517787, abs=1e-4)


@pytest.mark.parametrize(
    ("theta", "intervals", "steps", "printed"),
    [(0, 501, 25_000, 10.204784), (1, 701, 49_000, 10.211209), (0.5, 3001, 2000, 10.209774)],
)
def test_ngos_figures(theta, intervals, steps, printed):
    scheme = RogersShi(intervals=intervals, steps=steps, theta=theta)
    assert ax.price(CALL, market(), scheme).value == pytest.approx(printed, abs=5e-7)


@pytest.mark.parametrize(
    ("author", "build", "order"),
    [
        ("Vecer", lambda n: Vecer(intervals=400 * n, steps=100 * n), 2),
        ("Vecer", lambda n: Vecer(intervals=2000, steps=25 * n, theta=1), 1),
        ("Wang", lambda n: RogersShi(intervals=200 * n, steps=100 * n, domain=(-1, 3)), 2),
        ("Wang", lambda n: RogersShi(intervals=40 * n, steps=400 * n * n, theta=0), 2),
        ("Wang", lambda n: RogersShi(intervals=2000, steps=100 * n, theta=1), 1),
        ("Mudzimbabwe", lambda n: Alziary(intervals=600 * n, steps=150 * n), 2),
        ("Wang", lambda n: Alziary(intervals=100 * n, steps=200 * n * n, theta=0), 1),
        ("Kumar", lambda n: Similarity(intervals=1000 * n, steps=200 * n), 2),
        ("Kumar", lambda n: Similarity(intervals=1000 * n, steps=200 * n, compact=True), 1.5),
        ("Wang", lambda n: OperatorSplitting(spacing=2 / n, steps=20 * n), 1),
    ],
)
def test_each_tends_to_the_converged_prices_at_its_order(author, build, order):
    *trade, converged = paper(author, 0.2)
    coarse, fine = (abs(ax.price(*trade, build(n)).value - converged).max() for n in (2, 4))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(
    ("scheme", "within"),
    [
        (Vecer(intervals=1600, domain=(-2, 2)), 2e-3),
        (RogersShi(intervals=3000, domain=(-0.5, 2.5)), 1e-2),
        (Alziary(intervals=2000, steps=1000), 1e-2),
        (Similarity(intervals=4000, steps=2000), 1e-2),
        (OperatorSplitting(spacing=1, steps=40), 0.5),
    ],
    ids=lambda s: type(s).__name__,
)
def test_seasoned_late_and_forward_starting_contracts(scheme, within):
    window = ax.Continuous(start=[0, -0.5, 0.3], end=[1, 0.8, 0.9], past_average=104.0)
    times = [[0, 0.33, 0.71, 1], [-1, 0.1, 0.1, 0.8], [0.3, 0.5, 0.9, 0.95]]
    fixings = ax.Discrete(times=times, weights=[1, 2, 3, 2], past_average=104.0)
    priced = 0
    for averaging in (window, fixings) if isinstance(scheme, Vecer) else (window,):
        terms = {"expiry": 1.0, "call": [[1], [0]], "payment": 1.2, "averaging": averaging}
        for kind, option in (
            (Kind.FIXED, ax.FixedStrikeAsian(strike=[100, 30, 110], **terms)),
            (Kind.FLOATING, ax.FloatingStrikeAsian(multiplier=[1, 1.1, 0.9], **terms)),
        ):
            if kind in scheme._kinds:
                model, priced = market(0.04, 0.35, dividend=0.07), priced + 1
                exact, found = ax.price(option, model), ax.price(option, model, scheme)
                assert found.value == pytest.approx(exact.value, abs=within)
    assert priced


@pytest.mark.parametrize("vol", [0.05, 0.3])
@pytest.mark.parametrize(
    "scheme",
    [
        Vecer(theta=0, steps=10),
        Vecer(theta=0.25, steps=10),
        RogersShi(theta=0, intervals=200, steps=10),
        Alziary(theta=0, steps=10),
        Similarity(steps=10),
    ],
)
def test_an_unstable_scheme_is_refused_with_the_steps_that_it_needs(scheme, vol):
    trade = FLOATING if isinstance(scheme, Similarity) else CALL, market(vol=vol)
    with pytest.raises(ax.InputError, match="stability limit") as refusal:
        ax.price(*trade, scheme)
    needed = int(re.search(r"at least (\d+) steps", str(refusal.value))[1])
    assert ax.price(*trade, replace(scheme, steps=needed)).error < 0.6
    with pytest.raises(ax.InputError, match="stability limit"):
        ax.price(*trade, replace(scheme, steps=needed - 1))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: ax.price(replace(CALL, strike=[100, 250]), market(), Vecer()), "[1] is off Vecer"),
        (lambda: ax.price(replace(CALL, strike=250), market(), RogersShi()), "Widen domain"),
        (
            lambda: ax.price(CALL, market(), Similarity()),
            "fixed strike. For this contract, use PDE",
        ),
        (
            lambda: ax.price(CALL, market(vol=ax.VolCurve(times=[1], vols=[0.3])), Alziary()),
            "no curves",
        ),
        (lambda: Vecer(theta=2), "from 0 to 1"),
        (lambda: RogersShi(domain=(1, 2)), "the first at most 0"),
        (lambda: Alziary(intervals=10**9), "to 100,000"),
        (lambda: OperatorSplitting(spacing=1e-4), "from 0.05"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ax.InputError, match=re.escape(message)):
        attempt()


@each_scheme
def test_back_ends_agree(engine, scheme):
    if engine.name == "jax-traced":
        pytest.skip("in the test of derivatives")
    option = replace(FLOATING if isinstance(scheme, Similarity) else CALL, call=[[True], [False]])
    trade = option, market(vol=[0.2, 0.3, 0.4])
    assert engine.price(*trade, scheme)[0] == pytest.approx(ax.price(*trade, scheme).value, 1e-10)
    single = engine.price(*trade, scheme, np.float32)[0]
    assert single.dtype == np.float32
    assert single == pytest.approx(ax.price(*trade, scheme).value, abs=1e-3)


@each_scheme
def test_derivatives_under_jax(scheme):
    def value(vol):
        option = FLOATING if isinstance(scheme, Similarity) else CALL
        return ax.price(option, market(vol=vol), scheme).value

    price, vega = jax.jit(jax.value_and_grad(value))(0.3)
    assert price == pytest.approx(value(0.3), rel=1e-10)
    assert vega == pytest.approx((value(0.300001) - value(0.299999)) / 2e-6, rel=1e-6)


def test_a_traced_contract_off_the_grid_is_nan():
    price = jax.jit(lambda k: ax.price(replace(CALL, strike=k), market(), SMALL[0]).value)
    assert np.isnan(price(np.array([100.0, 250.0]))).tolist() == [False, True]


@pytest.mark.parametrize("scheme", [Vecer(intervals=800), RogersShi(), Alziary(intervals=800)])
def test_greeks_and_implied_vol(scheme):
    exact, found = ax.greeks(CALL, market()), ax.greeks(CALL, market(), scheme)
    for name in ("delta", "gamma", "vega", "rho", "theta", "dividend_rho", "strike_delta"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=2e-3), name
    assert ax.implied_vol(CALL, market(), found.value, scheme) == pytest.approx(0.3, abs=1e-8)
