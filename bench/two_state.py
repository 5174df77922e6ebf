"""`PDE2D` beside QuantLib's two-state finite differences, and what each provision costs."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import peers
from common import SPOT, back_ends, book, on_device, seconds, take_turns, target, terms, wait

import asian_xp as ax

SIZE, PEER_SIZE = 512, 64


def timer(backend: str, contract: Any, model: Any, size: int = SIZE) -> Any:
    """Seconds per contract, once compiled."""
    moved = on_device(backend, contract, model)

    def job() -> None:
        wait(ax.price(*moved, ax.PDE2D()).value)

    job()
    return lambda: seconds(job) / size


def against_quantlib(fixings: int, backends: list[str]) -> None:
    contract, model = book(SIZE, fixings)
    rows = list(zip(*terms(PEER_SIZE).values(), strict=True))
    prices: list[float] = []

    def peer() -> float:
        options = [peers.asian_call("finite differences", fixings, SPOT, *row) for row in rows]
        prices[:], each = peers.timed(options)
        return each

    timers = {"QuantLib": peer} | {name: timer(name, contract, model) for name in backends}
    times = take_turns(timers, 5)
    exact = ax.price(contract, model, ax.PDE(tolerance=1e-9)).value
    ours = abs(ax.price(contract, model, ax.PDE2D()).value - exact) / SPOT
    theirs = abs(prices - exact[:PEER_SIZE]) / SPOT
    print(f"\n{fixings} fixings{'ms':>14}{'worst error':>14}{'median':>10}")
    for name, time in times.items():
        errors = theirs if name == "QuantLib" else ours
        print(f"  {name:12}{1e3 * time:10.2f}{errors.max():14.1e}{np.median(errors):10.1e}")
    for name, summary in ("worst", np.max), ("median", np.median):
        target(f"QuantLib's {name} error over ours", summary(theirs) / summary(ours), 10, False)
    target("QuantLib's time over NumPy's", times["QuantLib"] / times["numpy"], 10, False)


def provisions(size: int = 64) -> None:
    contract, model = book(size, 12)
    change = functools.partial(dataclasses.replace, contract)
    level = SPOT * np.exp(-model.vol * np.sqrt(contract.expiry) / 2)
    spots = SPOT * np.array([0.25, 0.5, 0.8, 1, 1.25, 2])
    vols = model.vol[:, None, None] * (spots / SPOT) ** -0.3
    surface = ax.LocalVolSurface(times=[0.0], spots=spots, vols=vols)
    cases = {
        "local vol": (contract, ax.LocalVol(spot=SPOT, rate=model.rate, vol=surface)),
        "barrier on the spot": (change(barrier=ax.Barrier(level=level, up=False)), model),
        "barrier on the average": (
            change(barrier=ax.Barrier(level=level, up=False, on="average")),
            model,
        ),
        "Bermudan": (change(exercise=ax.Bermudan(times=contract.averaging.times)), model),
        "American": (change(exercise=ax.American()), model),
    }
    print(f"\n12 fixings, NumPy{'ms':>19}{'worst error bar':>18}")
    for name, case in cases.items():
        time = take_turns({name: timer("numpy", *case, size)}, 3)[name]
        print(f"  {name:24}{1e3 * time:10.2f}{ax.price(*case).error.max() / SPOT:18.1e}")


if __name__ == "__main__":
    present = back_ends()
    against_quantlib(12, present)
    against_quantlib(52, present)
    provisions()
