"""What can be shown of the GPU code with no GPU."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import asian_xp as ax
from asian_xp_backends.cupy.tiles import source
from tests.backends.test_primitives import diffusion
from tests.support import engines, host_cuda

OPTION = ax.FixedStrikeAsian(strike=[90, 100], expiry=1.0, averaging=ax.Discrete.evenly(30, 1.0))
MODEL = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")


@pytest.mark.skipif(sys.platform == "darwin", reason="NVRTC is not built for macOS")
@pytest.mark.parametrize("architecture", ["sm_80", "sm_90", "sm_100"])
@pytest.mark.parametrize("file", ["diffuse.cu", "simulate.cu", "planes.cu"])
def test_compiles_without_spills(architecture, file):
    from cuda.bindings import nvrtc

    # A comment makes the source new, or a cache could answer without reporting.
    text = f"{source(file)}// {os.urandom(8).hex()}\n"
    _, program = nvrtc.nvrtcCreateProgram(text.encode(), file.encode(), 0, [], [])
    options = [f"--gpu-architecture={architecture}".encode(), b"--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    spills = re.findall(r"(\d+) bytes spill (?:stores|loads)", log.decode())
    assert len(spills) >= 8  # stores and loads, of two kernels in two types
    assert set(spills) == {"0"}


@needs_compiler
def test_a_march_is_one_launch_and_a_solve_reads_nothing_back(monkeypatch):
    launches = []
    monkeypatch.setattr(
        host_cuda.HostBackend, "any", lambda _, flags: launches.append("wait") or flags.any()
    )
    ax.price(OPTION, MODEL, backend=host_cuda.backend(launches=launches))
    assert launches.count("diffuse_float64") == 3
    first = launches.index("diffuse_float64")
    assert launches[first : first + 3] == ["diffuse_float64"] * 3


@needs_compiler
def test_the_launcher_packs_strided_arrays_and_refuses_wrong_shapes(monkeypatch):
    backend, (nodes, values, *stages) = host_cuda.backend(), diffusion(5, 1)
    packed = nodes, values, stages, 2
    strided = *map(np.asfortranarray, (nodes, values)), list(map(np.asfortranarray, stages)), 2
    assert np.array_equal(backend.diffuse(*strided), backend.diffuse(*packed))
    whole = backend.diffuse_pullback(nodes, *strided)
    monkeypatch.setattr(host_cuda.HostBackend, "scratch_elements", 450)
    assert all(map(np.array_equal, whole, backend.diffuse_pullback(nodes, *packed)))
    with pytest.raises(ValueError, match="shapes"):
        backend.diffuse(nodes, values, (*stages[:2], stages[2][:, :1]), 2)


@needs_compiler
@pytest.mark.skipif(sys.platform != "linux", reason="preloads the sanitizer")
def test_no_thread_strays_out_of_bounds():
    runtime = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    if not Path(runtime).is_absolute():
        pytest.skip("needs AddressSanitizer")
    program = """
import numpy as np
from tests.support import host_cuda
backend = host_cuda.backend(("-fsanitize=address",))
for batch, rows in (130, 1), (131, 3):
    x, one = np.linspace(-1, 1, 9)[:, None] * np.ones(batch), np.ones((2, batch))
    assert np.allclose(backend.diffuse(x, x, (one, np.ones((2, rows, batch)), one), 3), x)
    gradients = backend.diffuse_pullback(x, x, x, (one, np.ones((2, rows, batch)), one), 3)
    assert np.allclose(gradients[0], 0)
import asian_xp as ax
model = ax.MultiBlackScholes(spot=[1.0] * 6, rate=0.0, vol=0.3, correlation=0.2)
basket = ax.Basket(weights=[1] * 6, strike=[5, 6, 7], expiry=1, averaging=ax.Discrete.evenly(5, 1))
for control in "conditioning", "geometric":
    method = ax.MonteCarlo(paths=131, control=control)
    assert ax.price(basket, model, method, backend=backend).value[0] > 1
assert ax.simulate(model, [1, 2, 3], paths=65, backend=backend).min() > 0
option = ax.FloatingStrikeAsian(expiry=[1, 2, 3], averaging=ax.Discrete.evenly(3, 1))
model = ax.BlackScholes(spot=1.0, rate=0.0, vol=0.3)
assert ax.price(option, model, ax.PDE2D(tolerance=1e-3), backend=backend).value.min() > 0
"""
    settings = {**os.environ, "LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=settings,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@needs_compiler
def test_a_simulation_is_the_same_in_any_number_of_launches(monkeypatch):
    method, launches = ax.MonteCarlo(paths=1000), []
    backend = host_cuda.backend(launches=launches)
    whole = ax.price(OPTION, MODEL, method, backend=backend)
    assert launches == ["simulate_float64"]
    monkeypatch.setattr(host_cuda.HostBackend, "threads", 256)
    monkeypatch.setattr(host_cuda.HostBackend, "steps_in_a_launch", 30_000)
    assert ax.price(OPTION, MODEL, method, backend=backend).value == pytest.approx(
        whole.value, 1e-13
    )
    assert len(launches) > 3


def test_jax_lowers_for_cuda_with_no_loop_over_nodes():
    traced = jax.jit(ax.price).trace(OPTION, MODEL)
    gpu = traced.lower(lowering_platforms=("cuda",)).as_text()
    cpu = jax.jit(lambda *trade: ax.price(*trade, backend=engines.make("jax-traced").backend))
    cpu = cpu.lower(OPTION, MODEL).as_text()
    # A scan over the finest grid's 65 nodes counts up to 65.
    counts_to_65 = re.compile(r"dense<65> : tensor<i\d+>\s+%\w+ = stablehlo.compare +LT")
    assert counts_to_65.search(cpu)
    assert not counts_to_65.search(gpu)
    assert "callback" not in gpu


@pytest.mark.skipif(engines.has_gpu(), reason="a GPU is present")
def test_cupy_with_no_gpu_says_what_is_missing():
    with pytest.raises(ax.BackendUnavailableError, match=r"no (usable )?GPU|'cuda13' extra|NVRTC"):
        ax.price(OPTION, MODEL, backend="cupy")


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.delitem(sys.modules, "asian_xp_backends.cupy.backend", raising=False)
    with pytest.raises(ax.BackendUnavailableError, match="'cuda12' or 'cuda13' extra"):
        ax.price(OPTION, MODEL, backend="cupy")
