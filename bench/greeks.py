"""The cost of Greeks and implied vols, in prices. Run: python bench/greeks.py [--size N]"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import back_ends, book, on_device, seconds, take_turns, target, wait

import asian_xp as ax


def books(size: int) -> dict[str, tuple[Any, Any]]:
    option, model = book(size, 12)
    nodes = np.linspace(0.06, 3, 50)
    vols = model.vol[:, None] * (0.9 + 0.2 * np.exp(-nodes))
    curved = dataclasses.replace(model, vol=ax.VolCurve(times=nodes, vols=vols))
    return {
        "continuous": book(size, 0),
        "12 fixings": (option, model),
        "12 fixings, 50-node curve": (option, curved),
        "continuous, 50-node curve": (book(size, 0)[0], curved),
    }


def compare(label: str, jobs: dict[str, Callable[[], Any]], size: int) -> dict[str, float]:
    """Each job's time over that of the first."""
    for job in jobs.values():
        wait(job())
    timers = {
        name: functools.partial(seconds, lambda job=job: wait(job())) for name, job in jobs.items()
    }
    times = take_turns(timers, 3)
    print(f"  {label:28}", ", ".join(f"{name} {t / size * 1e6:,.1f}" for name, t in times.items()))
    return {name: time / times["price"] for name, time in times.items()}


def direct(name: str, label: str, trade: tuple[Any, Any], size: int) -> dict[str, float]:
    trade = on_device(name, *trade)
    prices = ax.price(*trade).value
    jobs = {
        "price": lambda: ax.price(*trade).value,
        "greeks": lambda: ax.greeks(*trade).vega,
        "implied vol": lambda: ax.implied_vol(*trade, prices, reasons=True)[0],
    }
    return compare(label, jobs, size)


def jitted(label: str, trade: tuple[Any, Any], size: int) -> dict[str, float]:
    import jax

    trade = on_device("jax", *trade)
    gradient = jax.grad(lambda *trade: ax.price(*trade).value.sum(), (0, 1))
    ready, waits = [], []
    for function in (ax.price, gradient):
        start = time.perf_counter()
        ready.append(jax.jit(function).lower(*trade).compile())
        waits.append(time.perf_counter() - start)
    jobs = {
        "price": lambda: ready[0](*trade).value,
        "gradient": lambda: jax.block_until_ready(ready[1](*trade))[0].strike,
    }
    ratios = compare(label, jobs, size)
    print(f"  {'':28} compiling: price {waits[0]:.1f} s, gradient {waits[1]:.1f} s")
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10_000)
    size = parser.parse_args().size
    ratios = {}
    for name in back_ends():
        print(f"\n{name}, us per contract")
        for label, trade in books(size).items():
            run = jitted if name == "jax" else functools.partial(direct, name)
            ratios[name, label] = run(label, trade, size)

    print("\ntargets")
    for (name, label), found in ratios.items():
        if name == "numpy":
            target(f"greeks / price, NumPy, {label}", found["greeks"], 5)
        elif name == "jax":
            target(f"gradient / price, JAX, {label}", found["gradient"], 6)


if __name__ == "__main__":
    main()
