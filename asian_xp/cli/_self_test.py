"""`asian-xp backends --check`: every method on a back end, beside NumPy, as a report."""

import platform
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import asian_xp_backends
from asian_xp_backends import Array, Backend

from .. import __version__
from .._batches import Trade
from .._dispatch import METHODS
from ..classic import OperatorSplitting
from ..contracts import (
    Basket,
    Continuous,
    Discrete,
    FixedStrikeAsian,
    FloatingStrikeAsian,
    TradedAccount,
)
from ..curves import LocalVolSurface
from ..implied import implied_vol
from ..methods import PDE2D, MonteCarlo
from ..models import BlackScholes, Futures, Heston, Levy, LocalVol, MertonJumps, MultiBlackScholes
from ..montecarlo.paths import simulate
from ..pricing import price
from ..provisions import American, Barrier
from ..sensitivities import greeks

_TOLERANCE: dict[type, float] = {np.float64: 1e-8, np.float32: 1e-3}
"""On a difference, over the size of NumPy's number or 1 if that is more."""
_BOOK, _LARGEST_BOOK = 1000, 1_000_000
_QUICK = 0.05, 1.0
"""The book grows tenfold while the back end and NumPy take fewer seconds than these."""
_ROW = "{:32}{:>10}{:>11}{:>9}{:>11}{:>11}  {}"


class _Case(NamedTuple):
    name: str
    contracts: int
    call: Callable[..., object]
    precision: type = np.float64
    resized: "Callable[[int], _Case] | None" = None
    """Makes the same case with another number of contracts."""


def self_test(backend: Backend) -> int:
    """The exit status."""
    numpy, failed, count, began = asian_xp_backends.load("numpy"), 0, 0, time.perf_counter()
    print(f"asian-xp {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(f"checked:   {backend.describe()}\nagainst:   {numpy.describe()}\n")
    print(_ROW.format("case", "contracts", "difference", "first s", "ms", "NumPy ms", "result"))
    for case in _cases():
        good, quick = _report(case, backend, numpy)
        while good and quick and case.resized and case.contracts < _LARGEST_BOOK:
            case = case.resized(10 * case.contracts)
            good, quick = _report(case, backend, numpy)
        failed, count = failed + (not good), count + 1
    verdict = f"{failed} of {count} cases FAILED" if failed else f"All {count} cases agree"
    print(f"\n{verdict}, in {time.perf_counter() - began:.0f} s.")
    print("A difference is the worst of any result, over NumPy's number or 1, whichever is larger.")
    print("The first call includes compiling. The other times are for a second call.")
    return int(failed > 0)


def _report(case: _Case, backend: Backend, numpy: Backend) -> tuple[bool, bool]:
    """Whether they agree, and whether both are quick."""
    cells, good, quick = [""] * 4, False, False
    try:
        (found, first), (again, own), _, (expected, usual) = (
            _timed(case, engine) for engine in (backend, backend, numpy, numpy)
        )
        gap = np.max([_difference(*pair) for pair in zip(found + again, expected * 2, strict=True)])
        good, quick = bool(gap <= _TOLERANCE[case.precision]), own < _QUICK[0] and usual < _QUICK[1]
        cells = [f"{gap:.0e}", f"{first:.1f}", f"{1e3 * own:,.1f}", f"{1e3 * usual:,.1f}"]
        result = "ok" if good else "WRONG"
    except Exception as error:  # whatever the cause, it belongs in the report
        result = f"FAILED: {type(error).__name__}: {' '.join(str(error).split())[:500]}"
    print(_ROW.format(case.name, f"{case.contracts:,}", *cells, result), flush=True)
    return good, quick


def _timed(case: _Case, backend: Backend) -> tuple[list[np.ndarray], float]:
    """Copying the results to the host waits for the device."""
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = case.call(backend=backend)
    arrays: list[Array] = []
    asian_xp_backends.flatten(found, arrays)
    return [backend.to_numpy(array) for array in arrays], time.perf_counter() - began


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    """A method with no error bar gives NaN for it, on both."""
    gaps = abs(found - expected) / np.maximum(abs(expected), 1)
    return float(np.max(np.where(np.isnan(found) & np.isnan(expected), 0.0, gaps)))


def _book(
    name: str, size: int, verb: Callable[..., object] = price, precision: type = np.float64
) -> _Case:
    strike, vol = np.random.default_rng(0).uniform([80, 0.1], [120, 0.5], (size, 2)).T
    monthly = Discrete.evenly(12, end=1.0)
    option = FixedStrikeAsian(strike=strike.astype(precision), expiry=1.0, averaging=monthly)
    model = BlackScholes(spot=100.0, rate=0.05, vol=vol.astype(precision))
    resized = partial(_book, name, verb=verb, precision=precision)
    return _Case(name, size, partial(verb, option, model), precision, resized)


def _cases() -> Iterator[_Case]:
    yield _book("pde", _BOOK)
    yield _book("pde, float32", _BOOK, precision=np.float32)
    yield _book("pde, Greeks", _BOOK, greeks)

    monthly, flat = Discrete.evenly(12, end=1.0), BlackScholes(spot=100.0, rate=0.05, vol=0.3)
    three = partial(FixedStrikeAsian, strike=[90.0, 100.0, 110.0], expiry=1.0, averaging=monthly)
    barrier = three(barrier=Barrier(level=80.0, up=False))
    vols = LocalVolSurface(times=[0, 1], spots=[50, 150], vols=[[0.4, 0.25], [0.35, 0.28]])
    local = LocalVol(spot=100.0, rate=0.05, vol=vols)
    basket = Basket(weights=[0.5, 0.5], strike=[90, 100, 110], expiry=1.0, averaging=monthly)
    assets = MultiBlackScholes(spot=[95, 105], rate=0.05, vol=0.3, correlation=[[1, 0.5], [0.5, 1]])
    strip = Futures(times=[0.5, 1.0], prices=[100, 98], vols=[0.2, 0.15], rate=0.05, decay=0.3)
    jumps = MertonJumps(intensity=0.3, mean=-0.1, deviation=0.15)
    stochastic = partial(Heston, spot=100.0, rate=0.05, variance=0.09, long_variance=0.06)
    heston = stochastic(reversion=2.0, vol_of_vol=0.4, correlation=-0.5)
    levy = Levy(spot=100.0, rate=0.05, jumps=jumps, vol=0.25)
    # Each finer grid would be one more kernel to compile.
    rough, paths = PDE2D(tolerance=1e-2), MonteCarlo(paths=16_384)
    special = {
        "pde, implied vol": partial(implied_vol, three(), flat, [14.0, 8.0, 4.0]),
        "pde2d, American": partial(price, three(exercise=American()), flat, rough),
        "pde2d, barrier, local vol": partial(price, barrier, local, rough),
        "monte-carlo, basket": partial(price, basket, assets, MonteCarlo()),
        "quadrature, basket": partial(price, basket, assets),
        "quadrature, futures' Greeks": partial(greeks, three(), strip),
        "monte-carlo, basket's Greeks": partial(greeks, basket, assets, paths),
        "monte-carlo, barrier, local vol": partial(price, barrier, local, paths),
        "adi, Heston": partial(price, three(), heston),
        "convolution, Merton": partial(price, three(), levy),
        "fourier, Heston": partial(price, three(averaging=Discrete(times=[1.0])), heston),
    }
    yield from (_Case(name, 3, call) for name, call in special.items())
    yield _Case("simulate", 1, partial(simulate, assets, [0.5, 1.0], paths=10_000))

    contracts = (
        three(),
        three(averaging=Continuous()),
        three(averaging=Continuous(geometric=True)),
        FloatingStrikeAsian(expiry=[0.5, 1.0, 2.0]),
        TradedAccount(expiry=1.0, account=[-10.0, 0.0, 10.0]),
    )
    for name, method in METHODS.items():
        if not any(case.startswith(f"{name},") for case in special):
            contract = next(c for c in contracts if not method._refusal(Trade(c, flat)))
            if isinstance(method, OperatorSplitting):  # its usual grid takes seconds
                method = OperatorSplitting(spacing=2.0, steps=30)
            yield _Case(name, 3, partial(price, contract, flat, method))
