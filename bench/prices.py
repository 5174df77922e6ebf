"""Time and error per contract, beside QuantLib. Run: python bench/prices.py [--size N]"""

from __future__ import annotations

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import peers
from common import SPOT, back_ends, book, on_device, seconds, take_turns, target, terms, wait

import asian_xp as ax

CHECKED = 2000
SAMPLES = {"Turnbull-Wakeman": 2000, "Choi, lambda 10": 4, "finite differences": 8}


def pricer(name: str, contract: Any, model: Any) -> Callable[[], Any]:
    """A warm call that returns the values, once they are ready."""
    trade, function = on_device(name, contract, model), ax.price
    if name == "jax":
        import jax

        function = jax.jit(ax.price)

    def run() -> Any:
        value = function(*trade).value
        wait(value)
        return value

    run()
    return run


def worst_error(values: Any, exact: Any) -> float:
    values = np.asarray(values.get() if hasattr(values, "get") else values)[: exact.size]
    return float(abs(values - exact[: values.size]).max() / SPOT)


def converged(contract: Any, model: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ax.AccuracyWarning)
        return ax.price(contract, model, ax.PDE(tolerance=1e-9)).value


def compare(names: list[str], size: int, fixings: int, rounds: int) -> dict[str, float]:
    exact = converged(*book(CHECKED, fixings))
    timers: dict[str, Callable[[], float]] = {}
    errors = {}
    for name, dtype in [*((name, np.float64) for name in names), ("numpy", np.float32)]:
        run = pricer(name, *book(size, fixings, dtype))
        label = name if dtype is np.float64 else f"{name}, float32"
        errors[label] = worst_error(run(), exact)
        timers[label] = lambda run=run: seconds(run) / size

    def peer(engine: str, count: int) -> float:
        rows = zip(*terms(count).values(), strict=True)
        prices, lap = peers.timed([peers.asian_call(engine, fixings, SPOT, *row) for row in rows])
        errors[engine] = worst_error(prices, exact)
        return lap

    for engine, count in SAMPLES.items() if fixings else ():
        timers[engine] = functools.partial(peer, engine, count)
    times = take_turns(timers, rounds)
    print(f"\n{f'{fixings} fixings' if fixings else 'continuous':24}us each  worst error / spot")
    for label, time in times.items():
        print(f"  {label:20}{time * 1e6:9,.1f}  {errors[label]:.0e}")
    return times


def one_contract() -> dict[str, float]:
    option = ax.FixedStrikeAsian(strike=100, expiry=1.0, averaging=ax.Discrete.evenly(12, 1.0))
    model = ax.BlackScholes(spot=SPOT, rate=0.05, vol=0.3)
    peer = functools.partial(peers.asian_call, "finite differences", 12, SPOT, 100, 1.0, 0.05, 0.3)
    timers = {
        "ours": lambda: seconds(lambda: [ax.price(option, model) for _ in range(30)]) / 30,
        "peer": lambda: peers.timed([peer()])[1],
    }
    times = take_turns(timers, 41)
    print(f"\none contract: {times['ours'] * 1e6:,.0f} us; QuantLib {times['peer'] * 1e6:,.0f} us")
    return times


def scaling(size: int, rounds: int) -> tuple[float, float]:
    """The time for ten times the book over the time for one, and its working memory in MB."""
    small, large = book(size, 0), book(10 * size, 0)
    timers = {
        "small": lambda: seconds(lambda: [ax.price(*small) for _ in range(10)]) / 10,
        "large": lambda: seconds(lambda: ax.price(*large)),
    }
    times = take_turns(timers, rounds)
    tracemalloc.start()
    ax.price(*large)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return times["large"] / times["small"], (peak - 16 * 10 * size) / 1e6


def mixed_book(size: int) -> None:
    """Both strike types, 4 to 52 fixings, seasoned and forward-starting, calls and puts."""

    def trades(size: int) -> list[tuple[Any, Any]]:
        strike, expiry, rate, vol = terms(size).values()
        draws = np.random.default_rng(1).random((size, 3)).T
        counts, start = np.array([4, 12, 21, 52])[(4 * draws[0]).astype(int)], 1.5 * draws[1] - 1
        averaging = ax.Discrete.evenly(counts, expiry, start * expiry, past_average=SPOT)
        shared = {"expiry": expiry, "call": draws[2] < 0.5, "averaging": averaging}
        model = ax.BlackScholes(spot=SPOT, rate=rate, vol=vol)
        options = ax.FixedStrikeAsian(strike=strike, **shared), ax.FloatingStrikeAsian(**shared)
        return [(option, model) for option in options]

    whole = trades(size // 2)
    time = min(seconds(lambda: [ax.price(*trade) for trade in whole]) for _ in range(2)) / size
    error = max(worst_error(ax.price(*part).value, converged(*part)) for part in trades(CHECKED))
    print(f"mixed book: {time * 1e6:.1f} us each, worst error / spot {error:.0e}")


def cold_start() -> None:
    program = """
import time
start = time.perf_counter()
import asian_xp as ax
imported = time.perf_counter()
ax.price(ax.FixedStrikeAsian(strike=100, expiry=1), ax.BlackScholes(spot=100, rate=0, vol=0.3))
print(f"import {imported - start:.2f} s, first price {time.perf_counter() - imported:.2f} s")
"""
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "cached"):
            settings = {**os.environ, "NUMBA_CACHE_DIR": cache}
            report = subprocess.check_output([sys.executable, "-c", program], env=settings)
            print(f"cold start, {label}: {report.decode().strip()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    names = back_ends()
    times = {n: compare(names, options.size, n, options.rounds) for n in (0, 12, 52, 250)}
    single = one_contract()
    mixed_book(options.size)
    cold_start()
    growth, memory = scaling(options.size, options.rounds)

    print("\ntargets")
    ratio = times[250]["numpy"] / times[250]["Turnbull-Wakeman"]
    target("NumPy / Turnbull-Wakeman, 250 fixings", ratio, 1)
    ratio = times[12]["Choi, lambda 10"] / times[12]["numpy"]
    target("Choi / NumPy, 12 fixings", ratio, 5000, at_most=False)
    target("finite differences / one call", single["peer"] / single["ours"], 30, at_most=False)
    target("ten times the book / the book, continuous", growth, 11)
    target("its memory beyond inputs and outputs, MB", memory, 500)


if __name__ == "__main__":
    main()
