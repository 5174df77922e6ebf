"""The benchmark book, and timing that holds up on a machine whose speed drifts."""

from __future__ import annotations

import os
import platform
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import asian_xp as ax
import asian_xp_backends
from asian_xp._batches import Trade

SPOT = 100.0


def terms(size: int) -> dict[str, Any]:
    """Calls with their own vol, expiry and rate, struck within two standard deviations."""
    uniform = np.random.default_rng(0).random((size, 4)).T
    vol, expiry = 0.05 + 0.75 * uniform[0], 1 / 12 + (3 - 1 / 12) * uniform[1]
    strike = SPOT * np.exp((4 * uniform[2] - 2) * vol * np.sqrt(expiry / 3))
    return {"strike": strike, "expiry": expiry, "rate": 0.1 * uniform[3], "vol": vol}


def book(size: int, fixings: int, dtype: Any = np.float64) -> tuple[Any, Any]:
    """With no fixings, averaging is continuous."""
    strike, expiry, rate, vol = (column.astype(dtype) for column in terms(size).values())
    averaging = ax.Discrete.evenly(fixings, expiry) if fixings else ax.Continuous()
    option = ax.FixedStrikeAsian(strike=strike, expiry=expiry, averaging=averaging)
    return option, ax.BlackScholes(spot=SPOT, rate=rate, vol=vol)


def on_device(name: str, contract: Any, model: Any) -> tuple[Any, Any]:
    backend, trade = asian_xp_backends.load(name), Trade(contract, model)
    fields = (f.value if np.isscalar(f.value) else backend.asarray(f.value) for f in trade.fields())
    moved = trade.replace_fields(fields)
    return moved.contract, moved.model


def back_ends() -> list[str]:
    """Those that work here. JAX is put in 64-bit mode."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    present = []
    for name in asian_xp_backends.NAMES:
        try:
            backend = asian_xp_backends.load(name)
        except ax.BackendUnavailableError:
            print(f"{name}: not available")
            continue
        if name == "jax":
            import jax

            jax.config.update("jax_enable_x64", True)
        print(f"{name}: {backend.describe()}")
        present.append(name)
    return present


def wait(array: Any) -> None:
    """Reading one element waits for the device."""
    float(array.reshape(-1)[0])


def seconds(job: Callable[[], Any]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def take_turns(
    timers: dict[str, Callable[[], float]], rounds: int, summary: Any = np.median
) -> dict[str, float]:
    """A summary of each timer. They take turns, so that all see the same machine."""
    laps = [[timer() for timer in timers.values()] for _ in range(rounds)]
    return dict(zip(timers, summary(laps, axis=0).tolist(), strict=True))


def target(text: str, measured: float, bound: float, at_most: bool = True) -> None:
    met = measured <= bound if at_most else measured >= bound
    goal = f"{'at most' if at_most else 'at least'} {bound:,g}"
    print(f"  {text:58}{measured:10,.2f}  {goal:16}{'met' if met else 'MISSED'}")
