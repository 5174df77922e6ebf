"""The mock itself."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

host_cupy, cupy = pytest.importorskip("host_cupy"), pytest.importorskip("cupy")
pytestmark = pytest.mark.cupy

RANDOM = np.random.default_rng(0)
TABLE = RANDOM.normal(size=(37, 1500))
STACK = (_root := RANDOM.normal(size=(4, 5, 5))) @ _root.mT + np.eye(5)
OPERATIONS = {
    "reductions": lambda xp, t, s: [t.sum(), t.sum(axis=0), t.max(axis=1), t.argmin(axis=1)],
    "scans": lambda xp, t, s: [t.cumsum(), t.cumsum(axis=0), t.cumsum(axis=1), (t > 0).cumsum()],
    "masks": lambda xp, t, s: [t[t > 1], t[t > 9], *xp.nonzero(t > 2)],
    "sorts": lambda xp, t, s: [xp.sort(t, axis=0), xp.argsort(t[:, :99], axis=1), xp.sort(t[0])],
    "products": lambda xp, t, s: [t @ t[:5].T, t[:, :3].T @ t, s @ s[:, :, :2], s[:, None] @ s],
    "factors": lambda xp, t, s: [xp.linalg.cholesky(s), xp.linalg.cholesky(s[0]), xp.linalg.inv(s)],
    "eigenvalues": lambda xp, t, s: [xp.linalg.eigvalsh(s), xp.linalg.eigvalsh(s[0])],
}
DOUBLE = 'extern "C" __global__ void twice(double* x) { x[threadIdx.x] *= 2; }'


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-10), ("f4", 1e-2)])
@pytest.mark.parametrize("name", OPERATIONS)
def test_cupy_agrees_with_numpy(name, dtype, tolerance):
    found, expected = (
        OPERATIONS[name](xp, xp.asarray(TABLE, dtype), xp.asarray(STACK, dtype))
        for xp in (cupy, np)
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.get(), theirs, rtol=0, atol=tolerance)


def test_counters():
    host_cupy.reset()
    before = host_cupy.counts().peak_bytes
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):  # the usual one may have room
        x = cupy.asarray(np.ones(1024))
        assert float((x + x + x).sum()) == 3072
        cupy.cuda.Device().synchronize()
        found = host_cupy.counts()
    assert (found.launches, found.waits, found.uploads, found.kernels) == (3, 2, 1, 2)
    assert 2 * 8192 <= found.peak_bytes - before < 4 * 8192
    assert host_cupy.runs_by_kernel().most_common(1)[0][1] == 2


def test_a_graph_is_one_launch_and_runs_nothing_until_then():
    x, twice = cupy.ones(4), cupy.RawKernel(DOUBLE, "twice")
    with cupy.cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture()
        x += 1
        twice((1,), (4,), (x,))
        y = cupy.sort(-x)
        graph = stream.end_capture()
        assert x.tolist() == [1] * 4
        host_cupy.reset()
        graph.launch()
        graph.launch()
        assert (host_cupy.counts().launches, host_cupy.counts().graph_nodes) == (2, 10)
        assert y.tolist() == [-10] * 4


def test_a_capture_cannot_wait():
    x = cupy.ones(1)
    with cupy.cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture()
        with pytest.raises(RuntimeError, match="capturing"):
            x.get()
        with pytest.raises(RuntimeError, match="capturing"):
            cupy.cuda.runtime.streamSynchronize(stream.ptr)
        with pytest.raises(RuntimeError, match="spoilt"):
            stream.end_capture()


def test_the_gpus_are_apart():
    with cupy.cuda.Device(1):
        x = cupy.ones(4)
    with pytest.raises(ValueError, match="different from the current device"):
        x + 1
    with pytest.raises(RuntimeError, match="another GPU"):
        cupy.RawKernel(DOUBLE, "twice")((1,), (4,), (x,))
    assert cupy.asarray(x).sum() == 4


def test_threads():
    def work(number):
        with cupy.cuda.Device(number % 2):
            table = cupy.asarray(TABLE)
            return float((table @ table.T).sum())

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(16))) == pytest.approx([(TABLE @ TABLE.T).sum()] * 16)


def test_what_cannot_be_done_says_so():
    with pytest.raises(cupy.cuda.compiler.CompileException, match="nonsense"):
        cupy.RawKernel(DOUBLE + " nonsense", "twice").compile()
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        cupy.empty(1 << 32)
    with pytest.raises(RuntimeError, match="does not support"):
        cupy.cuda.malloc_managed(8)
    with pytest.raises(NotImplementedError, match="does not serve"):
        cupy.linalg.qr(cupy.asarray(STACK[0]))
