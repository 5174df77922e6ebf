"""Moment matching against QuantLib's engines: `python bench/moments.py`."""

from __future__ import annotations

import numpy as np
import peers
from common import SPOT, book, seconds, take_turns, target, terms

import asian_xp as ax

SIZE, SAMPLE = 100_000, 2_000


def compare(engine: str, fixings: int) -> None:
    trade, rows = book(SIZE, fixings), list(zip(*terms(SIZE).values(), strict=True))[:SAMPLE]

    def theirs() -> tuple[list[float], float]:
        return peers.timed([peers.asian_call(engine, fixings, SPOT, *row) for row in rows])

    def ours() -> np.ndarray:
        return ax.price(*trade, ax.MomentMatching()).value

    gap = np.abs(ours()[:SAMPLE] - theirs()[0])
    times = take_turns({"ours": lambda: seconds(ours) / SIZE, "theirs": lambda: theirs()[1]}, 7)
    print(
        f"{engine}, {fixings or 'continuous'}: {1e6 * times['ours']:.2f} us against "
        f"{1e6 * times['theirs']:.2f}; median difference {np.median(gap):.0e}"
    )
    target("QuantLib / NumPy", times["theirs"] / times["ours"], 10, at_most=False)


if __name__ == "__main__":
    compare("Levy", 0)
    for count in (12, 52, 250):
        compare("Turnbull-Wakeman", count)
