"""A desk's daily commands, from file to file: `python bench/desk.py`."""

from __future__ import annotations

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from books import MEASURED
from common import seconds, take_turns, target

import asian_xp as ax
from asian_xp import cli
from asian_xp.book.notation.periods import months_of

STRIPS, FUTURES = 10_000, 36
BEFORE, TODAY = "2027-06-14", "2027-06-15"
MARKETS = {
    "one vol": ("vol", None),
    "a vol for each contract": ("contract_vol", None),
    "smiles by strike": ("contract_vol", "strike"),
    "smiles by delta": ("contract_vol", "delta"),
}
POINTS = {"strike": [45, 57, 68, 80, 95], "delta": [-0.1, -0.25, 0.5, 0.25, 0.1]}


def book(size: int) -> pd.DataFrame:
    """Options on strips of 3, 6 and 12 months, of which some have begun."""
    rng = np.random.default_rng(0)
    length = rng.choice([3, 3, 6, 12], size)
    first = np.datetime64(TODAY, "M") + (rng.random(size) * (FUTURES - 1 - length)).astype("m8[M]")
    ends = zip(first.tolist(), (first + (length - 1).astype("m8[M]")).tolist(), strict=True)
    terms = {
        "type": rng.choice(["call", "put"], size),
        "strike": rng.uniform(55, 85, size).round(2),
    }
    held = {"lots": rng.integers(-50, 50, size), "lot_size": 1000, "calendar": "CME"}
    periods = [f"{start:%b%y}-{end:%b%y}" for start, end in ends]
    return pd.DataFrame({"underlying": "WTI", "period": periods} | terms | held)


def market(column: str, smile: str | None, move: float) -> pd.DataFrame:
    """Prices, vols and the rate all change with `move`."""
    rows: list[dict[str, object]] = [{"rate": 0.04 + move / 10}]
    for i in range(FUTURES):
        own = {
            "underlying": "WTI",
            "contract": str(np.datetime64("2027-07") + np.timedelta64(i, "M")),
        }
        rows.append(own | {"future": (71.4 - 0.15 * i) * (1 + move)})
        vol = 0.26 + 0.12 * np.exp(-i / 12) + move
        if smile:
            wings = zip(POINTS[smile], [0.04, 0.018, 0, -0.008, -0.006], strict=True)
            rows += [own | {smile: point, column: vol + wing} for point, wing in wings]
        elif column == "contract_vol":
            rows[-1][column] = vol
    rows.append(
        {"underlying": "WTI"} | ({"vol": 0.33 + move} if column == "vol" else {"decay": 0.15})
    )
    return pd.DataFrame(rows)


def words(folder: Path, command: str, size: int) -> list[str]:
    given = f"{command} {folder}/{size}.csv --date {TODAY} --market {folder}/today.csv"
    given += f" --history {folder}/history.csv -o {folder}/out.csv"
    earlier = f" --from-date {BEFORE} --from-market {folder}/before.csv"
    return (given + earlier * (command == "explain")).split()


def run(given: list[str]) -> None:
    assert cli.main(given) == 0


def mean_seconds(given: list[str]) -> float:
    """A short job is repeated, so that it meets the machine's slow spells as a long one does."""
    laps: list[float] = []
    while sum(laps) < 4:
        laps.append(seconds(functools.partial(run, given)))
    return float(np.mean(laps))


def main(folder: Path) -> None:
    for size in (STRIPS, 10 * STRIPS):
        book(size).to_csv(folder / f"{size}.csv", index=False)
    days = ax.fixing_dates("2027-06-01", TODAY, calendar="CME")
    history = pd.DataFrame({"date": days, "underlying": "WTI", "price": 71.0})
    history.to_csv(folder / "history.csv", index=False)
    commands = ("price", "risk", "explain")
    for name, kind in MARKETS.items():
        for day, move in ("before", 0.0), ("today", 0.01):
            market(*kind, move).to_csv(folder / f"{day}.csv", index=False)
        sizes = (STRIPS, 10 * STRIPS) if name == "a vol for each contract" else (STRIPS,)
        jobs = {f"{c} {n}": words(folder, c, n) for n in sizes for c in commands}
        timers = {key: functools.partial(mean_seconds, given) for key, given in jobs.items()}
        for command in commands:  # in one process, so that starting it flatters no ratio
            run(jobs[f"{command} {STRIPS}"])
        times = take_turns(timers, 3)
        print(f"{name}:", ", ".join(f"{key}: {time:.2f} s" for key, time in times.items()))
        for command, bound in ("risk", 5), ("explain", 8):
            target(
                f"{command} / price", times[f"{command} {STRIPS}"] / times[f"price {STRIPS}"], bound
            )
        for command in commands if len(sizes) > 1 else ():
            small, large = (f"{command} {size}" for size in sizes)
            target(f"{command}: ten times the book, time", times[large] / times[small], 11)
            peaks = [
                int(subprocess.check_output([sys.executable, "-c", MEASURED, *jobs[key]])) / 1024
                for key in (small, large)
            ]
            target(f"{command}: the same, memory, from {peaks[0]:.0f} MB", peaks[1] / peaks[0], 1.1)


def local_vol(folder: Path) -> None:
    """Under the last of the markets."""
    book(10).to_csv(folder / "10.csv", index=False)
    months = sum(len(months_of(period)) for period in book(10)["period"])
    job = functools.partial(run, [*words(folder, "price", 10), "--local-vol"])
    job()
    print(f"--local-vol: {1e3 * seconds(job) / months:.0f} ms for each month")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
        local_vol(Path(name))
