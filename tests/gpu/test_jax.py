"""JAX on a GPU: CuPy's kernels on XLA's stream, or else JAX's own operations."""

import os
import re
import subprocess
import sys
from importlib import metadata
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import asian_xp as ax
from asian_xp_backends.jax.kernels import native
from tests.support import engines, gpu

OPTION = ax.FixedStrikeAsian(strike=[90, 100], expiry=1.0, averaging=ax.Discrete.evenly(30, 1.0))
COMPILE_FOR_AN_A100 = """
import sys
import jax, asian_xp as ax
from asian_xp_backends.jax.kernels import native
if sys.argv[1] == "without":
    native._cupy = lambda: None
from jax.experimental import topologies
target = '''platform_name: "CUDA" device_description_str: "A100" gpu_device_info {
    threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
    shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
    shared_memory_per_core: 167936 core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
    block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
    memory_bandwidth: 2039000000000 l2_cache_size: 41943040 device_memory_size: 80000000000
    registers_per_core_limit: 65536 registers_per_block_limit: 65536
    cuda_compute_capability { major: 8 } }'''
(device,) = topologies.get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices
jax.config.update("jax_enable_x64", True)

def total(vols):
    option = ax.FixedStrikeAsian(strike=100.0, expiry=1.0, averaging=ax.Discrete.evenly(12, 1.0))
    return ax.price(option, ax.BlackScholes(spot=100.0, rate=0.05, vol=vols)).value.sum()

vols = jax.ShapeDtypeStruct((1000,), float, sharding=jax.sharding.SingleDeviceSharding(device))
function = total if sys.argv[1] == "without" else jax.grad(total)
lowered = jax.jit(function).lower(vols)
lowered._lowering.compile_args["host_callbacks"] = []  # with no device, there is nothing to load
print(lowered.compile().as_text())
"""


def test_without_cupy_there_is_no_loop_over_nodes(monkeypatch):
    monkeypatch.setattr(native, "_cupy", lambda: None)
    on_gpu = jax.jit(ax.price).trace(OPTION, gpu.FLAT).lower(lowering_platforms=("cuda",)).as_text()
    cpu = jax.jit(lambda *trade: ax.price(*trade, backend=engines.make("jax-traced").backend))
    # A scan over the finest grid's 65 nodes counts up to 65.
    counts_to_65 = re.compile(r"dense<65> : tensor<i\d+>\s+%\w+ = stablehlo.compare +LT")
    assert counts_to_65.search(cpu.lower(OPTION, gpu.FLAT).as_text())
    assert not counts_to_65.search(on_gpu)
    assert "callback" not in on_gpu


@pytest.mark.cupy
@pytest.mark.parametrize("cupy_is", ["with", "without"])
def test_xla_compiles_for_an_a100(cupy_is):
    if not any(d.name.replace("_", "-") == "jax-cuda13-pjrt" for d in metadata.distributions()):
        pytest.skip("needs JAX's CUDA plugin")
    command = [sys.executable, "-c", COMPILE_FOR_AN_A100, cupy_is]
    settings = os.environ | {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": ""}
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    calls = done.stdout.count('custom_call_target="xla_buffer_python_gpu_callback"')
    if cupy_is == "with":  # one checks the input, and one gives the prices and their gradient
        assert (calls, done.stdout.count(" while(")) == (2, 0)
        assert done.stdout.count(" fusion(") < 20
    else:
        assert calls == 0 < done.stdout.count(" while(")


class Buffer:
    """All that XLA's own buffer on a GPU offers."""

    def __init__(self, array):
        self.array, interface = array, array.__cuda_array_interface__
        self.__cuda_array_interface__ = {**interface, "version": 2, "stream": None}
        self.__dlpack_device__ = array.__dlpack_device__


@pytest.fixture
def as_on_a_gpu(cupy, monkeypatch):
    """XLA runs on the CPU, and hands each call to the GPU's handler. Gives the streams in use."""
    from asian_xp_backends.cupy.kernels import launcher

    device, launch, streams = cupy.cuda.runtime.getDeviceCount() - 1, launcher.launch, set()
    with cupy.cuda.Device(device):
        stream = cupy.cuda.Stream(non_blocking=True)

    def fill(call, _, results, *operands):
        with cupy.cuda.Device(device), stream:
            given = [Buffer(cupy.asarray(np.asarray(x))) for x in operands]
            outs = [Buffer(cupy.empty(x.shape, x.dtype)) for x in map(np.asarray, results)]
        call.fill_on_gpu(SimpleNamespace(stream=stream.ptr), outs, *given)
        for result, out in zip(results, outs, strict=True):
            np.asarray(result)[...] = out.array.get(stream)

    def watched(*arguments):
        streams.add(cupy.cuda.get_current_stream().ptr == stream.ptr)
        launch(*arguments)

    monkeypatch.setattr(native._Call, "fill", fill)
    monkeypatch.setattr(launcher, "launch", watched)
    return streams


@pytest.mark.cupy
@pytest.mark.parametrize(
    ("contract", "model", "method"),
    [(gpu.three(), gpu.FLAT, None), (gpu.BASKET, gpu.ASSETS, gpu.FEW_PATHS)],
    ids=["pde", "paths"],
)
def test_a_gradient_runs_cupys_kernels_on_xlas_stream(as_on_a_gpu, contract, model, method):
    def total(model):
        return ax.price(contract, model, method).value.sum()

    value, slopes = jax.jit(jax.value_and_grad(total))(model)
    risk = ax.greeks(contract, model, method)
    assert as_on_a_gpu == {True}
    assert value == pytest.approx(risk.value.sum(), rel=1e-10)
    assert np.sum(slopes.vol) == pytest.approx(risk.vega.sum(), rel=1e-8)
    assert slopes.rate == pytest.approx(risk.rho.sum(), rel=1e-8)


@pytest.mark.cupy
def test_bad_rows_and_refined_ones_under_vmap(as_on_a_gpu):
    def value(vol):
        return ax.price(gpu.three(), ax.BlackScholes(spot=100.0, rate=0.05, vol=vol)).value

    found = jax.jit(jax.vmap(value))(np.array([0.3, -1.0, np.nan, 2.0]))
    assert as_on_a_gpu == {True}
    assert np.isnan(found[1:3]).all()
    assert np.asarray(found[::3]) == pytest.approx(value([[0.3], [2.0]]), rel=1e-10)
