"""Seeds that are JAX keys or integers, and traced input on a back end that cannot read it."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import asian_xp as ax
import asian_xp_backends
from asian_xp._fields import read_seed
from asian_xp_backends.sampling import round_keys

MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
OPTION = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete(times=[0.5, 1.0]))
SEEDS = {
    "key": jax.random.key,
    "raw key": jax.random.PRNGKey,
    "key of four words": lambda number: jax.random.key(number, impl="rbg"),
    "integer": jnp.asarray,
    "raw key on the host": lambda number: np.asarray(jax.random.PRNGKey(number)),
}


def paths(seed, **options):
    return ax.simulate(MODEL, [0.5, 1.0], paths=8, seed=seed, **options)


def method(seed):
    return ax.MonteCarlo(paths=64, seed=seed, control=None)


@pytest.mark.parametrize("kind", SEEDS)
@pytest.mark.parametrize(("x64", "number"), [(False, 2**31 - 7), (True, 2**62 + 2**31 + 7)])
def test_each_kind_of_seed_is_its_number(kind, x64, number):
    with jax.enable_x64(x64):
        seed, backend = SEEDS[kind](number), asian_xp_backends.load("jax")
        traced = jax.jit(lambda seed: backend.round_keys(read_seed(seed)))(seed)
        assert np.array_equal(traced, round_keys(number))
        assert np.array_equal(paths(seed, backend="numpy"), paths(number))


def test_a_scan_maps_over_keys():
    numbers = np.array([[7, 8], [9, 2**40]])
    keys = jax.vmap(jax.vmap(jax.random.key))(numbers)
    _, found = jax.lax.scan(lambda _, row: (None, jax.vmap(paths)(row)), None, keys)
    expected = [[paths(number) for number in row] for row in numbers]
    assert np.asarray(found) == pytest.approx(np.array(expected), rel=1e-12)


def test_a_method_with_a_new_key_is_not_compiled_again():
    traces = []

    @jax.jit
    def value(method):
        traces.append(method)
        return ax.price(OPTION, MODEL, dataclasses.replace(method)).value

    for number in 7, 8:
        expected = ax.price(OPTION, MODEL, method(number)).value
        assert float(value(method(jax.random.key(number)))) == pytest.approx(expected, rel=1e-12)
    assert len(traces) == 1


def test_only_a_seed_that_is_an_array_is_a_leaf():
    leaves, structure = jax.tree.flatten(method(np.int64(7)))
    assert not leaves
    assert structure.unflatten([]) == method(7)
    keyed = pickle.loads(pickle.dumps(method(jax.random.key(7))))
    assert jax.tree.leaves(jax.tree.map(lambda _: 0, keyed)) == [0]


CALLS = {
    "price": lambda model, seed, **how: ax.price(OPTION, model, method(seed), **how).value,
    "greeks": lambda model, seed, **how: ax.greeks(OPTION, model, method(seed), **how).delta,
    "implied": lambda model, seed, **how: ax.implied_vol(OPTION, model, 9, method(seed), **how),
    "simulate": lambda model, seed, **how: ax.simulate(model, [1], paths=1, seed=seed, **how).sum(),
}


@pytest.mark.parametrize("verb", CALLS)
def test_a_traced_seed_chooses_jax(verb):
    assert jax.eval_shape(lambda seed: CALLS[verb](MODEL, seed), jax.random.key(7)).shape == ()


@pytest.mark.parametrize("verb", CALLS)
@pytest.mark.parametrize("backend", ["numpy", "cupy"])
def test_only_jax_reads_traced_input(verb, backend):
    message = f'is traced by JAX, so the {backend} back end .* backend="jax"'
    with pytest.raises(ax.InputError, match=f"^seed {message}"):
        jax.eval_shape(lambda seed: CALLS[verb](MODEL, seed, backend=backend), 7)
    with pytest.raises(ax.InputError, match=f"^spot {message}"):
        jax.grad(lambda model: CALLS[verb](model, 7, backend=backend))(MODEL)


def test_a_concrete_key_serves_numpy_inside_jit():
    key = jax.random.key(7)
    assert np.array_equal(jax.jit(lambda: paths(key, backend="numpy"))(), paths(7))


def test_a_book_takes_a_key_unless_it_is_traced():
    row = {"type": "call", "strike": 100, "expiry": 1, "spot": 100, "rate": 0.05, "vol": 0.3}

    def priced(seed):
        return ax.price_book(pd.DataFrame([row]), method=method(seed))

    assert priced(jax.random.key(7)).equals(priced(7))
    with pytest.raises(ax.InputError, match="seed is traced"):
        jax.eval_shape(priced, 7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jax.random.split(jax.random.key(0)), r"shape \(2,\).* use jax.vmap"),
        (lambda: jax.random.split(jax.random.PRNGKey(0)), r"shape \(2, 2\).* use jax.vmap"),
        (lambda: jnp.arange(2), "use jax.vmap"),
        (lambda: jnp.asarray(7.0), "got an array of float64"),
        (lambda: jnp.asarray(True), "got an array of bool"),
        (lambda: jnp.asarray(-1), "from 0 to .* got -1"),
    ],
)
def test_bad_seeds(make, message):
    for call in method, paths:
        with pytest.raises(ax.InputError, match=f"^seed must be one whole number.*{message}"):
            call(make())
