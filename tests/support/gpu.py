"""Calls that between them use every kind of GPU kernel, and what NVRTC says of a kernel."""

import os
import re
from functools import partial
from typing import NamedTuple

import numpy as np

import asian_xp as ax
from asian_xp_backends import flatten
from asian_xp_backends.cupy.kernels import programs
from asian_xp_backends.numpy.backend import NumpyBackend

MONTHLY = ax.Discrete.evenly(12, end=1.0)
FLAT = ax.BlackScholes(spot=100.0, rate=0.05, vol=0.3)
SURFACE = ax.LocalVolSurface(times=[0, 1], spots=[50, 150], vols=[[0.4, 0.25], [0.35, 0.28]])
LOCAL = ax.LocalVol(spot=100.0, rate=0.05, vol=SURFACE)
ASSETS = ax.MultiBlackScholes(spot=[100, 95, 105], rate=0.05, vol=[0.2, 0.3, 0.4], correlation=0.5)
BASKET = ax.Basket(weights=[0.5, 0.3, 0.2], strike=100.0, expiry=1.0, averaging=MONTHLY)
STRIP = ax.Futures(times=[0.5, 1.0], prices=[100, 98], vols=[0.2, 0.15], rate=0.05, decay=0.3)
PASSPORTS = ax.TradedAccount(expiry=1.0, account=[-10, 0, 10])
three = partial(ax.FixedStrikeAsian, strike=[90, 100, 110], expiry=1.0, averaging=MONTHLY)
BARRIERS = three(barrier=ax.Barrier(level=80.0, up=False))
CRASHES = ax.MertonJumps(intensity=0.3, mean=-0.1, deviation=0.15)
stochastic = partial(
    ax.Heston, spot=100.0, rate=0.05, variance=0.09, long_variance=0.06, reversion=2.0
)
HESTON = stochastic(vol_of_vol=0.4, correlation=-0.5)
BATES = stochastic(vol_of_vol=0.4, correlation=-0.5, jumps=CRASHES)
MERTON = ax.Levy(spot=100.0, rate=0.05, jumps=CRASHES, vol=0.25)
FEW_PATHS = ax.MonteCarlo(paths=1001)


def book(size):
    strike, vol = np.random.default_rng(0).uniform([80, 0.1], [120, 0.5], (size, 2)).T
    return three(strike=strike), ax.BlackScholes(spot=100.0, rate=0.05, vol=vol)


CALLS = {
    "prices": partial(ax.price, *book(37)),
    "greeks": partial(ax.greeks, *book(37)),
    "implied vols": partial(ax.implied_vol, three(), FLAT, [14.0, 8.0, 4.0]),
    "basket": partial(ax.price, BASKET, ASSETS, ax.MonteCarlo()),
    "quadrature": partial(ax.price, BASKET, ASSETS),
    "futures' greeks": partial(ax.greeks, three(), STRIP),
    "basket's greeks": partial(ax.greeks, BASKET, ASSETS, FEW_PATHS),
    "americans": partial(ax.price, three(exercise=ax.American()), FLAT),
    "barriers": partial(ax.price, BARRIERS, FLAT),
    "local vol": partial(ax.price, three(), LOCAL),
    "passports": partial(ax.price, PASSPORTS, FLAT),
    "simulated barriers": partial(ax.price, BARRIERS, LOCAL, FEW_PATHS),
    "simulated barriers' greeks": partial(ax.greeks, BARRIERS, FLAT, ax.MonteCarlo(paths=4001)),
    "heston": partial(ax.price, three(), HESTON),
    "bates": partial(ax.price, three(), BATES),
    "merton's greeks": partial(ax.greeks, three(), MERTON),
    "vanillas' greeks": partial(ax.greeks, three(averaging=ax.Discrete(times=[1.0])), BATES),
    "simulated bates": partial(ax.price, BARRIERS, BATES, FEW_PATHS),
}


def arrays_of(result):
    flatten(result, found := [])
    return found


def assert_agree(found, expected, tolerance=1e-8):
    for own, wanted in zip(arrays_of(found), arrays_of(expected), strict=True):
        own = own.get() if hasattr(own, "get") else own
        np.testing.assert_allclose(own, wanted, rtol=tolerance, atol=tolerance)


def kernels_of(call, finest=False):
    """What a GPU would run for this call, or on its finest grid. It needs no CuPy."""
    found = {}

    class Watcher(NumpyBackend):
        def map_tiles(self, task, tables, shared=(), update=None):
            own, shapes = task, tuple(table.shape[1:] for table in tables)
            while finest and own.finer:
                own = own.refined()
            program = programs.generate(own, shapes, tables[0].dtype, len(shared))
            found.update({kernel.source: kernel for kernel in program.kernels})
            return super().map_tiles(task, tables, shared, update)

    call(backend=Watcher())
    return list(found.values())


class Compiled(NamedTuple):
    registers: int
    spilled_bytes: int


def compile_for(architecture, text):
    from cuda.bindings import nvrtc

    # A comment makes the source new, or a cache could answer without reporting.
    text = f"{text}// {os.urandom(8).hex()}\n"
    _, program = nvrtc.nvrtcCreateProgram(text.encode(), b"kernel.cu", 0, [], [])
    options = [
        f"--gpu-architecture={architecture}",
        "--ptxas-options=-v",
        "-ftz=true",
    ]  # as CuPy does
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    registers, spills = (
        list(map(int, re.findall(pattern, log.decode())))
        for pattern in (r"Used (\d+) registers", r"(\d+) bytes spill")
    )
    assert spills, log.decode()
    return Compiled(max(registers), sum(spills))
