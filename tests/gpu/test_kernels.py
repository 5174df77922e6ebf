"""The generated kernels, run: for races, for reads out of bounds, and at their limits."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import asian_xp as ax
from asian_xp_backends import Task, load
from asian_xp_backends.cupy.kernels import programs, recording
from tests.backends.test_primitives import system
from tests.support import gpu

pytestmark = pytest.mark.cupy


@pytest.mark.parametrize("name", gpu.CALLS)
def test_the_order_of_threads_makes_no_difference(mock, name):
    usual = gpu.CALLS[name](backend="cupy")
    with mock.reversed_threads():
        found = gpu.CALLS[name](backend="cupy")
    gpu.assert_agree(found, tuple(array.get() for array in gpu.arrays_of(usual)), 0)


def sanitized(program):
    runtime = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    if not Path(runtime).is_absolute():
        pytest.skip("needs AddressSanitizer")
    own = {"LD_PRELOAD": f"{runtime} libstdc++.so.6", "ASAN_OPTIONS": "detect_leaks=0"}
    # CuPy's pool would hide the end of each array.
    command = [sys.executable, "-c", f"import cupy; cupy.cuda.set_allocator(None)\n{program}"]
    settings = os.environ | own | {"HOST_CUPY_SANITIZE": "1"}
    root = Path(__file__).parents[2]
    return subprocess.run(command, env=settings, cwd=root, capture_output=True, text=True)


@pytest.mark.parametrize("half", [0, 1])
def test_no_thread_strays_out_of_bounds(mock, half):
    done = sanitized(f"""
from tests.support.gpu import *
paths = partial(ax.simulate, ASSETS, [1, 2, 3], paths=65)
for call in [*CALLS.values(), paths][{half}::2]:
    assert_agree(call(backend="cupy"), call())
""")
    assert done.returncode == 0, done.stderr


def test_the_sanitizer_sees_an_overrun_of_shared_memory(mock):
    done = sanitized("""
text = 'extern "C" __global__ void f() { extern __shared__ double s[]; s[4] = 1; }'
cupy.RawKernel(text, "f")((1,), (1,), (), shared_mem=32)
""")
    assert "heap-buffer-overflow" in done.stderr


@pytest.mark.parametrize("n", [9, 64, 65, 700, 2048, 2049])
def test_a_team_solves_a_system_of_any_length(n):
    backend, (arrays, expected) = load("cupy"), system(n, 3)
    found = backend.solve_tridiagonal(*map(backend.asarray, arrays))
    assert found.get() == pytest.approx(expected, abs=1e-12)


def _algebra(backend, task, tables):
    linalg = backend.xp.linalg
    factor = linalg.cholesky(tables[0])
    return linalg.eigvalsh(tables[0]), factor, linalg.inv(factor)


@settings(max_examples=20)
@given(st.sampled_from([1, 2, 7]), st.integers(0, 1000), st.sampled_from([1e-6, 1.0]))
def test_small_matrices(n, seed, ridge):
    root = np.random.default_rng(seed).normal(size=(5, n, max(n - 1, 1)))
    matrices, backend = root @ root.mT + ridge * np.eye(n), load("cupy")
    found = backend.in_kernels(Task(_algebra, None, 1), (backend.asarray(matrices),))
    values, factor, inverse = (array.get() for array in found)
    assert values == pytest.approx(np.linalg.eigvalsh(matrices), abs=1e-12)
    assert np.tril(factor) @ factor.mT == pytest.approx(matrices, abs=1e-12)
    assert inverse @ factor == pytest.approx(np.broadcast_to(np.eye(n), factor.shape), abs=1e-8)


@pytest.mark.parametrize("name", ["greeks", "basket's greeks"])
def test_what_is_too_large_to_record_runs_as_array_code(mock, monkeypatch, name):
    monkeypatch.setattr(recording, "MOST_ELEMENTS", 100)
    monkeypatch.setattr(programs, "find", programs.find.__wrapped__)
    mock.reset()
    gpu.assert_agree(gpu.CALLS[name](backend="cupy"), gpu.CALLS[name]())
    assert mock.counts().launches > 1000


@pytest.mark.parametrize("name", ["basket's greeks", "simulated barriers", "basket"])
def test_a_simulation_is_the_same_in_any_number_of_launches(monkeypatch, name):
    monkeypatch.setattr(type(load("cupy")), "threads", 256)
    monkeypatch.setattr(type(load("cupy")), "steps_in_a_launch", 200_000)
    gpu.assert_agree(gpu.CALLS[name](backend="cupy"), gpu.CALLS[name]())


def test_strided_and_shared_tables(cupy):
    strikes = cupy.arange(80.0, 120.0).reshape(4, 10)[::2, ::3].T
    times = cupy.asarray(np.random.default_rng(0).uniform(0, 1, (12, 2))).T  # and unsorted
    call = partial(ax.greeks, gpu.three(strike=strikes, averaging=ax.Discrete(times=times)))
    gpu.assert_agree(call(gpu.FLAT), call(gpu.FLAT, backend="numpy"))


def test_bad_input_gets_its_message(cupy):
    lopsided = ax.MultiBlackScholes(
        spot=[1, 1, 1], rate=0, vol=0.3, correlation=[[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    )
    with pytest.raises(ax.InputError, match=r"smallest eigenvalue is -0\.8\."):
        ax.price(gpu.BASKET, lopsided, backend="cupy")
    for_numpy = ax.LocalVol(spot=1.0, rate=0.0, vol=lambda t, s: np.interp(s, [0, 2], [0.4, 0.2]))
    with pytest.raises(ax.InputError, match="Use the back end's exp and where"):
        ax.price(gpu.three(), for_numpy, backend="cupy")
    with pytest.raises(ax.InputError, match=r"strike\[1\] is nan"):
        ax.price(gpu.three(strike=cupy.array([1.0, np.nan])), gpu.FLAT)
