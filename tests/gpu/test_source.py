"""What can be shown of the generated CUDA with no CuPy."""

import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, strategies as st

import asian_xp as ax
from asian_xp_backends.cupy.kernels import indices, memory, source
from tests.support import engines, gpu

needs_nvrtc = pytest.mark.skipif(sys.platform == "darwin", reason="NVRTC is not built for macOS")
ARCHITECTURES = "sm_80", "sm_90", "sm_100"
SINGLE = gpu.three(strike=np.float32([90, 100]))
OTHERS = {
    **{name: (call, False) for name, call in gpu.CALLS.items() if name != "prices"},
    "float32": (partial(ax.price, SINGLE, gpu.FLAT), False),
    "float32 paths": (partial(ax.greeks, SINGLE, gpu.FLAT, gpu.FEW_PATHS), False),
    **{f"finest {name}": (gpu.CALLS[name], True) for name in ("greeks", "passports")},
}


@needs_nvrtc
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_price_and_the_path_kernels_compile_without_spills(architecture):
    texts = [kernel.source for kernel in gpu.kernels_of(gpu.CALLS["prices"])]
    for text in (*texts, *map(source.path_kernels, (np.float32, np.float64))):
        assert gpu.compile_for(architecture, text).spilled_bytes == 0


@needs_nvrtc
@pytest.mark.cupy  # for its time alone
@pytest.mark.parametrize("name", OTHERS)
def test_other_kernels_compile_without_spills(name):
    """Those that hold a march in registers come closest, so they are tried on every GPU."""
    for kernel in gpu.kernels_of(*OTHERS[name]):
        own = ARCHITECTURES[list(OTHERS).index(name) % 3]
        for architecture in ARCHITECTURES if "struct March" in kernel.source else [own]:
            assert gpu.compile_for(architecture, kernel.source).spilled_bytes == 0


def test_a_price_is_one_kernel_that_stays_on_the_chip():
    _check, solve = gpu.kernels_of(gpu.CALLS["prices"])
    assert solve.scratch == 0
    assert solve.teams * solve.shared * 8 <= source.SHARED_BYTES


def test_more_threads_share_a_finer_grid():
    usual, finest = (gpu.kernels_of(gpu.CALLS["prices"], fine)[-1] for fine in (False, True))
    assert (usual.team, finest.team) == (8, 128)


def test_a_kernel_does_not_depend_on_the_batch_or_its_values():
    others = gpu.three(strike=[1.0, 2.0], call=[[True], [False]], expiry=2.0), gpu.FLAT
    assert gpu.kernels_of(partial(ax.price, *others)) == gpu.kernels_of(gpu.CALLS["prices"])


@given(st.lists(st.integers(1, 4), min_size=2, max_size=4), st.randoms(use_true_random=False))
def test_an_index_names_the_positions_of_any_view(shape, random):
    view = np.arange(np.prod(shape)).reshape(shape)
    view = view[tuple(slice(None, None, random.choice([1, 2, -1])) for _ in shape)]
    view = np.broadcast_to(view, (2, *view.shape))
    view = view.transpose(random.sample(range(view.ndim), view.ndim))
    positions, tables = view.reshape(-1, random.choice([1, view.shape[-1]])), []
    if shuffled := random.random() < 0.3:
        positions = np.reshape(random.sample(view.ravel().tolist(), view.size), positions.shape)

    def table(array):
        tables.append(array.ravel())
        return f"tables[{len(tables) - 1}][{{}}]"

    text = indices.index(positions, table).replace("/", "//")
    i, j = np.indices(positions.shape)
    names = {"i": i, "j": j, "tables": tables, "int": np.asarray}
    assert np.all(eval(text, names) == positions)
    assert shuffled or not tables


@given(st.lists(st.tuples(*[st.integers(1, 9)] * 3), max_size=20), st.integers(5, 60))
def test_buffers_that_are_alive_together_never_overlap(triples, room):
    lives = {k: memory.Life(size, at, at + span) for k, (size, at, span) in enumerate(triples)}
    offsets, taken = memory.pack(lives, room)
    assert taken <= room
    for phase in range(20):
        alive = [k for k in offsets if lives[k].first <= phase <= lives[k].last]
        cells = [offsets[k] + i for k in alive for i in range(lives[k].size)]
        assert len(cells) == len(set(cells))
        assert max(cells, default=-1) < taken
    assert memory.pack(lives)[0].keys() == lives.keys()


@pytest.mark.skipif(engines.has_gpu(), reason="a GPU is present")
def test_cupy_with_no_gpu_says_what_is_missing():
    with pytest.raises(ax.BackendUnavailableError, match=r"no (usable )?GPU|'cuda13' extra|NVRTC"):
        gpu.CALLS["prices"](backend="cupy")


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.delitem(sys.modules, "asian_xp_backends.cupy.backend", raising=False)
    with pytest.raises(ax.BackendUnavailableError, match="'cuda12' or 'cuda13' extra"):
        gpu.CALLS["prices"](backend="cupy")
