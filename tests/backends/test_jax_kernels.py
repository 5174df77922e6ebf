"""On a CPU, JAX runs NumPy's kernels, under every transformation. Elsewhere it traces."""

import dataclasses
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

import asian_xp as ax
from asian_xp._batches import Trade
from tests.lowering.test_curves import CURVED
from tests.support import engines

pytestmark = pytest.mark.xdist_group("kernels")
replace = dataclasses.replace
OPTION = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(3, 1.0))
MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
BASKET = ax.Basket(weights=[1.0, 0.5], strike=140.0, expiry=1.0, averaging=OPTION.averaging)
PAIR = ax.MultiBlackScholes(spot=[100.0, 90.0], rate=0.05, vol=[0.3, 0.2], correlation=0.4)
SIMULATION = ax.MonteCarlo(paths=1024)
METHODS = {
    "PDE": (OPTION, None),
    "PDE2D": (replace(OPTION, barrier=ax.Barrier(level=140.0, up=True)), None),
    "MonteCarlo": (OPTION, SIMULATION),
    "HJB": (ax.TradedAccount(expiry=1.0), ax.HJB(tolerance=1e-4)),
}
VOLS = np.array([0.2, 0.3, 0.6])


def at(vol, contract=OPTION, method=None, backend=None):
    return ax.price(contract, replace(MODEL, vol=vol), method, backend=backend).value


def is_native(function, *arguments):
    """Whether it calls the kernels, and leaves XLA no loop and little else to compile."""
    text = jax.jit(function).lower(*arguments).as_text()
    return (
        "custom_call" in text and "stablehlo.while" not in text and text.count("stablehlo.") < 400
    )


@pytest.mark.parametrize("name", METHODS)
def test_every_method_gives_numpys_own_numbers(name):
    def price(vol):
        return at(vol, *METHODS[name])

    assert is_native(price, VOLS)
    for transform in jax.jit, jax.vmap, lambda f: lambda x: jax.lax.map(f, x):
        assert transform(price)(jnp.asarray(VOLS)).tolist() == pytest.approx(price(VOLS), rel=1e-13)


def test_simulate_draws_with_numpys_kernel():
    def paths(vol, key):
        return ax.simulate(replace(MODEL, vol=vol), [0.5, 1.0], paths=70, seed=key)

    keys = jax.vmap(jax.random.key)(jnp.arange(3))
    assert "custom_call" in jax.jit(paths).lower(0.3, keys[0]).as_text()
    expected = np.array([paths(vol, seed) for seed, vol in enumerate(VOLS)])
    assert np.asarray(jax.vmap(paths)(VOLS, keys)) == pytest.approx(expected, rel=1e-13)


def test_paths_have_a_one_sided_derivative_at_no_vol():
    def path(vol):
        return ax.simulate(replace(MODEL, vol=vol), [1.0], paths=1, seed=1)[0, 0]

    assert float(jax.grad(path)(0.0)) == pytest.approx((path(1e-7) - path(0.0)) / 1e-7, rel=1e-5)


def test_jit_refines_as_often_as_numpy():
    vols = np.array([0.3, 1.5, 2.2])
    assert jax.jit(at)(vols).tolist() == at(vols).tolist()


def test_concrete_arrays_compile_nothing():
    vols, events = jnp.asarray(np.linspace(0.1, 0.4, 37)), []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    try:
        found = ax.greeks(OPTION, replace(MODEL, vol=vols)).vega
    finally:
        jax.monitoring.clear_event_listeners()
    assert isinstance(found, jax.Array)
    assert not [name for name in events if "backend_compile" in name]


SEASONED = ax.Discrete(times=[0.88, -0.2, 0.37, 0.63], weights=[1, 2, 3, 1], past_fixings=[97.0])
WINDOW = ax.Continuous(start=-0.2, end=0.9, past_average=96.0)
STRIP = ax.Black(forward=ax.ForwardCurve(times=[0.45, 1.2], prices=[99, 103]), rate=0.04, vol=0.3)
LATE = {"expiry": 0.95, "payment": 1.1}
TIGHT = ax.PDE(tolerance=1e-8)
TRADES = {
    "unsorted": (replace(OPTION, averaging=SEASONED, **LATE), CURVED, TIGHT),
    "window on curves": (ax.FloatingStrikeAsian(averaging=WINDOW, **LATE), CURVED, TIGHT),
    "strip": (replace(OPTION, averaging=ax.Discrete.evenly(19, 0.9), **LATE), STRIP, TIGHT),
    "geometric": (replace(OPTION, averaging=replace(WINDOW, geometric=True), **LATE), CURVED, None),
    "simulation": (replace(OPTION, averaging=SEASONED, **LATE), CURVED, ax.MonteCarlo()),
    "simulated window": (replace(OPTION, averaging=WINDOW, **LATE), MODEL, ax.MonteCarlo()),
    "basket": (replace(BASKET, averaging=SEASONED, **LATE), PAIR, ax.MonteCarlo()),
}


@pytest.mark.parametrize("name", TRADES)
def test_the_gradient_in_every_field_is_native_and_matches_differences(name):
    *trade, method = TRADES[name]
    gradient = jax.grad(lambda trade: ax.price(*trade, method).value)
    assert name == "unsorted" or "stablehlo.while" not in jax.jit(gradient).lower(trade).as_text()
    found, fields = Trade(*gradient(trade)).fields(), Trade(*trade).fields()
    for i, (field, value, _) in enumerate(fields):
        if field != "call":
            move = 1e-5 * (np.abs(value) + 0.1) * np.cos(np.arange(np.size(value)))
            move = move.reshape(np.shape(value))
            up, down = (
                ax.price(*Trade(*trade).replace_fields(values)[:2], method).value
                for side in (move, -move)
                for values in [
                    [f.value + side if j == i else f.value for j, f in enumerate(fields)]
                ]
            )
            change = np.sum(np.asarray(found[i].value) * move)
            assert change == pytest.approx((up - down) / 2, rel=2e-3, abs=2e-8), field


def test_a_hedging_loop_is_differentiable():
    def total(vol):
        return jax.lax.scan(lambda done, scale: (done + at(scale * vol), None), 0.0, VOLS)[0]

    expected = (VOLS * ax.greeks(OPTION, replace(MODEL, vol=VOLS * 0.5)).vega).sum()
    for mode in jax.grad, jax.jacfwd:
        assert float(jax.jit(mode(jax.checkpoint(total)))(0.5)) == pytest.approx(
            expected, rel=1e-11
        )


def test_a_bad_matrix_spoils_no_other_row():
    def price(correlation):
        return ax.price(BASKET, replace(PAIR, correlation=correlation), SIMULATION).value

    found = jax.jit(price)(np.array([0.4, 1e200, -3, 1e18, 0.1]))
    assert np.isnan(found).tolist() == [False, True, True, True, False]
    assert found[::4].tolist() == pytest.approx(price([0.4, 0.1]), rel=1e-12)


BAD = np.array([0.2, -0.3])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (at, r"^vol\[1\] is -0\.3, but a vol cannot be negative"),
        (jax.vmap(at), r"^at index \[1\] of vmap: vol is -0\.3"),
        (jax.grad(lambda v: at(v).sum()), r"^vol\[1\] is -0\.3"),
        (lambda v: jax.lax.map(at, v), r"^vol is -0\.3"),
        (lambda v: ax.greeks(OPTION, replace(MODEL, rate=v * 1e5)).delta, r"index \[0\] overflows"),
        (lambda v: at(0.3, replace(OPTION, expiry=1 + v)), r"times\[1, 2\] has a fixing at 1, af"),
        (lambda v: at(abs(v), replace(OPTION, strike=1e4), ax.classic.Vecer()), "off Vecer's grid"),
        (lambda v: ax.simulate(replace(MODEL, vol=v), [1.0], paths=4), r"^vol\[1\] is -0\.3"),
        (lambda v: ax.simulate(MODEL, 1 + v, paths=4), r"^times\[1\] is in the past, or before"),
        (
            lambda v: at(0.3, ax.aged(OPTION, time=v)),
            r"^time\[1\] is -0\.3, but must be from today",
        ),
    ],
)
def test_checkify_says_why_a_result_is_nan(function, message):
    error, _ = checkify.checkify(jax.jit(function))(BAD)
    assert re.search(message, error.get())


def test_checkify_passes_good_input_and_costs_jit_nothing():
    error, found = checkify.checkify(jax.jit(at))(VOLS)
    assert (error.get(), found.tolist()) == (None, at(VOLS).tolist())
    assert not jax.make_jaxpr(at)(VOLS).effects


def test_every_product_has_the_highest_precision():
    def value(model):
        traced = engines.make("jax-traced").backend
        paths = ax.simulate(model, [1.0], paths=4, backend=traced)
        return ax.price(BASKET, model, SIMULATION, backend=traced).value + paths.sum()

    lines = jax.jit(jax.value_and_grad(value)).lower(PAIR).as_text().splitlines()
    products = [line for line in lines if "stablehlo.dot" in line]
    assert len(products) > 10
    assert all("[HIGHEST, HIGHEST]" in line for line in products)


def test_an_exported_price_needs_no_kernels():
    option = replace(OPTION, averaging=ax.Continuous(geometric=True))
    exported = jax.export.export(jax.jit(lambda vol: at(vol, option)))(VOLS)
    assert "callback" not in exported.mlir_module()
    assert np.asarray(exported.call(VOLS)) == pytest.approx(at(VOLS, option), rel=1e-13)


START = """
import warnings, jax, numpy as np, asian_xp as ax
jax.config.update("jax_enable_x64", True)
option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Continuous(geometric=True))
vols = np.array([0.2, 0.3, 0.25, 0.4])
def price(vol, rate=0.05, method=None):
    return ax.price(option, ax.BlackScholes(spot=100.0, rate=rate, vol=vol), method).value
"""


def run(program, **settings):
    command = sys.executable, "-c", program
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("trace", ["0", "1"])
def test_shard_map(trace):
    program = """
from jax.sharding import Mesh, PartitionSpec as P
mesh = Mesh(jax.devices("cpu"), "x")
exact = ax.greeks(option, ax.BlackScholes(spot=100, rate=0.05, vol=vols))
shared = jax.shard_map(price, mesh=mesh, in_specs=(P("x"), P()), out_specs=P("x"))
np.testing.assert_allclose(jax.jit(shared)(vols, 0.05), exact.value)
vega, rho = jax.jit(jax.grad(lambda *a: shared(*a).sum(), (0, 1)))(vols, 0.05)
np.testing.assert_allclose([*vega, rho], [*exact.vega, exact.rho.sum()])
volga = jax.vmap(jax.hessian(price))
found = jax.jit(jax.shard_map(volga, mesh=mesh, in_specs=P("x"), out_specs=P("x")))(vols)
bend = price(vols + 1e-4) - 2 * price(vols) + price(vols - 1e-4)
np.testing.assert_allclose(found, bend * 1e8, 1e-5)
print(mesh.size, "callback" in jax.jit(shared).lower(vols, 0.05).as_text())
"""
    said = run(START + program, JAX_NUM_CPU_DEVICES="2", ASIAN_XP_JAX_TRACE=trace)
    assert said.split() == ["2", str(trace == "0")]


@pytest.mark.parametrize(
    "change",
    [
        "del ffi.buffer_callback",
        "ffi.buffer_callback = lambda _, like: lambda *a: [a[1]] * len(like)",
    ],
    ids=["missing", "wrong"],
)
def test_an_unknown_ffi_is_noticed_once_and_traced_around(change):
    program = """
with warnings.catch_warnings(record=True, action="always") as caught:
    for size in 2, 3:
        np.testing.assert_allclose(jax.jit(price)(vols[:size]), price(vols[:size]))
print(*(warning.message for warning in caught), sep="\\n")
"""
    (said,) = run(
        f"import jax.experimental.buffer_callback as ffi\n{change}{START}{program}"
    ).splitlines()
    assert "It will trace its solvers instead" in said
