"""The recorder, its reverse pass and the interpreter, against NumPy's own results and JAX's."""

import dataclasses
import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, strategies as st

import asian_xp as ax
from asian_xp.pde import _solver
from asian_xp_backends import Task, UnrecordableError, load, portable_backend
from asian_xp_backends.numpy.backend import NumpyBackend
from asian_xp_backends.numpy.kernels import interpreter, programs
from tests.support import books

NUMPY, PORTABLE = load("numpy"), portable_backend(np)
OPTION = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(12, 1.0))
MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)


@pytest.fixture
def calls(monkeypatch):
    """The number of rows in each call of the interpreter."""
    rows, run = [], interpreter.run
    monkeypatch.setattr(interpreter, "run", lambda *a: (rows.append(a[-1].shape[1]), run(*a)))
    return rows


def _function(backend, task, tables):
    return (getattr(backend.xp, task.settings)(*tables),)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sinh", "asinh", "ceil"])
def test_functions_are_good_to_the_last_places(calls, name, dtype):
    info, random = np.finfo(dtype), np.random.default_rng(0)
    ends = [0, 1, np.inf, np.nan, info.max, info.tiny, info.smallest_subnormal, 709.7, 745, 88.7]
    with np.errstate(all="ignore"):
        sizes = np.r_[ends, random.uniform(0, 2, 999), 10 ** random.uniform(-30, 2.8, 999)]
        x = np.r_[sizes, -sizes, 10 ** random.uniform(-320, 308, 999)].astype(dtype)
        expected = getattr(np, name)(x.astype(np.longdouble)).astype(dtype)
    (found,) = NUMPY.map_tiles(Task(_function, name, 1, recorded=True), (x,))
    assert calls
    assert found.dtype == dtype
    np.testing.assert_allclose(found, expected, 3 * info.eps, 2 * info.smallest_subnormal)


@pytest.mark.parametrize("name", ["sin", "cos", "atan2"])
def test_angles_are_good_to_the_last_places(calls, name):
    random = np.random.default_rng(0)
    given = random.normal(size=(2, 3000)) * 10 ** random.uniform(-8, 4, (2, 3000))
    given = np.c_[given, list(zip(*itertools.product([-1.0, 0.0, 1.0], repeat=2), strict=True))]
    tables = tuple(given[: 1 + (name == "atan2")])
    (found,) = NUMPY.map_tiles(Task(_function, name, 1, recorded=True), tables)
    assert calls
    np.testing.assert_allclose(found, getattr(np, name)(*tables), 1e-15, 1e-15)


@pytest.mark.parametrize("name", ["maximum", "minimum"])
def test_a_nan_is_never_dropped(name):
    pairs = np.array(list(itertools.product([np.nan, -np.inf, 0, 1, np.inf], repeat=2))).T
    (found,) = NUMPY.map_tiles(Task(_function, name, 1, recorded=True), tuple(pairs))
    np.testing.assert_array_equal(found, getattr(np, name)(*pairs))


STEPS = [
    lambda b, u, v: u * v - 2,
    lambda b, u, v: u / (1 + v**2),
    lambda b, u, v: b.xp.where(u > v, -u, abs(v)),
    lambda b, u, v: b.xp.maximum(u, v) + b.xp.minimum(u, 0.5),
    lambda b, u, v: b.xp.log1p(b.xp.exp(-u * u)) + b.xp.asinh(v),
    lambda b, u, v: b.xp.sin(u) * b.xp.cos(v) + b.xp.atan2(u, 0.3 + v * v),
    lambda b, u, v: b.normal_cdf(u) * b.xp.sqrt(1 + v * v),
    lambda b, u, v: b.running_sum(u[::-1, :]) / 4 + b.constant(v),
    lambda b, u, v: b.xp.concat([u[1:, :], u[:1, :]]) * b.xp.sum(v, axis=0) / 4,
    lambda b, u, v: b.xp.sort(u, axis=0) + b.xp.floor(v + 0.123),
    lambda b, u, v: b.gather(u, b.count_below(b.xp.sort(b.constant(v), axis=0)[1:, :], u + 0.1)),
]


def _chain(backend, task, tables):
    xp, size = backend.xp, max(table.shape[0] for table in tables)
    found = [xp.broadcast_to(table.mT, (table.shape[1], size)) for table in tables]
    for step, first, second in task.settings:
        found.append(STEPS[step](backend, found[-1 - first], found[-1 - second]))
    return xp.sum(found[-1] * found[0], axis=0), found[-1].mT


chains = st.lists(st.tuples(st.integers(0, len(STEPS) - 1), *[st.integers(0, 1)] * 2), max_size=5)


@given(chains, st.sampled_from([2, 5, 45]), st.integers(1, 40), st.booleans(), st.integers(0, 99))
def test_any_program_and_its_gradient_match_array_code(chain, length, rows, shares, seed):
    random = np.random.default_rng(seed)
    tables = tuple(random.normal(size=(n, length)) for n in (rows, 1 if shares else rows))
    task = Task(_chain, tuple(chain), length, scalar=True, recorded=True).with_gradients((0, 1))
    found = NUMPY.map_tiles(task, tables)
    assert programs.find(task, ((length,),) * 2, (rows > 1, len(tables[1]) > 1), tables[0].dtype)
    for ours, theirs in zip(found, PORTABLE.map_tiles(task, tables), strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-10, 1e-10)


def test_the_reverse_pass_matches_jax():
    tables = tuple(np.random.default_rng(0).normal(size=(2, 3, 5)))
    chain = tuple((step, step % 2, 1 - step % 2) for step in range(len(STEPS)))
    task = Task(_chain, chain, 5, scalar=True, recorded=True).with_gradients((0, 1))
    traced = dataclasses.replace(load("jax"), native=False)
    for ours, theirs in zip(*(b.map_tiles(task, tables) for b in (NUMPY, traced)), strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-11, 1e-11)


def test_what_has_no_instruction_runs_as_array_code_and_what_has_no_rule_is_refused(calls):
    task, x = Task(_function, "tan", 1, scalar=True, recorded=True), np.arange(3.0)
    assert NUMPY.map_tiles(task, (x,))[0].tolist() == np.tan(x).tolist()
    assert not calls
    with pytest.raises(UnrecordableError, match="no derivative rule for operand 0 of tan"):
        NUMPY.map_tiles(task.with_gradients((0,)), (x,))


@given(st.integers(0, 2**32), st.sampled_from([0, 1, 12, 45]), st.booleans())
def test_prices_and_greeks_match_the_portable_code(seed, count, geometric):
    (row,) = books.random_trades(seed, 1, vols=(0, 1.1), counts=(count,))
    trade = books.build([{**row, "geometric": geometric}] * (1 + seed % 2))
    verb = ax.price if seed % 4 else ax.greeks
    expected = verb(*trade, backend=PORTABLE)
    for _ in range(2):
        found = verb(*trade)
        for name, value in vars(found).items():
            if value is not None:
                assert value == pytest.approx(vars(expected)[name], abs=1e-10, rel=1e-9), name
                value[:] = -1  # which must not reach the next call


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_solve_is_recorded_once_whatever_the_size_of_the_batch(monkeypatch, dtype):
    vols = np.linspace(0.1, 0.4, 3000, dtype=dtype)
    first = ax.price(OPTION, dataclasses.replace(MODEL, vol=vols[:2])).value
    monkeypatch.delattr(_solver, "lower")
    found = [
        ax.price(
            OPTION, dataclasses.replace(MODEL, vol=vols), backend=NumpyBackend(threads=n)
        ).value
        for n in (1, 3)
    ]
    assert found[0].dtype == dtype
    assert (found[0][:2].tolist(), found[0].tolist()) == (first.tolist(), found[1].tolist())


def test_one_contract_is_one_call(calls):
    found = ax.price(OPTION, MODEL)
    assert calls == [1]
    assert (found.value.shape, found.error.shape) == ((), ())
    assert found.value == ax.price(OPTION, dataclasses.replace(MODEL, vol=[0.3, 0.2])).value[0]


def test_one_contract_is_still_checked_sorted_and_refined():
    ax.price(OPTION, MODEL)  # so that each of these finds a program for its shapes
    with pytest.raises(ax.InputError, match=r"vol is -0\.3"):
        ax.price(OPTION, dataclasses.replace(MODEL, vol=-0.3))
    with pytest.raises(ax.InputError, match="overflows"):
        ax.price(OPTION, dataclasses.replace(MODEL, rate=5000.0))
    with pytest.warns(ax.AccuracyWarning, match="miss the tolerance"):
        ax.price(OPTION, dataclasses.replace(MODEL, vol=30.0))
    assert ax.price(OPTION, dataclasses.replace(MODEL, vol=1.5)).error < 1e-4
    backwards = ax.Discrete(times=OPTION.averaging.times[::-1])
    found = ax.price(dataclasses.replace(OPTION, averaging=backwards), MODEL)
    assert found.value == ax.price(OPTION, MODEL).value


def test_schedules_of_similar_lengths_share_a_program(monkeypatch):
    def option(count):
        return dataclasses.replace(OPTION, averaging=ax.Discrete.evenly(count, 1.0))

    expected = [ax.greeks(option(count), MODEL, backend=PORTABLE) for count in (97, 111, 128)]
    ax.price(option(100), MODEL), ax.greeks(option(100), MODEL)
    monkeypatch.delattr(_solver, "lower")
    for count, exact in zip((97, 111, 128), expected, strict=True):
        assert ax.price(option(count), MODEL).value == pytest.approx(exact.value, abs=1e-11)
        assert ax.greeks(option(count), MODEL).vega == pytest.approx(exact.vega, abs=1e-10)


@pytest.mark.parametrize("vol", [1e-22, 1e-20, 1e-19])
def test_a_variance_that_underflows_float32_has_no_vega(vol):
    found = ax.greeks(OPTION, dataclasses.replace(MODEL, vol=np.float32(vol)))
    exact = ax.greeks(OPTION, dataclasses.replace(MODEL, vol=0.0))
    assert (found.vega, found.rho) == pytest.approx((0, float(exact.rho)), rel=1e-5)


def test_a_long_schedule_makes_no_program(calls):
    option = dataclasses.replace(OPTION, averaging=ax.Discrete.evenly(100_000, 1.0))
    continuous = ax.greeks(dataclasses.replace(OPTION, averaging=ax.Continuous()), MODEL)
    calls.clear()
    assert ax.greeks(option, MODEL).vega == pytest.approx(continuous.vega, rel=2e-5)
    assert ax.price(option, MODEL).value == pytest.approx(continuous.value, rel=2e-5)
    assert not calls


@pytest.mark.parametrize(("limit", "most"), [("MOST_PROGRAMS", 3), ("MOST_BYTES", 500_000)])
def test_the_cache_is_bounded_under_threads(monkeypatch, limit, most):
    monkeypatch.setattr(programs, "_kept", type(programs._kept)())
    monkeypatch.setattr(programs, limit, most)

    def price(count, backend=None):
        option = dataclasses.replace(OPTION, averaging=ax.Discrete.evenly(count, 1.0))
        return float(ax.price(option, MODEL, backend=backend).value)

    counts = [*range(2, 10)] * 2
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(price, counts))
    assert found == pytest.approx([price(count, PORTABLE) for count in counts], abs=1e-11)
    assert 0 < len(programs._kept) <= 4


def test_a_ladder_of_schedules_is_solved_in_parts(monkeypatch):
    averaging = ax.Discrete.evenly(5, np.linspace(0.5, 1, 7)[:, None])
    ladder = dataclasses.replace(OPTION, strike=[90, 100, 110], averaging=averaging)
    whole = ax.price(ladder, MODEL).value
    monkeypatch.setattr("asian_xp._batches.tiles.MOST_REPEATED", 16)
    assert ax.price(ladder, MODEL).value.tolist() == whole.tolist()
