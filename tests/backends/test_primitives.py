import functools

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.special

from asian_xp_backends import load, portable_backend
from asian_xp_backends.jax import marches as jax_solves

PORTABLE = portable_backend(np)


def run(engine, name, *arguments):
    backend = engine.backend
    arrays = [backend.asarray(a) for a in arguments if isinstance(a, np.ndarray)]

    def function(*arrays):
        call = functools.partial(FLAT[name], backend) if name in FLAT else getattr(backend, name)
        return call(*arrays, *arguments[len(arrays) :])

    with backend.context():
        return backend.to_numpy((jax.jit(function) if engine.traced else function)(*arrays))


def diffuse(backend, nodes, values, *stages):
    return backend.diffuse(nodes, values, stages, 3)


FLAT = {
    "diffuse": diffuse,
    "diffuse_plane": lambda b, *a: b.diffuse_plane(a[:3], a[3], a[4:6], 20, a[6]),
    "convolve": lambda b, *a: b.convolve(a[0], a[1:3], a[3]),
}
"""The primitives that take tuples, as functions of arrays alone."""


def system(n, batch):
    lower, upper, rhs = np.random.default_rng(n).uniform(-1, 1, (3, n, batch))
    lower[0] = upper[-1] = 0
    diagonal = 0.1 + abs(lower) + abs(upper)
    bands = np.stack([np.roll(upper, 1, 0), diagonal, np.roll(lower, -1, 0)])
    expected = [scipy.linalg.solve_banded((1, 1), bands[..., b], rhs[:, b]) for b in range(batch)]
    return (lower, diagonal, upper, rhs), np.array(expected).T


def diffusion(batch, centre_rows, dtype=np.float64):
    random = np.random.default_rng(batch)
    nodes = np.cumsum(random.uniform(0.05, 0.2, (19, batch)), axis=0) - 1
    durations = random.uniform(-0.02, 0.1, (4, batch))
    centres, floors = random.normal(size=(4, centre_rows, batch)), random.random((4, batch))
    return [a.astype(dtype) for a in (nodes, np.maximum(nodes, 0), durations, centres, floors)]


@pytest.mark.parametrize("n", [2, 33])
def test_tridiagonal_solve(engine, n):
    arrays, expected = system(n, 3)
    assert run(engine, "solve_tridiagonal", *arrays) == pytest.approx(expected, abs=1e-13)


def test_resampling_is_exact_for_quintics_inside_and_for_lines_everywhere(engine):
    random = np.random.default_rng(0)
    nodes, shifts = (
        random.uniform(0.1, 0.3, (3, 12)).cumsum(axis=1),
        random.uniform(-0.1, 0.1, (4, 3)),
    )
    scales = random.normal(size=(4, 3, 1))
    for power, places in (5, nodes[:, 8:3:-1] + 0.01), (1, random.uniform(-2, 5, (3, 5))):
        found = run(engine, "resample", nodes, scales * (nodes - 1) ** power, places, shifts)
        assert found == pytest.approx(scales * (places + shifts[..., None] - 1) ** power, abs=1e-12)


def test_relaxing_is_a_sum_of_powers_of_one_solve(engine):
    (*bands, rhs), _ = system(9, 3)
    matrix, weights = np.stack(bands), np.array([0.5, -2.0, 1.5])
    mass, values = (
        matrix * np.array([0.1, 0.7, 0.2])[:, None, None],
        rhs[..., None] * np.arange(1, 5),
    )
    found = run(engine, "relax", mass, matrix, values, weights)
    for b in range(3):
        dense = [
            np.diag(m[0, 1:, b], -1) + np.diag(m[1, :, b]) + np.diag(m[2, :-1, b], 1)
            for m in (matrix, mass)
        ]
        step = np.linalg.solve(*dense)
        total = sum(w * np.linalg.matrix_power(step, 3 - i) for i, w in enumerate(weights))
        assert found[:, b] == pytest.approx(total @ values[:, b], abs=1e-12)


def test_a_soft_step_has_its_edge_between_the_nodes(engine):
    rows, edges = np.arange(12.0)[:, None, None], np.array([[0.2, 4.0, 5.3], [6.5, 10.9, 30.0]])
    gap = np.expm1(0.01 * (rows - edges))
    found = run(engine, "soft_step", gap)
    assert found == pytest.approx(PORTABLE.soft_step(gap), abs=1e-9)
    assert found.sum(axis=0).flat[1:4] == pytest.approx(11.5 - edges.flat[1:4], abs=1e-2)


def test_the_larger_of_two_has_a_derivative_with_no_ripple():
    rows, backend = np.arange(12.0), load("jax")
    slope = jax.jit(jax.grad(lambda edge: backend.larger(rows - edge, 0 * rows).sum()))
    assert [slope(edge) for edge in (5.0, 5.3, 5.9)] == pytest.approx([-6.5, -6.2, -5.6])


def test_normal_quantile(engine):
    p = np.array([1e-10, 1e-4, 0.3, 0.5, 0.9, 1 - 1e-7])
    assert run(engine, "normal_quantile", p) == pytest.approx(scipy.special.ndtri(p), abs=1e-7)


def test_a_solve_with_shared_bands(engine):
    (*bands, rhs), expected = system(33, 3)
    sides = np.array([1.0, -2.0])
    found = run(engine, "solve_tridiagonal", *(b[..., None] for b in bands), rhs[..., None] * sides)
    assert found == pytest.approx(expected[..., None] * sides, abs=1e-13)


@pytest.mark.parametrize("points", [2, 4, 6])
def test_interpolation_is_exact_on_polynomials_and_local(engine, points):
    places = np.array([[-1.5, 0, 0.3, 4.5, 8.9, 11]])
    scales, powers = np.array([[1.0], [-2.0]]), (np.arange(10.0) - 3) ** (points - 1)
    found = run(engine, "interpolate", scales * powers, places, points)
    assert found == pytest.approx(scales * (places - 3) ** (points - 1), rel=1e-12)
    spike = np.eye(12)[[0, 11]]
    assert not run(engine, "interpolate", spike, np.array([[3.2, 7.9]]), points).any()


@pytest.mark.parametrize("kind", ["_parallel", "_thomas"])
def test_jax_solves_for_gpu_and_cpu_and_their_transposes(kind):
    (lower, diagonal, upper, rhs), expected = system(49, 3)
    matrix = jax_solves._Matrix(-lower, -upper, diagonal + lower + upper)
    with jax.numpy_rank_promotion("allow"):
        found = jax.jit(getattr(jax_solves, kind))(matrix, None, rhs)
        dual = jax.jit(getattr(jax_solves, f"{kind}_transposed"))(matrix, None, diagonal)
    assert np.asarray(found) == pytest.approx(expected, abs=1e-13)
    assert np.sum(dual * rhs, axis=0) == pytest.approx(np.sum(diagonal * expected, axis=0))


@pytest.mark.parametrize(
    ("batch", "centre_rows", "dtype"),
    [(1, 1, np.float64), (131, 3, np.float64), (37, 1, np.float32)],
)
def test_diffuse_matches_its_definition(engine, batch, centre_rows, dtype):
    found = run(engine, "diffuse", *diffusion(batch, centre_rows, dtype))
    assert found.dtype == dtype
    expected = diffuse(PORTABLE, *diffusion(batch, centre_rows))
    assert found == pytest.approx(expected, abs=300 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize(("batch", "centre_rows"), [(1, 1), (131, 3)])
def test_pullback_against_differences(engine, batch, centre_rows):
    arrays = diffusion(batch, centre_rows)
    arrays[2][0] = 1e-300  # a stage of no length still has a derivative
    random = np.random.default_rng(0)
    weights = random.normal(size=arrays[0].shape)
    backend = engine.backend
    if backend.name == "jax":
        pytest.skip("JAX differentiates diffuse itself")
    with backend.context():
        own = tuple(map(backend.asarray, (weights, *arrays)))
        found = backend.diffuse_pullback(*own[:3], own[3:], 3)
    for index, gradient in zip((2, 3, 4), found, strict=True):
        direction, moved = random.random(arrays[index].shape), list(arrays)
        totals = []
        for step in (0, 1e-7, 2e-7):
            moved[index] = arrays[index] + step * direction
            totals.append(np.sum(weights * diffuse(PORTABLE, *moved)))
        slope = (4 * totals[1] - 3 * totals[0] - totals[2]) / 2e-7
        assert np.sum(backend.to_numpy(gradient) * direction) == pytest.approx(slope, rel=1e-5)


def test_diffuse_solves_the_heat_equation():
    x = np.linspace(0, 1, 401)[:, None]
    one = np.ones((1, 1))
    # Far from its centre, with a long floor, the diffusion is all but constant.
    found = PORTABLE.diffuse(x, np.sin(np.pi * x), (1e-9 * one, 0 * one[None], 1e8 * one), 50)
    assert found == pytest.approx(np.exp(-0.05 * np.pi**2) * np.sin(np.pi * x), abs=1e-5)


def test_a_plane_is_marched_as_the_exponential_of_its_operator(engine):
    random, (n, m), centre = np.random.default_rng(0), (9, 5), 0.3
    x, y = np.linspace(-1, 1, n), random.random(m)
    bands, mixing = random.normal(size=(2, 3, m)), random.normal(size=(n, n)) / n
    bands[:, 0, 0] = bands[:, 2, -1] = 0
    own, cross = (np.diag(a[1:], -1) + np.diag(b) + np.diag(c[:-1], 1) for a, b, c in bands)
    distance = np.diag(np.r_[0, centre - x[1:-1], 0])
    second = 16 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    operator = np.kron(distance**2 @ second / 2, np.diag(y)) + np.kron(np.eye(n), own)
    operator += np.kron(distance @ (np.eye(n, k=1) - np.eye(n, k=-1)) * 2, cross)
    values = random.normal(size=(n, 1, m))
    expected = scipy.linalg.expm(0.02 * (operator + np.kron(mixing, np.eye(m)))) @ values.ravel()
    arrays = x[:, None], y[:, None], bands[..., None], values, np.array([[0.02], [-1]])
    found = run(engine, "diffuse_plane", *arrays, np.full((2, 1, 1), centre), mixing[None])
    assert found.ravel() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("count", [64, 512])
def test_a_convolution_moves_and_spreads_a_wave_and_its_spline_reads_it(engine, count):
    waves, places = np.arange(count // 2 + 1.0)[None, :], np.array([[0, 0.4, 17.9, count - 0.01]])
    values = np.sin(4 * np.pi * np.arange(count) / count)[None, :]
    table = run(engine, "convolve", values, -waves * waves, waves, np.array([0.1]))
    expected = np.exp(-0.4) * np.sin(2 * (2 * np.pi * places / count + 0.1))
    assert run(engine, "spline", np.array(table), places) == pytest.approx(expected, abs=1e-8)


def test_normal_cdf(engine):
    x = np.linspace(-35, 9, 441)
    assert run(engine, "normal_cdf", x) == pytest.approx(scipy.special.ndtr(x), rel=1e-12, abs=0)


@pytest.mark.parametrize("length", [1, 5, 100])
@pytest.mark.parametrize("columns", [1, 20])
def test_lookups(engine, length, columns):
    random = np.random.default_rng(length)
    table = np.sort(random.integers(0, 30, (length, columns)), axis=0).astype(float)
    values = random.integers(-1, 32, (7, 20)).astype(float)
    expected = (table[:, None] < values).sum(axis=0)
    assert np.array_equal(run(engine, "count_below", table, values), expected)
    rows = random.integers(0, length, (7, 20))
    assert np.array_equal(run(engine, "gather", table, rows), np.take_along_axis(table, rows, 0))
    assert np.array_equal(run(engine, "running_sum", table), table.cumsum(axis=0))


@pytest.mark.parametrize("name", ["sum", "prod", "min", "max", "any"])
def test_reductions_take_the_standards_keywords(engine, name):
    backend, table = engine.backend, np.arange(6.0).reshape(2, 3)
    table = table > 4 if name == "any" else table
    found = getattr(backend.xp, name)(backend.asarray(table), axis=1, keepdims=True)
    assert np.array_equal(backend.to_numpy(found), getattr(np, name)(table, 1, keepdims=True))
