"""What a warm call asks of the device."""

from functools import partial

import numpy as np
import pytest

import asian_xp as ax
import asian_xp_backends
from tests.support import gpu

pytestmark = pytest.mark.cupy


def counted(mock, call):
    call(backend="cupy")
    mock.reset()
    return call(backend="cupy"), mock.counts()


@pytest.mark.parametrize("name", gpu.CALLS)
def test_a_call_takes_a_few_launches_and_waits(mock, name):
    found, counts = counted(mock, gpu.CALLS[name])
    gpu.assert_agree(found, gpu.CALLS[name](backend="numpy"))
    assert counts.launches <= (100 if name == "simulated barriers' greeks" else 40)
    assert counts.waits <= 10
    assert counts.kernels <= 20


@pytest.mark.parametrize("verb", [ax.price, ax.greeks])
def test_a_million_contracts_take_as_few(mock, verb):
    counted(mock, partial(verb, *gpu.book(100)))
    with mock.counting_only():
        many = counted(mock, partial(verb, *gpu.book(1_000_000)))[1]
    assert many.launches <= 40
    assert many.waits <= 10
    assert many.peak_bytes < 1 << 30


def test_each_level_of_refinement_waits_once(mock):
    def call(vol):
        return partial(ax.price, gpu.three(), ax.BlackScholes(spot=100.0, rate=0.05, vol=vol))

    easy, (found, hard) = counted(mock, call([0.3] * 3))[1], counted(mock, call([0.3, 2.0, 0.3]))
    gpu.assert_agree(found, call([0.3, 2.0, 0.3])())
    levels = mock.runs_by_kernel()["program"] - 2  # one checks the input, and one is the first grid
    assert hard.waits - easy.waits == levels > 0


def test_a_search_over_simulations_waits_once_a_step(mock):
    call = partial(ax.implied_vol, gpu.three(), gpu.FLAT, [14.0, 8.0, 400.0], gpu.FEW_PATHS)
    found, counts = counted(mock, partial(call, reasons=True))
    gpu.assert_agree(found, call(reasons=True))
    assert counts.waits <= 8 + mock.runs_by_kernel()["simulate"] <= 20
    assert counts.launches <= 100


def test_array_code_does_not_wait_either(mock):
    """A vol function cannot be recorded."""
    model = ax.LocalVol(spot=100.0, rate=0.05, vol=lambda time, spot: 0.3 * (spot / 100) ** -0.2)
    barrier, waits = ax.Barrier(level=80.0, up=False), []
    for fixings in 3, 6:
        option = gpu.three(averaging=ax.Discrete.evenly(fixings, 1.0), barrier=barrier)
        call = partial(ax.price, option, model, ax.PDE2D(tolerance=1e-2))
        found, counts = counted(mock, call)
        gpu.assert_agree(found, call())
        waits.append(counts.waits)
    assert waits[0] == waits[1] <= 40  # most are in the search for jumps in the vol


def test_clip_does_not_wait(mock, cupy):
    x = cupy.arange(5.0)
    mock.reset()
    found = asian_xp_backends.load("cupy").xp.clip(x, 1.0, 3.0)
    assert (mock.counts().waits, found.tolist()) == (0, [1, 1, 2, 3, 3])


def test_similar_schedules_share_their_kernels(mock):
    def call(fixings, **choice):
        option = gpu.three(averaging=ax.Discrete.evenly(fixings, 1.0), strike=np.arange(fixings))
        return ax.price(option, gpu.FLAT, **choice)

    call(17, backend="cupy")
    mock.reset()
    for fixings in range(18, 25):
        gpu.assert_agree(call(fixings, backend="cupy"), call(fixings))
    assert mock.counts().compiled == 0


@pytest.mark.parametrize("verb", [ax.price, ax.greeks])
def test_a_smile_adds_a_few_kernels(mock, verb):
    smile = ax.VolSurface(times=[0.5, 1], strikes=[80, 100, 120], vols=[[0.34, 0.3, 0.29]] * 2)
    call = partial(verb, gpu.three(), ax.BlackScholes(spot=100.0, rate=0.05, vol=smile))
    found, counts = counted(mock, call)
    gpu.assert_agree(found, call())
    assert (counts.launches <= 40, counts.waits <= 10) == (True, True), counts
